"""The command `theory`."""

from typing import Any

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import Book, Wave


@command("--book example:four-shorts --beta 0.98", solves=True)
def theory(wave: Wave = None, book: Book = None, **shared: Any) -> Any:
    """Show the closed forms for one coin, and the joint targets under one factor."""
    return adlcli.theory(book, wave=wave, **shared)
