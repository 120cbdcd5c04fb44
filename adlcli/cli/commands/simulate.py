"""The command `simulate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command


@command("--out simulated --accounts 500")
def simulate(
    out: Annotated[Path, Option(metavar="DIR", help="A new or empty folder.")],
    accounts: Annotated[int, Option(metavar="N", help="Accounts in the snapshot.")] = 62_000,
    fills: Annotated[int | None, Option(metavar="N", help="About this many fills. Default: four an account.")] = None,
    seed: Annotated[int, Option(metavar="K", help="The same seed gives the same files.")] = 0,
    coins: Annotated[int, Option(metavar="N", help="At most one for every eight accounts.")] = 75,
    waves: Annotated[int, Option(metavar="N", help="ADL waves.")] = 24,
    date: Annotated[str, Option(metavar="DAY", help="The day on its timestamps.")] = "2025-10-10",
    **shared: Any,
) -> Any:
    """Write a simulated event in the exchange's raw formats, for fetch --from."""
    return adlcli.simulate(out, accounts=accounts, fills=fills, seed=seed, coins=coins, waves=waves, date=date)
