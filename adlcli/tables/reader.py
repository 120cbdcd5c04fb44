"""From a file or a data frame to a Table: finds the format, and reads it."""

import io
import itertools
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from adlcli.core import limits
from adlcli.core.config import TablesConfig
from adlcli.core.errors import InputError
from adlcli.core.text import counted, listed
from adlcli.tables.columns import KNOWN, declarations_for, plain
from adlcli.tables.delimited import read_delimited, sniff
from adlcli.tables.layout import Row, filled, known_count, under_header
from adlcli.tables.packing import Member, damaged, unpack
from adlcli.tables.table import Table

__all__ = ["PARQUET", "WORKBOOK", "only_table", "read_one_file", "sniff", "table_of", "tables_in"]

PARQUET, WORKBOOK = b"PAR1", b"PK\x03\x04"


def read_one_file(path: Path, read: Callable[[Member], dict[str, Table]]) -> dict[str, Table]:
    """Unpack a file that holds one table or workbook, and read it with `read`."""
    found = [read(member) for member in itertools.islice(unpack(str(path), [path]), 2)]
    if len(found) != 1:
        raise InputError(f"{path} must hold one table, but is an archive of several files or none. Unpack it.")
    return found[0]


def only_table(sheets: Mapping[str, Table], name: str) -> Table:
    """Choose the sheet that has known columns, where a workbook also has covers or notes."""
    known = {
        title: sheet for title, sheet in sheets.items() if known_count([name or "" for name in sheet.names], KNOWN) > 1
    } or sheets
    if len(known) != 1:
        raise InputError(f"{name} has tables on several sheets ({listed(list(known))}). Keep one.")
    ((title, table),) = known.items()
    if len(sheets) > 1:
        table.notes.append(f"{name}: read the sheet '{title}' and left {counted(len(sheets) - 1, 'other')}.")
    return table


def tables_in(member: Member, options: TablesConfig, coins: Collection[str] = ()) -> dict[str, Table]:
    """Read a file's sheets by name, or its one table under ''. `coins` may head columns too."""
    known = KNOWN | {plain(header) for header in [*coins, *declarations_for(member.name, options.columns)]}
    if member.head.startswith(PARQUET):
        return {"": _parquet(member, options)}
    if member.head.startswith(WORKBOOK):
        return _workbook(member, options, known)
    if member.head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{member.name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    return {"": read_delimited(member, options, known)}


def table_of(frame: Any, name: str, options: TablesConfig | None = None) -> Table:
    """Make a Table from a polars or pandas frame, or from a mapping of column names to arrays."""
    try:
        if hasattr(frame, "iloc"):
            frame = pl.from_pandas(frame.reset_index(drop=frame.index.name is None).rename(columns=str))
        elif isinstance(frame, pl.LazyFrame):
            frame = frame.collect()
        elif not isinstance(frame, pl.DataFrame):
            frame = pl.DataFrame(frame, strict=False)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{name} is not a table ({error}). Give a data frame, or equally long columns.") from None
    return Table(
        name=name,
        headers=[header.strip() for header in frame.columns],
        columns=frame.get_columns(),
        row_numbers=np.arange(1, frame.height + 1),
        options=options or TablesConfig(),
    )


def _parquet(member: Member, options: TablesConfig) -> Table:
    from pyarrow import ArrowException, BufferReader, parquet

    try:
        file = parquet.ParquetFile(BufferReader(member.read_all(4 * limits.GIB)), page_checksum_verification=True)
        cells = file.metadata.num_rows * file.metadata.num_columns
        limits.require_at_most(cells, limits.TABLE_CELLS, f"{member.name}: the number of cells", "Split it.")
        content = file.read()
        content.validate(full=True)
        frame = pl.DataFrame(content)
    except (ArrowException, OSError, ValueError, pl.exceptions.PolarsError) as error:
        raise damaged(member.name, str(error).strip()) from None
    return table_of(frame, member.name, options)


def _workbook(member: Member, options: TablesConfig, known: Collection[str]) -> dict[str, Table]:
    import openpyxl

    data, sheets = member.read_all(), {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions, which carry no data.
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                cells = ([_cell_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
                rows = list(filled(map(Row, itertools.count(1), cells)))
                if rows:
                    sheets[sheet.title] = rows
    except MemoryError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip parsers raise
        raise damaged(member.name, error) from None
    if not sheets:
        raise InputError(f"{member.name} is empty.")
    return {
        title: under_header(f"{member.name} [{title}]", iter(rows), options, known) for title, rows in sheets.items()
    }


def _cell_text(cell: object) -> str:
    if isinstance(cell, date):
        return cell.isoformat()
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() and abs(cell) < 1e17 else repr(cell)
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text  # 1.2340 cannot be taken for thousands
    return "" if cell is None else str(cell)
