"""The commands that compare methods and try to game them."""

from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import Book, Method, Methods, TableOut, Wave


@command("--book example:btc-eth", solves=True)
def evaluate(
    wave: Annotated[list[str] | None, Option(metavar="W", help="A wave, or 'all'; repeats.")] = None,
    book: Book = None,
    methods: Methods = None,
    out: TableOut = None,
    **shared: Any,
) -> Any:
    """Score every method, in and out of sample."""
    if wave and book is None and (len(wave) > 1 or wave == ["all"]):
        return adlcli.evaluate_event(wave, methods=methods, out=out, **shared)
    return adlcli.evaluate(book, wave=wave[0] if wave else None, methods=methods, out=out, **shared)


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
    """Try to game a method: split an account, wash-trade, or give the target in two parts."""
    return adlcli.audit(book, method, wave=wave, accounts=accounts, **shared)
