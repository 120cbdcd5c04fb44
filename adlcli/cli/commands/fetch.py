"""The command `fetch`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command, consent
from adlcli.cli.options import Date, FromDir, Source, Yes
from adlcli.core.text import decode


@command("--date 2025-10-10 --dry-run")
def fetch(
    date: Date = None,
    source: Source = None,
    from_dir: FromDir = None,
    address: Annotated[list[str] | None, Option(metavar="0x...", help="A user, for the source 'api'; repeats.")] = None,
    addresses: Annotated[Path | None, Option(metavar="FILE", help="A file with an address on each line.")] = None,
    start: Annotated[str | None, Option(metavar="HH:MM", help="When the event began, in UTC (s3, api).")] = None,
    end: Annotated[str | None, Option(metavar="HH:MM", help="When it ended (s3, api).")] = None,
    yes: Yes = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Show size, cost and licence, and stop.")] = False,
    refresh: Annotated[bool, Option("--refresh", help="Ask the API again for the replies that are stored.")] = False,
    user: Annotated[str | None, Option(metavar="0x...", help="Whose the --from files are that name nobody.")] = None,
    **shared: Any,
) -> Any:
    """Download an event's tape, snapshot and prices, or import them from a folder."""
    listed = decode(addresses.read_bytes(), str(addresses))[0].replace(",", " ").split() if addresses else []
    return adlcli.fetch(
        date,
        source=source or ("api" if addresses else None),
        from_dir=from_dir,
        addresses=[*(address or ()), *listed],
        start=start,
        end=end,
        yes=consent(yes),
        dry_run=dry_run,
        refresh=refresh,
        user=user,
        **shared,
    )
