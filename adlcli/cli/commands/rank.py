"""The command `rank`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import SOLVING, STANDARD_OUTPUT, Book, Wave

_OF_THE_PRICE_MODEL = ("date", "history", "at", "plugins")
_METHOD_HELP = "A method with an order: min-variance, a water-filling or a queue."
_ACCOUNT_HELP = "Say how near this account, or this user's address, is to being closed."
_OUT_HELP = "Write the table to this .csv or .parquet file, or give - for CSV on standard output."


@command("--book example:small-exchange --account hedger", solves=True, without=SOLVING.keys() - _OF_THE_PRICE_MODEL)
def rank(
    wave: Wave = None,
    book: Book = None,
    method: Annotated[str, Option(metavar="M", help=_METHOD_HELP)] = "min-variance",
    account: Annotated[str | None, Option(metavar="A", help=_ACCOUNT_HELP)] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help=_OUT_HELP)] = None,
    **shared: Any,
) -> Any:
    """Give each position one to five lights, by how early it would be closed."""
    from adlcli.cli.presenting import AsCsv
    from adlcli.jit.kernels import single_run

    piped = out == STANDARD_OUTPUT
    with single_run():
        ranking = adlcli.rank(book, method, wave=wave, account=account, out=None if piped else out, **shared)
    return AsCsv(ranking, ranking.positions) if piped else ranking
