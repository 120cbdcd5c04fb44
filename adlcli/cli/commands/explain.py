"""The command `explain`."""

from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import Book, Methods


@command("--book example:four-shorts --account 3", solves=True)
def explain(
    account: Annotated[str, Option(metavar="A", help="An account's id, or a user's address.")],
    wave: Annotated[str | None, Option(metavar="W", help="A wave, or 'all' for the trader's whole event.")] = None,
    book: Book = None,
    methods: Methods = None,
    add_equity: Annotated[float, Option(metavar="USD", help="What if the account had this much more equity?")] = 0.0,
    scale_position: Annotated[
        float, Option(metavar="SHARE", help="What if its positions were this share of their size?")
    ] = 1.0,
    **shared: Any,
) -> Any:
    """Show what each method takes from one account, and why."""
    return adlcli.explain(
        book,
        account=account,
        wave=wave,
        methods=methods,
        add_equity=add_equity,
        scale_position=scale_position,
        **shared,
    )
