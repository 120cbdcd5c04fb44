"""Finding the header among rows of text, and gathering the rows under it into columns."""

import itertools
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from adlcli.core import limits
from adlcli.core.arrays import Ints
from adlcli.core.config import TablesConfig
from adlcli.core.errors import InputError
from adlcli.core.text import counted, routine
from adlcli.tables.columns import plain, trimmed
from adlcli.tables.table import Table

HEADER_SEARCH_ROWS = 40
_BATCH_CELLS = 500_000


class Row(NamedTuple):
    number: int
    cells: list[str]


@dataclass(frozen=True)
class Header:
    row: Row
    above: list[Row]
    below: Iterator[Row]


@dataclass(frozen=True)
class DataRows:
    """The rows under a header, as trimmed text with null for an empty cell."""

    columns: list[pl.Series]
    row_numbers: Ints


def known_count(cells: list[str], known: Collection[str]) -> int:
    return sum(plain(cell) in known for cell in cells[: limits.COINS + 10] if len(cell) < 80)


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if "".join(row.cells).strip())


def under_header(name: str, rows: Iterator[Row], options: TablesConfig, known: Collection[str]) -> Table:
    header = find_header(name, rows, known)
    return table_from(name, header, gather(name, header), options)


def find_header(name: str, rows: Iterator[Row], known: Collection[str]) -> Header:
    """Take the early row with the most known names as the header."""
    start = list(itertools.islice(rows, HEADER_SEARCH_ROWS))
    if not start:
        raise InputError(f"{name} is empty. Give a table with a header row.")
    at = max(range(len(start)), key=lambda index: known_count(start[index].cells, known))
    limits.require_at_most(len(start[at].cells), limits.COLUMNS, f"{name}: the number of columns", "Is it a table?")
    return Header(row=start[at], above=start[:at], below=itertools.chain(start[at + 1 :], rows))


def gather(name: str, header: Header) -> DataRows:
    width = len(header.row.cells)
    columns = [pl.Series(dtype=pl.String) for _ in range(width)]
    numbers: list[int] = []
    while batch := list(itertools.islice(header.below, max(1, _BATCH_CELLS // width))):
        kept = [row.cells if len(row.cells) == width else _fitted(name, row, width) for row in batch]
        numbers += [row.number for row in batch]
        limits.require_at_most(len(numbers) * width, limits.TABLE_CELLS, f"{name}: the number of cells", "Split it.")
        for column, values in zip(columns, zip(*kept, strict=True), strict=True):
            column.append(trimmed(pl.Series(values, dtype=pl.String)))
    return DataRows(columns, np.array(numbers, dtype=np.int64))


def _fitted(name: str, row: Row, width: int) -> list[str]:
    if "".join(row.cells[width:]).strip():
        raise InputError(
            f"{name}, row {row.number} has {len(row.cells)} cells under {width} headers. "
            "Put quotes round any value that holds the delimiter, such as 1,234."
        )
    return (row.cells + [""] * width)[:width]


def table_from(name: str, header: Header, body: DataRows, options: TablesConfig, delimiter: str | None = None) -> Table:
    table = Table(
        name=name,
        headers=[cell.strip() for cell in header.row.cells],
        columns=body.columns,
        row_numbers=body.row_numbers,
        options=options,
        delimiter=delimiter,
        above=[row.cells for row in header.above],
    )
    if header.above:
        table.notes.append(f"{name}: skipped {counted(len(header.above), 'line')} above the header.")
    repeats = np.ones(len(table), dtype=bool)
    for cell, column in zip(header.row.cells, body.columns, strict=True):
        repeats &= column.eq_missing(cell.strip() or None).to_numpy()
        if not repeats.any():
            return table
    table.notes.append(routine(f"{name}: skipped {counted(repeats.sum(), 'repeat')} of the header."))
    return table.where(~repeats)
