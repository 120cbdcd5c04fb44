from adlcli.cli import main

main()
