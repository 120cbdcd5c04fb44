"""The command `backtest`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import Book, Methods, TableOut


@command("--book example:btc-eth --history prices.csv --out windows.csv", solves=True)
def backtest(
    book: Book = None,
    models: Annotated[
        list[str] | None,
        Option("--model", metavar="NAME", help="Only this price model, or NAME:ewma, NAME:mean-reverting; repeats."),
    ] = None,
    methods: Methods = None,
    every: Annotated[float, Option(metavar="DAYS", help="From one window's start to the next.")] = 7.0,
    falls: Annotated[int, Option(metavar="N", help="Also start after each of the market's N worst bars.")] = 5,
    out: TableOut = None,
    chart: Annotated[
        Path | None, Option(metavar="FILE", help=".png, .svg or .pdf. Default: backtest.png in --data-dir.")
    ] = None,
    **shared: Any,
) -> Any:
    """Score every price model and method on the prices that really followed, walking through a history."""
    chart = chart or shared["data_dir"] / "backtest.png"
    return adlcli.backtest(
        book, models=models, methods=methods, every=every, falls=falls, out=out, chart=chart, **shared
    )
