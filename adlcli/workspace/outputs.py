"""Files that a user asks for by name."""

from collections.abc import Iterable
from pathlib import Path

import polars as pl

from adlcli.core.config import shipped
from adlcli.core.errors import InputError
from adlcli.core.storage import write_file
from adlcli.readers.book.files import BOOK_RECORD, EXAMPLE_PREFIX, table_named_by
from adlcli.tables.writer import require_table_suffix, table_bytes


def require_not_an_input(path: Path, inputs: Iterable[object]) -> None:
    """`inputs` are the files and folders that the command reads. What is no path, such as a Book, is passed over."""
    places = {path.parent.resolve() / path.name, path.resolve()}
    for given in inputs:
        if not isinstance(given, str | Path):
            continue
        source = Path(given).expanduser()
        if str(given).startswith(EXAMPLE_PREFIX):
            source = shipped("data/examples") / str(given).removeprefix(EXAMPLE_PREFIX)
        tables = [file for file in source.iterdir() if table_named_by(file)] if source.is_dir() else []
        if any(_is_same(path, file) for file in [source, *tables]):
            raise InputError(f"{path} is an input of this command, and would be overwritten. Choose another name.")
        if tables and any(table_named_by(place) and _is_same(place.parent, source) for place in places):
            raise InputError(f"{path} would be read as a table of the book {given}. Choose another name or folder.")
    if any(map(_is_stored_input, places)):
        raise InputError(f"{path} is among a workspace's stored inputs, which only adl writes. Choose another folder.")


def _is_same(one: Path, other: Path) -> bool:
    return one.exists() and other.exists() and one.samefile(other)


def _is_stored_input(path: Path) -> bool:
    """An event's inputs and downloads, and the tables of a wave's book."""
    if table_named_by(path) and (path.parent / BOOK_RECORD).exists():
        return True
    stores = [folder for folder in path.parents if folder.name in ("inputs", "downloads")]
    return any((folder.parent / "manifest.json").exists() for folder in stores)


def output_path(out: str | Path | None, *, inputs: Iterable[object]) -> Path | None:
    """Checked before the work, so that a wrong name costs nothing."""
    if out is None:
        return None
    path = Path(out).expanduser()
    require_table_suffix(path)
    require_not_an_input(path, inputs)
    return path


def write_table(path: Path, table: pl.DataFrame, simulated: bool) -> None:
    """A file that leaves the workspace carries its label with it."""
    write_file(path, table_bytes(table.with_columns(simulated=True) if simulated else table, path.suffix))
