"""From decoded JSON to a table: records are unwrapped from their envelopes or from a saved data frame."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import msgspec
import polars as pl

from adlcli.core import limits
from adlcli.core.config import TablesConfig
from adlcli.core.errors import InputError
from adlcli.tables.json_text import Record, parse_keeping_digits, unreadable
from adlcli.tables.reader import table_of
from adlcli.tables.table import Table

RAW_REPLY = "info"  # ccxt keeps the venue's own reply under this key.
_PLAIN_TYPES = {str: pl.String(), float: pl.Float64(), int: pl.Int64(), bool: pl.Boolean()}
_SUCCESS_CODE = re.compile("0+|200|200000")
_QUOTED_DOCUMENT = re.compile(r'[\s\[]*\{\s*"')


class Unwrapper(ABC):
    """Finds records at any depth of a document. A reader says which it wants, and what their envelopes tell it."""

    def __init__(self, place: str) -> None:
        self.place = place

    @abstractmethod
    def is_wanted(self, fields: Record, above: Record) -> bool:
        """Tell whether an object with these fields is a record, and so no envelope."""

    @abstractmethod
    def handed_down(self, fields: Record, above: Record) -> Record:
        """Return what an envelope with these fields says of every record within it."""

    @abstractmethod
    def under_key(self, key: str, said: Record) -> Record | None:
        """Add what an envelope's key says of the records under it. Return None if they are not to be searched."""

    @abstractmethod
    def lacks(self, fields: Record) -> str | None:
        """Say what an object lacks, if it is a broken record that must not be passed over beside whole ones."""

    def fields_of(self, node: Record) -> Record:
        """Return an object's plain values, with those of an inner object as OUTER.INNER."""
        fields = {}
        for field, value in node.items():
            if not isinstance(value, dict | list) or (field == RAW_REPLY and isinstance(value, dict)):
                fields[field] = value
            elif isinstance(value, dict):
                fields |= {f"{field}.{key}": each for key, each in value.items() if not isinstance(each, dict | list)}
        return fields

    def records(self, node: Any, above: Record) -> Iterator[tuple[Record, Record]]:
        """Yield each wanted record's fields, with what its envelopes handed down."""
        if isinstance(node, list):
            yield from self._in_list(node, above)
        elif isinstance(node, dict):
            yield from self._in_object(node, above)

    def _in_list(self, items: list[Any], above: Record) -> Iterator[tuple[Record, Record]]:
        found = [list(self.records(item, above)) for item in items]
        if not any(found):
            return
        for number, (item, records) in enumerate(zip(items, found, strict=True), 1):
            lacking = self.lacks(item) if isinstance(item, dict) and not records else None
            if lacking:
                raise InputError(f"{self.place}: record {number} of a list has {lacking}. Add it.")
            yield from records

    def _in_object(self, node: Record, above: Record) -> Iterator[tuple[Record, Record]]:
        _require_success(node, self.place)
        fields = self.fields_of(node)
        if self.is_wanted(fields, above):
            yield fields, above
            return
        rows = frame_records(node, self.place)
        if rows is not None:
            yield from self._in_list(rows, above)
            return
        said = self.handed_down(fields, above)
        found = self._in_children(node, said)
        if not found:  # A reply's body may be saved as text. Beside a decoded one, that text is only its copy.
            texts = {
                key: child for key, child in node.items() if isinstance(child, str) and _QUOTED_DOCUMENT.match(child)
            }
            decoded = {
                key: parse_keeping_digits(text.encode(errors="replace"), f"{self.place}, {key[:60]}")
                for key, text in texts.items()
            }
            found = self._in_children(decoded, said)
        yield from found

    def _in_children(self, node: Record, said: Record) -> list[tuple[Record, Record]]:
        found: list[tuple[Record, Record]] = []
        for key, child in node.items():
            above = self.under_key(key, said) if isinstance(child, dict | list) else None
            if above is not None:
                found += self.records(child, above)
        return found


def _require_success(reply: Record, place: str) -> None:
    code, message = reply.get("retCode", reply.get("code")), reply.get("retMsg", reply.get("msg"))
    if isinstance(code, str) and message is not None and not _SUCCESS_CODE.fullmatch(code):
        raise InputError(f"{place} holds an error reply ({code[:20]}: {str(message)[:80]}). Ask the venue again.")


def frame_records(document: Any, place: str, *, is_frame: bool = False) -> list[Record] | None:
    """Return the rows of a data frame saved by column, or split into columns and data. Return None for other JSON.

    A frame saved by column is known by its numbered rows, unless the caller knows by its keys that it `is_frame`.
    """
    if not isinstance(document, dict):
        return None
    names, rows = document.get("columns"), document.get("data")
    if isinstance(names, list) and isinstance(rows, list) and not any(isinstance(row, dict) for row in rows):
        headers = list(dict.fromkeys(map(str, names)))
        if not all(isinstance(row, list) and len(row) == len(headers) == len(names) for row in rows):
            raise InputError(f"{place} repeats a column, or has a row that does not fit its columns. Export it again.")
        return [dict(zip(headers, row, strict=True)) for row in rows]
    if not all(isinstance(cells, dict | list) for cells in document.values()):
        return None
    columns = {name: dict(enumerate(cells)) if isinstance(cells, list) else cells for name, cells in document.items()}
    if not is_frame and not _are_numbered_columns(list(columns.values())):
        return None
    records: dict[str | int, Record] = {}
    for name, cells in columns.items():
        for label, cell in cells.items():
            records.setdefault(label, {})[name] = cell
    return list(records.values())


def _are_numbered_columns(columns: list[dict[Any, Any]]) -> bool:
    if len(columns) < 2 or any(cells.keys() != columns[0].keys() for cells in columns):
        return False
    has_plain_cells = any(not isinstance(cell, dict | list) for cells in columns for cell in cells.values())
    return has_plain_cells and all(str(label).isdigit() for label in columns[0])


def records_table(name: str, records: list[Record], options: TablesConfig) -> Table:
    """Make a table with a column for each field. Its decimal mark is JSON's, unless quoted numbers have commas."""
    columns = record_columns(name, records)
    texts = [column for column in columns.values() if column.dtype == pl.String]
    if options.decimal != "comma" or not any(text.str.contains(r"^-?[\d.]+,\d+$").any() for text in texts):
        options = msgspec.structs.replace(options, decimal="point")
    return table_of(columns, name, options)


def record_columns(name: str, records: list[Record]) -> dict[str, pl.Series]:
    """Gather each field into a column. One that is nested, or of mixed types, becomes text."""
    headers = list(dict.fromkeys(key for keys in dict.fromkeys(map(tuple, records)) for key in keys))
    limits.require_at_most(len(headers), limits.COLUMNS, f"{name}: the number of fields", "Is it a table?")
    limits.require_at_most(len(headers) * len(records), limits.JSON_CELLS, f"{name}: the number of cells", "Use CSV.")
    try:
        return {header: _column(header, [record.get(header) for record in records]) for header in headers}
    except (UnicodeError, RecursionError) as error:
        raise unreadable(name, error) from None


def _column(header: str, values: list[Any]) -> pl.Series:
    kinds = set(map(type, values)) - {type(None)}
    is_too_long = kinds == {int} and max(filter(None, values), key=abs, default=0).bit_length() > 63
    if len(kinds) == 1 and kinds <= _PLAIN_TYPES.keys() and not is_too_long:
        column = pl.Series(header, values, dtype=_PLAIN_TYPES[kinds.pop()])
    else:
        column = pl.Series(header, [_as_text(value) for value in values], dtype=pl.String)
    return column.replace("", None) if column.dtype == pl.String else column


def _as_text(value: Any) -> str | None:
    if isinstance(value, list | dict):
        return msgspec.json.encode(value).decode()
    return None if value is None else str(value)
