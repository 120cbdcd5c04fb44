"""Tables whose cells hold the exchange's nested replies, spread into a column for each field."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import msgspec
import polars as pl

from adlcli.core.errors import InputError
from adlcli.core.text import counted, listed
from adlcli.readers.event.origin import NICKNAME_KEYS, USER_KEYS
from adlcli.tables.columns import declarations_for, plain
from adlcli.tables.json_records import record_columns
from adlcli.tables.json_text import parse_cell
from adlcli.tables.table import Table

_NESTED = ("fill", "position", "delta", "liquidation", "leverage", "marginsummary")  # outer ones first
_NOTHING = ("none", "null", "nan", "<na>", "n/a", "false", "-")
_WRAPPING = re.compile(r"^(?:(?:assetPositions|position|fill)\.)+|^marginSummary[._]", re.IGNORECASE)


def _is_nested(column: pl.Series) -> bool:
    return column.dtype.is_nested() or (column.dtype == pl.String and bool(column.str.contains(r"^\s*[\[{]").any()))


def _values(table: Table, index: int) -> Iterator[Any]:
    for row, cell in enumerate(table.columns[index].to_list()):
        if not isinstance(cell, str):
            yield cell
        elif cell.strip().lower() in ("", *_NOTHING):
            yield None
        else:
            yield parse_cell(cell, f"{table.place(row)}, column '{table.headers[index]}'")


def _fields_of(table: Table, index: int) -> dict[str, pl.Series]:
    records: list[Any] = [{} if value is None else value for value in _values(table, index)]
    for row, record in enumerate(records):
        if not isinstance(record, dict):
            raise InputError(f"{table.place(row)}, column '{table.headers[index]}' must hold a dict, or nothing.")
    return _as_cells(table.name, records)


def _as_cells(name: str, records: list[dict[str, Any]]) -> dict[str, pl.Series]:
    # A fourth decimal shows that JSON's point is no mark for thousands, whatever the file's other cells have.
    fields = record_columns(name, records).items()
    return {key: column.cast(pl.String).str.replace(r"^(-?\d+\.\d{3})$", "${1}0") for key, column in fields}


def as_declared(table: Table) -> Table:
    """Rename the headers as --column says, and drop the columns that it says to ignore."""
    if not table.declared:
        return table
    taken, headers, columns = set(map(plain, table.declared.values())), [], []
    for index, name in enumerate(table.names):
        if name is not None:
            is_displaced = index not in table.declared and plain(name) in taken
            headers.append(f"{name} (replaced)" if is_displaced else name)
            columns.append(table.columns[index])
    settled = {name: name for name in table.declared.values()}  # They must still win over an alias.
    declarations = declarations_for(table.name, table.options.columns)
    pending = {header: name for header, name in declarations.items() if "." in header}
    options = msgspec.structs.replace(table.options, columns=pending | settled)
    return replace(table, headers=headers, columns=columns, options=options)


def _column_holding(table: Table, fields: str) -> int | None:
    """Find the column whose cells are objects with a field that matches the pattern `fields`."""
    holding = rf"""^\{{.*["'](?:{fields})["']\s*:"""
    for index, column in enumerate(table.columns):
        if column.dtype == pl.String and column.str.starts_with("{").any() and column.str.contains(holding).any():
            return index
    return None


def _unwrapped(table: Table) -> Table:
    """Where each row keeps the exchange's own entry in a cell, as ccxt does, keep only the entries and their users."""
    index = None if table.has("start_position") else _column_holding(table, "startPosition|delta|T")
    if index is None or plain(table.headers[index]) in _NESTED:
        return table
    fields, left = _fields_of(table, index), []
    for other, (header, column) in enumerate(zip(table.headers, table.columns, strict=True)):
        is_address = column.dtype == pl.String and column.str.contains("^0[xX][0-9a-fA-F]{40}$").all()
        if header not in fields and (is_address or plain(header) in (*USER_KEYS, *NICKNAME_KEYS, "dex")):
            fields[header] = column
        elif other != index and header:
            left.append(header[:40])
    if left:
        table.notes.append(f"{table.name}: read the entries in '{table.headers[index]}', and not {listed(left, 30)}.")
    return replace(table, headers=list(fields), columns=list(fields.values()))


def _with_a_row_a_position(table: Table) -> Table:
    """Give each position a row, where a row is an account with the list of its positions in a cell."""
    if not table.has("positions") or not _is_nested(table.columns[table.index("positions")]):
        return table
    index = table.index("positions")
    rows: list[int] = []
    held: list[Any] = []
    for row, positions in enumerate(_values(table, index)):
        if not isinstance(positions or [], list) or not all(isinstance(each, dict) for each in positions or []):
            return table
        rows += [row] * len(positions or [])
        held += positions or []
    if not held:
        return table
    if len(set(rows)) < len(table):
        table.notes.append(f"{table.name}: left out {counted(len(table) - len(set(rows)), 'row')} without positions.")
    fields = _as_cells(table.name, held)
    outer = {header: column.gather(rows) for header, column in zip(table.headers, table.columns, strict=True)}
    del outer[table.headers[index]]
    columns = outer | fields
    return replace(table, headers=list(columns), columns=list(columns.values()), row_numbers=table.row_numbers[rows])


def _with_nested_cells_named(table: Table) -> Table:
    """A liquidation's cell is known by its fields, and a position's fields by their prefix."""
    headers = list(table.headers)
    index = _column_holding(table, "liquidatedUser|markPx") if table.has("start_position") else None
    if index is not None and not table.has("liquidation") and "liq" in plain(headers[index]):
        headers[index] = "liquidation"
    if table.has("position_coin", "position_szi"):
        headers = [re.sub("^position_", "", header) for header in headers]
    return replace(table, headers=headers)


def flattened(table: Table) -> Table:
    """`delta` becomes `delta.usdc` and so on, as pandas' json_normalize would have saved it."""
    table = _with_nested_cells_named(_with_a_row_a_position(_unwrapped(as_declared(table))))
    for name in _NESTED:
        headers: list[str] = []
        columns: list[pl.Series] = []
        for index, (header, column) in enumerate(zip(table.headers, table.columns, strict=True)):
            if plain(header) == name and _is_nested(column):
                fields = _fields_of(table, index)
                headers += [f"{header}.{key}" for key in fields]
                columns += fields.values()
            else:
                headers.append(header)
                columns.append(column)
        table = replace(table, headers=[_WRAPPING.sub("", header) for header in headers], columns=columns)
    return as_declared(table)


def holds_replies(table: Table) -> bool:
    """Tell whether each row has a whole reply, or a state's list of positions, in one cell."""
    for header, column in zip(table.headers, table.columns, strict=True):
        if plain(header) == "assetpositions" and _is_nested(column):
            return True
        reply = r"""^\s*(?:\{.*["']assetPositions["']|\[\s*\{.*["'](?:startPosition|delta|T)["'])"""
        if column.dtype == pl.String and column.head(100).str.contains(reply).any():
            return True
    return False


def as_document(table: Table) -> bytes:
    """Write the rows as a JSON array of objects, with nested cells parsed and dotted headers nested again."""
    records: list[dict[str, Any]] = [{} for _ in range(len(table))]
    spelled = {plain(key): key for key in ("assetPositions", "marginSummary", "accountValue")}
    for index, (header, column) in enumerate(zip(table.headers, table.columns, strict=True)):
        keys = [spelled.get(plain(key), key) for key in header.split(".", 1)]
        if plain(header) in ("accountvalue", "marginsummaryaccountvalue"):
            keys, values = ["marginSummary", "accountValue"], table.numbers(index).tolist()
        elif plain(header) == "time":
            keys, values = ["time"], table.times("time").tolist()
        else:
            values = list(_values(table, index)) if _is_nested(column) else column.to_list()
        for record, value in zip(records, values, strict=True):
            inner = record.setdefault(keys[0], {}) if len(keys) > 1 else record
            if isinstance(inner, dict):
                inner[keys[-1]] = value
    return msgspec.json.encode(records, enc_hook=str)
