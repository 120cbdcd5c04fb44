"""Reading a book for a caller of the library: their own, or a wave's."""

from pathlib import Path

from adlcli.core.book import Book
from adlcli.core.config import Config
from adlcli.core.errors import InputError
from adlcli.workspace.given_books import given_book


def read_book(
    path: str | Path | None = None,
    config: str | Path | Config = "default",
    *,
    wave: str | None = None,
    date: str | None = None,
    data_dir: str | Path | None = None,
) -> Book:
    """Read and check a book: your own, or the accounts just before a wave of a stored event.

    Args:
        path: A folder of tables, a workbook with a sheet per table, one flat table, a venue's reply, or "example:NAME".
        config: "default", "paper", the path of a TOML file, or a `Config`. Its `tables` section says how cells are
            read.
        wave: A wave's name such as "tau1", in place of `path`. Its book is rebuilt and calibrated first if need be.
        date: The day of the wave's event in UTC, as "2025-10-10", or "demo". By default, the one fetched last.
        data_dir: The folder in which events are kept. By default, `ADL_DATA_DIR` or "data".

    Returns:
        The book, with sizes in coins, positive for longs, and prices and equity in dollars. Its `notes` say what was
        assumed or left out.

    Example:
        >>> import adlcli
        >>> book = adlcli.read_book("example:four-shorts")
        >>> book.coins, len(book.accounts)
        (('BTC',), 4)
    """
    if (path is None) == (wave is None):
        raise InputError('Give either a path or a wave: read_book("example:four-shorts") or read_book(wave="tau1").')
    if path is not None:
        if date is not None:
            raise InputError("date names the event of a wave. Drop it, or give wave in place of the path.")
        return given_book(path, config)

    # The stages are slow to import, and reading a file needs none of them.
    from adlcli.api.instance import open_instance, request_of

    with open_instance(None, wave, request_of({"date": date, "data_dir": data_dir, "config": config})) as instance:
        return instance.book
