"""The command `audit`."""

from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import Book, Method, Wave


@command("--book example:four-shorts --method queue-binance", solves=True)
def audit(
    wave: Wave = None,
    book: Book = None,
    method: Method = "risk-optimal",
    accounts: Annotated[
        int | None, Option(metavar="N", help="Accounts to try from. Default: 20, or 4 on a large book.")
    ] = None,
    **shared: Any,
) -> Any:
    """Try to game a method: split an account, wash-trade, hedge, top up, or give the target in parts."""
    return adlcli.audit(book, method, wave=wave, accounts=accounts, **shared)
