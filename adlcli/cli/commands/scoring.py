"""The commands that compare methods and try to game them."""

from pathlib import Path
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


@command("--book example:btc-eth --chart frontier.png", solves=True)
def frontier(
    wave: Wave = None,
    book: Book = None,
    points: Annotated[int, Option(metavar="N", help="Evenly spaced RRs; 0.9, 0.95 and 0.99 are added.")] = 6,
    out: TableOut = None,
    chart: Annotated[Path | None, Option(metavar="FILE", help="Draw it to this .png, .svg or .pdf file.")] = None,
    **shared: Any,
) -> Any:
    """Show what fairness costs: the most even allocation at each risk reduction."""
    return adlcli.frontier(book, wave=wave, points=points, out=out, chart=chart, **shared)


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
