"""The command that makes one allocation."""

from typing import Any

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import Book, Method, TableOut, Wave


@command("--book example:four-shorts --method water-filling", solves=True)
def solve(
    wave: Wave = None, book: Book = None, method: Method = "risk-optimal", out: TableOut = None, **shared: Any
) -> Any:
    """Choose who is deleveraged, by one method."""
    return adlcli.solve(book, method, wave=wave, out=out, **shared)
