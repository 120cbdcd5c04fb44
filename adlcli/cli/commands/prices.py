"""The commands about the price model, and the paper's results under it."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import At, Book, Date, History, Methods, Plugins, TableOut, Wave, Waves, run_plugin


@command("--wave tau1")
def calibrate(
    wave: Waves = None,
    date: Date = None,
    book: Book = None,
    history: History = None,
    at: At = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="With --book: write the covariance table (.csv or .parquet).")
    ] = None,
    plugins: Plugins = None,
    **shared: Any,
) -> Any:
    """Estimate volatilities, the covariance and the leading factor, at a wave or for a book from its history."""
    for path in plugins or ():
        run_plugin(path)
    own: dict[str, Any] = {"book": book, "history": history or None, "at": at, "out": out}
    return adlcli.calibrate(wave, date=date, **own, **shared)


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


@command("--book example:four-shorts --beta 0.98", solves=True)
def theory(wave: Wave = None, book: Book = None, **shared: Any) -> Any:
    """Show the closed forms for one coin, and the joint targets under one factor."""
    return adlcli.theory(book, wave=wave, **shared)
