"""The command `report`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import Book, Charts, Waves


@command("--book example:btc-eth --out report.html", solves=True)
def report(
    wave: Waves = None,
    book: Book = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: report.html in the event's folder.")] = None,
    charts: Charts = None,
    **shared: Any,
) -> Any:
    """Write one self-contained page on an event or a book."""
    return adlcli.write_report(book, wave=wave, out=out, charts=charts, **shared)
