"""Checking and writing the files that a user asks for by name."""

from collections.abc import Iterable
from pathlib import Path

import polars as pl

from adlcli.core.config import shipped
from adlcli.core.errors import InputError
from adlcli.core.storage import write_file
from adlcli.readers.book.files import BOOK_RECORD, EXAMPLE_PREFIX, table_named_by
from adlcli.tables.writer import require_table_suffix, table_bytes
from adlcli.workspace.event import MANIFEST

CASCADE_FOLDER = "cascade"
_INPUT_FOLDERS = ("inputs", "downloads")
# In a wave's folder, a user's own files stay. These are written again, or removed, whenever a stage is redone.
_RESULTS_OF_A_WAVE = ("rr.csv", "coverage.csv", "health.csv", "allocations", "diagnostics")


def require_not_an_input(path: Path, inputs: Iterable[object]) -> None:
    """Refuse an output that would overwrite what the command reads, or that adl would later overwrite or delete.

    `inputs` are the files and folders that the command reads. What is no path, such as a Book, is passed over.
    """
    places = {path.parent.resolve() / path.name, path.resolve()}  # A link counts where it lies and where it points.
    for given in inputs:
        if isinstance(given, str | Path):
            _require_apart_from(given, path, places)
    if any(map(_is_stored_input, places)):
        raise InputError(f"{path} is among a workspace's stored inputs, which only adl writes. Choose another folder.")
    if any(map(_is_stored_result, places)):
        raise InputError(
            f"{path} is among a workspace's stored results, which a later run replaces or deletes. "
            "Choose another folder."
        )


def _require_apart_from(given: str | Path, path: Path, places: set[Path]) -> None:
    source = Path(given).expanduser()
    if str(given).startswith(EXAMPLE_PREFIX):
        source = shipped("data/examples") / str(given).removeprefix(EXAMPLE_PREFIX)
    tables = [file for file in source.iterdir() if table_named_by(file)] if source.is_dir() else []
    if any(_is_same(path, file) for file in [source, *tables]):
        raise InputError(f"{path} is an input of this command, and would be overwritten. Choose another name.")
    if tables and any(table_named_by(place) and _is_same(place.parent, source) for place in places):
        raise InputError(f"{path} would be read as a table of the book {given}. Choose another name or folder.")


def _is_same(one: Path, other: Path) -> bool:
    return one.exists() and other.exists() and one.samefile(other)


def _folders_of_events(path: Path) -> set[str]:
    """Name the folders that `path` lies in and that are part of an event. Some disks ignore case."""
    return {folder.name.lower() for folder in path.parents if (folder.parent / MANIFEST).exists()}


def _is_stored_input(path: Path) -> bool:
    """These are an event's inputs and downloads, and the tables of a wave's book."""
    if table_named_by(path) and (path.parent / BOOK_RECORD).exists():
        return True
    return not _folders_of_events(path).isdisjoint(_INPUT_FOLDERS)


def _is_stored_result(path: Path) -> bool:
    """These are the cascade's whole folder, and the results in a wave's."""
    within = _folders_of_events(path)
    in_a_wave = {entry.name.lower() for entry in (path, *path.parents) if entry.parent.parent.name == "waves"}
    return CASCADE_FOLDER in within or ("waves" in within and not in_a_wave.isdisjoint(_RESULTS_OF_A_WAVE))


def output_path(out: str | Path | None, *, inputs: Iterable[object]) -> Path | None:
    """Check a table's file name before the work, so that a wrong one costs nothing."""
    if out is None:
        return None
    path = Path(out).expanduser()
    require_table_suffix(path)
    require_not_an_input(path, inputs)
    return path


def write_table(path: Path, table: pl.DataFrame, simulated: bool) -> None:
    """Write a table. One of simulated data gets a column that says so, since the file may travel alone."""
    write_file(path, table_bytes(table.with_columns(simulated=True) if simulated else table, path.suffix))
