"""The command `calibrate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import At, Book, Date, History, Plugins, Waves, run_plugin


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
