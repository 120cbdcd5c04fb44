"""Text with commas, semicolons, tabs or bars. Polars reads what is regular; the csv module all else."""

import csv
import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from adlcli.core import limits
from adlcli.core.config import TablesConfig
from adlcli.core.errors import InputError
from adlcli.core.text import decode
from adlcli.tables.columns import KNOWN, trimmed
from adlcli.tables.layout import HEADER_SEARCH_ROWS, DataRows, Row, filled, find_header, gather, known_count, table_from
from adlcli.tables.packing import Member
from adlcli.tables.table import Table
from adlcli.tables.writer import unescaped

DELIMITERS = ",;\t|"
BULK_FROM_CHARACTERS = 1 << 14
_LONGEST_REGULAR_LINE = 100_000  # This is under the csv module's limit for one cell.


def read_delimited(member: Member, options: TablesConfig, known: Collection[str]) -> Table:
    name = member.name
    text, encoding_note = decode(member.read_all(), name, options.encoding)
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name} is not a table: it holds binary data. Give CSV, .xlsx or Parquet.")
    delimiter, _ = sniff(text[: limits.TABLE_LINE_BYTES], known)
    header = find_header(name, filled(_records(text, name, delimiter)), known)
    body = _in_bulk(text, header.row, delimiter) if len(text) >= BULK_FROM_CHARACTERS else None
    table = table_from(name, header, body or gather(name, header), options, delimiter)
    if "'" in text:
        headers = unescaped(pl.Series(table.headers, dtype=pl.String)).to_list()
        table = replace(table, headers=headers, columns=list(map(unescaped, table.columns)))
    if encoding_note:
        table.notes.append(encoding_note)
    return table


def sniff(start: str, known: Collection[str] = KNOWN) -> tuple[str, int]:
    """Find the delimiter under which an early line has the most known column names, and how many."""
    most = 2 * HEADER_SEARCH_ROWS
    lines = [line[:100_000] for line in re.split("[\r\n]+", start, maxsplit=most)[:most]]
    names = {mark: max(known_count(line.split(mark), known) for line in lines) for mark in DELIMITERS}
    best = max(DELIMITERS, key=lambda mark: (names[mark], lines[0].count(mark)))
    if best not in lines[0] and names[best] < 2:
        best = "\t"  # The table has one column, so a comma in it is a decimal one.
    return best, names[best]


def _records(text: str, name: str, delimiter: str) -> Iterator[Row]:
    """Yield each record with the line on which it begins, where an unclosed quotation mark is to be found."""
    reader = csv.reader(_lines(text, name), delimiter=delimiter, skipinitialspace=True, strict=True)
    begins = 1
    try:
        for cells in reader:
            yield Row(begins, cells)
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


def _in_bulk(text: str, header: Row, delimiter: str) -> DataRows | None:
    """Read the body quickly, if each line is one row and quotes only enclose whole cells. Otherwise return None."""
    data = text.encode()
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data.endswith(b"\n"):
        data += b"\n"
    line_ends = np.flatnonzero(np.frombuffer(data, dtype=np.uint8) == ord("\n"))
    rows, width = len(line_ends) - header.number, len(header.cells)
    if np.diff(line_ends, prepend=0).max() > _LONGEST_REGULAR_LINE or rows * width > limits.TABLE_CELLS:
        return None
    if any("\n" in cell or "\r" in cell for cell in header.cells):
        return None
    # Rows may end in a delimiter, so one more column is read than the header has.
    names = delimiter.join(map(str, range(width + 1))).encode()
    data = b"".join([names, memoryview(data)[line_ends[header.number - 1] :]])  # A plain slice would be a second copy.
    if b'"' in data and not _quotes_are_regular(data, delimiter):
        return None
    try:
        frame = pl.read_csv(data, separator=delimiter, infer_schema=False)
    except pl.exceptions.PolarsError:
        return None
    may_be_padded = not data.isascii() or any(blank in data for blank in (b" ", b"\t", b"\v", b"\f"))
    may_be_padded = may_be_padded or (b'"' in data and b'""' in data)  # One byte is found far sooner than two.
    *columns, beyond = map(trimmed, frame.get_columns()) if may_be_padded else frame.get_columns()
    if frame.height != rows or beyond.null_count() < rows:
        return None
    row_numbers = np.arange(rows) + header.number + 1
    if all(column.has_nulls() for column in columns):
        holds_something = np.any([column.is_not_null().to_numpy() for column in columns], axis=0)
        return DataRows([column.filter(holds_something) for column in columns], row_numbers[holds_something])
    return DataRows(columns, row_numbers)


def _quotes_are_regular(data: bytes, delimiter: str) -> bool:
    mark = f"\\x{ord(delimiter):02x}"
    cells = rf'\A(?:(?:"(?:[^"\n]|"")*"|[^"\n{mark}]*)[{mark}\n])*\z'
    return bool(pl.Series([data]).cast(pl.String).str.contains(cells).item())
