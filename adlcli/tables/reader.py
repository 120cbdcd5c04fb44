"""From a file or a data frame to a Table: finds the format, the delimiter and the header."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from adlcli import limits
from adlcli.config import TablesConfig
from adlcli.errors import InputError
from adlcli.tables.columns import KNOWN, plain
from adlcli.tables.packing import Member, damaged, unpack
from adlcli.tables.table import Table
from adlcli.text import counted, decode, listed

HEADER_SEARCH_ROWS = 40
DELIMITERS = ",;\t|"
PARQUET, WORKBOOK = b"PAR1", b"PK\x03\x04"
Row = tuple[int, list[str]]


def read_tables(path: Path, options: TablesConfig, coins: Collection[str] = ()) -> dict[str, Table]:
    """The tables in a file: its sheets by name, or its one table under ''. `coins` may head columns too."""
    found = [tables_in(member, options, coins) for member in itertools.islice(unpack(str(path), [path]), 2)]
    if len(found) != 1:
        raise InputError(f"{path} must hold one table, but is an archive of several files or none. Unpack it.")
    return found[0]


def only_table(sheets: Mapping[str, Table], name: str) -> Table:
    """The sheet that has known columns, where a workbook also has covers or notes."""
    known = {title: sheet for title, sheet in sheets.items() if _known_count(sheet.headers, KNOWN) > 1} or sheets
    if len(known) != 1:
        raise InputError(f"{name} has tables on several sheets ({listed(list(known))}). Keep one.")
    ((title, table),) = known.items()
    if len(sheets) > 1:
        table.notes.append(f"{name}: read the sheet '{title}' and left {counted(len(sheets) - 1, 'other')}.")
    return table


def tables_in(member: Member, options: TablesConfig, coins: Collection[str] = ()) -> dict[str, Table]:
    known = KNOWN | {plain(coin) for coin in coins}
    if member.head.startswith(PARQUET):
        return {"": _parquet(member, options)}
    if member.head.startswith(WORKBOOK):
        return _workbook(member, options, known)
    if member.head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{member.name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    return {"": _delimited(member, options, known)}


def table_of(frame: Any, name: str, options: TablesConfig | None = None) -> Table:
    """A Table from a polars or pandas frame, or from a mapping of column names to arrays."""
    try:
        if hasattr(frame, "iloc"):
            frame = pl.from_pandas(frame.reset_index(drop=frame.index.name is None).rename(columns=str))
        elif isinstance(frame, pl.LazyFrame):
            frame = frame.collect()
        elif not isinstance(frame, pl.DataFrame):
            frame = pl.DataFrame(frame, strict=False)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{name} is not a table ({error}). Give a data frame, or equally long columns.") from None
    rows = np.arange(1, frame.height + 1)
    return Table(
        name, [header.strip() for header in frame.columns], frame.get_columns(), rows, options or TablesConfig()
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
            warnings.simplefilter("ignore")  # about styles and extensions, which carry no data
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                cells = ([_cell_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
                if rows := list(_filled(enumerate(cells, 1))):
                    sheets[sheet.title] = rows
    except MemoryError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip parsers raise
        raise damaged(member.name, error) from None
    if not sheets:
        raise InputError(f"{member.name} is empty.")
    return {
        title: _under_header(f"{member.name} [{title}]", iter(rows), options, known, None)
        for title, rows in sheets.items()
    }


def _cell_text(cell: object) -> str:
    if isinstance(cell, date):
        return cell.isoformat()
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() and abs(cell) < 1e17 else repr(cell)
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text  # 1.2340 cannot be taken for thousands
    return "" if cell is None else str(cell)


def _delimited(member: Member, options: TablesConfig, known: Collection[str]) -> Table:
    name = member.name
    text, note = decode(member.read_all(), name, options.encoding)
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name} is not a table: it holds binary data. Give CSV, .xlsx or Parquet.")
    delimiter = sniff(text[: limits.TABLE_LINE_BYTES], known)[0]
    table = _under_header(name, _filled(_records(text, name, delimiter)), options, known, delimiter)
    table.notes += [note] if note else []
    return table


def _records(text: str, name: str, delimiter: str) -> Iterator[Row]:
    """Each with the line on which it begins, which is where an unclosed quotation mark is to be found."""
    reader, begins = csv.reader(_lines(text, name), delimiter=delimiter, skipinitialspace=True, strict=True), 1
    try:
        for cells in reader:
            yield begins, cells
            begins = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {begins}: {error}. Check its quotation marks.") from None


def _lines(text: str, name: str) -> Iterator[str]:
    for number, match in enumerate(re.finditer(r"[^\r\n]*(?:\r\r?\n|\r|\n|$)", text), 1):
        if match.end() - match.start() > limits.TABLE_LINE_BYTES:
            raise InputError(f"{name}, row {number} is longer than the limit of 1 MiB. Is it a table?")
        line = match[0]
        # Blanks after a closing quote are harmless, but the strict parser would refuse them.
        yield re.sub(r'" +(?=[,;\t|]|\s*$)', '"', line) if '" ' in line else line


def sniff(start: str, known: Collection[str] = KNOWN) -> tuple[str, int]:
    """The delimiter under which an early line has the most known column names, and how many."""
    lines = [line[:100_000] for line in re.split("[\r\n]+", start)[: 2 * HEADER_SEARCH_ROWS]]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [line.split(delimiter) for line in lines]
        return max(_known_count(cells, known) for cells in rows), len(rows[0])

    best = max(DELIMITERS, key=score)
    if not any(best in line for line in lines[:1]) and score(best)[0] < 2:
        best = "\t"  # one column: a comma in it is a decimal one
    return best, score(best)[0]


def _known_count(cells: list[str], known: Collection[str]) -> int:
    return sum(plain(cell) in known for cell in cells[: limits.COINS + 10] if len(cell) < 80)


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if "".join(row[1]).strip())


def _under_header(
    name: str, rows: Iterator[Row], options: TablesConfig, known: Collection[str], delimiter: str | None
) -> Table:
    start = list(itertools.islice(rows, HEADER_SEARCH_ROWS))
    if not start:
        raise InputError(f"{name} is empty. Give a table with a header row.")
    at = max(range(len(start)), key=lambda index: _known_count(start[index][1], known))
    headers = [header.strip() for header in start[at][1]]
    width, numbers, repeats = len(headers), [], 0
    limits.require_at_most(width, 10 * limits.COINS, f"{name}: the number of columns", "Is it a table?")
    columns = [pl.Series(dtype=pl.String) for _ in headers]
    body = itertools.chain(start[at + 1 :], rows)
    while batch := list(itertools.islice(body, max(1, 500_000 // width))):
        kept = []
        for number, cells in batch:
            if cells == start[at][1]:
                repeats += 1
                continue
            if len(cells) != width:
                if "".join(cells[width:]).strip():
                    raise InputError(
                        f"{name}, row {number} has {len(cells)} cells under {width} headers. "
                        "Put quotes round any value that holds the delimiter, such as 1,234."
                    )
                cells = (cells + [""] * width)[:width]
            numbers.append(number)
            kept.append(cells)
        limits.require_at_most(len(numbers) * width, limits.TABLE_CELLS, f"{name}: the number of cells", "Split it.")
        for column, values in zip(columns, zip(*kept, strict=True), strict=False):
            column.append(pl.Series(values, dtype=pl.String).str.strip_chars().replace("", None))
    table = Table(name, headers, columns, np.array(numbers, dtype=np.int64), options, delimiter)
    if at:
        table.notes.append(f"{name}: skipped {counted(at, 'line')} above the header.")
    if repeats:
        table.notes.append(f"{name}: skipped {counted(repeats, 'repeat')} of the header.")
    return table
