"""Files that a user asks for by name."""

from collections.abc import Iterable
from pathlib import Path

import polars as pl

from adlcli.errors import InputError
from adlcli.storage import write_file
from adlcli.tables.writer import require_table_suffix, table_bytes


def require_not_an_input(path: Path, inputs: Iterable[object]) -> None:
    """`inputs` are the files and folders that the command reads. What is no path, such as a Book, is passed over."""
    for given in inputs:
        if not isinstance(given, str | Path):
            continue
        source = Path(given).expanduser()
        if path.exists() and source.exists() and path.samefile(source):
            raise InputError(f"{path} is an input of this command, and would be overwritten. Choose another name.")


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
