"""Bars in JSON: records or arrays, inside whatever envelope an exchange or a data site sends them in."""

from collections.abc import Iterator
from typing import Any

from adlcli.core.config import TablesConfig
from adlcli.core.errors import InputError
from adlcli.readers.bars.columns import CLOSE_TIME
from adlcli.readers.bars.headers import with_named_prices
from adlcli.tables.json_records import RAW_REPLY, Unwrapper, records_table
from adlcli.tables.json_text import Record, parse_keeping_digits, unreadable, whole_document
from adlcli.tables.packing import Member
from adlcli.tables.table import Table

_HAS_CHILDREN, _KEY, _SYMBOL, _IS_ARRAY = "\0has children", "key", "symbol", "is array"
_SYMBOL_FIELDS = ("coin", "symbol", "ticker")
_COINGECKO_PRICES = "prices"  # pairs of a time and the price then
_COINGECKO_OTHERS = ("market_caps", "total_volumes")  # in the same form


class _BarFinder(Unwrapper):
    """Takes every innermost object, and every array that begins with a number, for a row."""

    def records(self, node: Any, above: Record) -> Iterator[tuple[Record, Record]]:
        if isinstance(node, list) and len(node) > 1 and isinstance(node[0], str) and node[0][:1].isdigit():
            yield {str(place): cell for place, cell in enumerate(node)}, above | {_IS_ARRAY: True}
        else:
            yield from super().records(node, above)

    def fields_of(self, node: Record) -> Record:
        has_children = any(isinstance(value, dict | list) for key, value in node.items() if key != RAW_REPLY)
        return super().fields_of(node) | ({_HAS_CHILDREN: True} if has_children else {})

    def is_wanted(self, fields: Record, above: Record) -> bool:
        return len(fields) > 1 and _HAS_CHILDREN not in fields

    def handed_down(self, fields: Record, above: Record) -> Record:
        symbols = [fields[field] for field in _SYMBOL_FIELDS if isinstance(fields.get(field), str)]
        return above | {_SYMBOL: symbols[0]} if symbols else above

    def under_key(self, key: str, said: Record) -> Record | None:
        return None if key in _COINGECKO_OTHERS else said | {_KEY: (*said.get(_KEY, ()), key)}

    def lacks(self, fields: Record) -> str | None:
        return None


def reply_tables(member: Member, options: TablesConfig) -> dict[str, Table]:
    """Make a table of each list of rows, under the symbol beside it, or else under the keys that lead to it."""
    content, encoding_note = whole_document(member, options.encoding)
    rows: dict[str, list[Record]] = {}
    envelopes: dict[str, Record] = {}
    try:
        for row, envelope in _BarFinder(member.name).records(parse_keeping_digits(content, member.name), {}):
            title = envelope.get(_SYMBOL) or " ".join(envelope.get(_KEY, ()))
            rows.setdefault(title, []).append(row)
            envelopes[title] = envelope
    except RecursionError as error:
        raise unreadable(member.name, error) from None
    tables = {}
    for title, records in rows.items():
        table = records_table(f"{member.name} [{title}]" if title else member.name, records, options)
        tables[title] = _with_headers(table, records, envelopes[title]) if _IS_ARRAY in envelopes[title] else table
        tables[title].notes += [encoding_note] if encoding_note else []
    return tables


def _with_headers(table: Table, rows: list[Record], envelope: Record) -> Table:
    if any(len(row) != len(table.columns) for row in rows):
        raise InputError(f"{table.name}: its rows differ in length. Each bar needs a time and the same prices.")
    table = with_named_prices(table)
    if len(table.columns) == 2 and envelope.get(_KEY, ())[-1:] == (_COINGECKO_PRICES,):
        table.headers[0] = CLOSE_TIME
    return table
