"""The commands that follow methods, and one trader, through an event."""

from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import Book, Wave


@command("--book example:four-shorts --account 3", solves=True)
def explain(
    account: Annotated[str, Option(metavar="A", help="An account's id, or a user's address.")],
    wave: Wave = None,
    book: Book = None,
    **shared: Any,
) -> Any:
    """Show what each method takes from one account, and why."""
    return adlcli.explain(book, account=account, wave=wave, **shared)
