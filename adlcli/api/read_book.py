"""Reading a book for a caller of the library: their own, or a wave's."""

from pathlib import Path

from adlcli.core.book import Book
from adlcli.core.config import Config
from adlcli.core.errors import InputError
from adlcli.readers.book import files


def read_book(
    path: str | Path | None = None,
    config: str | Path | Config = "default",
    *,
    wave: str | None = None,
    date: str | None = None,
    data_dir: str | Path | None = None,
) -> Book:
    """Read a folder of tables, a workbook with a sheet per table, one flat table, or `example:NAME`.

    With `wave` instead, the accounts just before that wave of a stored event, with their price model. They are
    rebuilt and calibrated first if need be.
    """
    if (path is None) == (wave is None):
        raise InputError('Give either a path or a wave: read_book("example:four-shorts") or read_book(wave="tau1").')
    if path is not None:
        if date is not None:
            raise InputError("date names the event of a wave. Drop it, or give wave in place of the path.")
        return files.read_book(path, config)

    from adlcli.api.instance import (
        open_instance,  # reading a file needs none of the stages
        request_of,  # reading a file needs none of the stages
    )

    with open_instance(None, wave, request_of({"date": date, "data_dir": data_dir, "config": config})) as instance:
        return instance.book
