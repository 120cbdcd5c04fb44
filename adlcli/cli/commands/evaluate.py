"""The command `evaluate`."""

from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import Book, Methods, TableOut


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
