"""The command `sweep`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import Book, Methods, TableOut, Wave


@command("--book example:btc-eth --chart sweep.png", solves=True)
def sweep(
    wave: Wave = None,
    book: Book = None,
    methods: Methods = None,
    steps: Annotated[int, Option(metavar="N", help="Steps from zero to the largest target.")] = 20,
    up_to: Annotated[float | None, Option(metavar="X", help="End at X times the target. Default: at capacity.")] = None,
    out: TableOut = None,
    chart: Annotated[
        Path | None, Option(metavar="FILE", help=".png, .svg or .pdf. Default: sweep.png in --data-dir.")
    ] = None,
    **shared: Any,
) -> Any:
    """Show allocations, leverage and risk as the target grows."""
    chart = chart or shared["data_dir"] / "sweep.png"
    return adlcli.sweep(book, wave=wave, methods=methods, steps=steps, up_to=up_to, out=out, chart=chart, **shared)
