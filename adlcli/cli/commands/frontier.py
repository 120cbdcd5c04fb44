"""The command `frontier`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import Book, TableOut, Wave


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
