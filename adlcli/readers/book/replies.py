"""A book's tables from JSON: a list of records, or API replies in their envelopes."""

import json
import re
from collections.abc import Collection, Iterator
from typing import Any

import msgspec
import polars as pl

from adlcli.core import limits
from adlcli.core.config import TablesConfig
from adlcli.core.errors import InputError
from adlcli.core.text import decode, marked_encoding
from adlcli.readers.book.names import spellings_of
from adlcli.tables.columns import declarations_for, declared_columns, plain
from adlcli.tables.packing import Member
from adlcli.tables.reader import table_of
from adlcli.tables.table import Table

Record = dict[str, Any]
_SIZES = spellings_of("size", "contracts") | {"pos", "total", "amount"}
_COINS, _ACCOUNTS = spellings_of("coin"), spellings_of("account")
_EQUITIES = spellings_of("equity", "cross_equity", "margin") | {"marginsummaryaccountvalue"}
_BALANCES = _EQUITIES - {"margin", "collateral"}  # which may be one position's
_OF_A_GROUP = spellings_of("side", "contract_size", "leverage_type", "is_isolated", "price", "target")
_HANDED_DOWN = _ACCOUNTS | _EQUITIES | _OF_A_GROUP | {"category", "currency", "settlecoin", "balance", "simulated"}
# A list's key may say something of every record in it.
_GROUPS = {
    "side": re.compile("(long|short)(?:s|positions)?"),
    "marginMode": re.compile("(cross|isolated)(?:positions|margin)?"),
    "category": re.compile("(linear|inverse|coinm|usdm|option|spot)(?:s|positions)?"),
}
_ENVELOPES = {"result", "data", "list", "positions", "position", "assetpositions", "response", "reply", "body", "rows"}
_ENVELOPES |= {"balance", "balances", "wallet", "walletbalance", "account", "accounts", "users", "info", "items"}
_KEY = "\0key"  # of the object that a record stands in
_SUCCESS = re.compile("0+|200")
_BLANKS = re.compile(r"\s*")


def is_json(head: bytes) -> bool:
    start = head[:400].decode(marked_encoding(head) or "utf-8", errors="ignore")
    return bool(re.match(r'[\s\ufeff]*(?:\{\s*["\'}]|\[\s*[\[{\]])', start))


def json_tables(member: Member, options: TablesConfig, wanted: str, tables: Collection[str]) -> dict[str, Table]:
    """The table `wanted`, and any others of `tables` that the document holds."""
    text, encoding_note = decode(member.read_all(), member.name, options.encoding)
    try:
        records = _records_by_table(_as_records(_documents(text)), member.name, options, wanted, tables)
        found = {
            name: _table(rows, member.name if name == wanted else f"{member.name} [{name}]", options)
            for name, rows in records.items()
        }
    except RecursionError:
        raise InputError(f"{member.name} is nested beyond the limit of about 1,000 levels. Is it a book?") from None
    except ValueError as error:
        raise InputError(f"{member.name} is not valid JSON ({error}). Save the reply again, whole.") from None
    if encoding_note:
        found[wanted].notes.append(encoding_note)
    if re.search(r'"nextPageCursor"\s*:\s*"[^"]', text):
        found[wanted].notes.append(f"{member.name} names a next page. If that has positions, add it to the file.")
    return found


def _documents(text: str) -> Any:
    """One document, or the list of several in a row. Numbers stay text, so that a long id keeps its digits."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_without_twins)
    documents, at = [], 0
    text = text.strip()
    while at < len(text):
        document, end = decoder.raw_decode(text, at)
        documents.append(document)
        blanks = _BLANKS.match(text, end)
        at = blanks.end() if blanks else end
    return documents[0] if len(documents) == 1 else documents


def _without_twins(pairs: list[tuple[str, Any]]) -> Record:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError("an object has the same key twice")
    return record


def _records_by_table(
    document: Any, name: str, options: TablesConfig, wanted: str, tables: Collection[str]
) -> dict[str, list[Record]]:
    if wanted not in ("positions", "accounts"):
        return {wanted: _plain_records(document, name)}
    others = {}
    if isinstance(document, dict) and wanted == "positions" and "positions" in document:
        listed_apart = [table for table in tables if table != wanted and table in document]
        others = {table: _plain_records(document.pop(table), name) for table in listed_apart}
    search = _Search(name, options)
    rows = list(search.records(document, [_COINS, _SIZES] if wanted == "positions" else [_EQUITIES], {}))
    if not rows:
        needs = "a symbol and a size" if wanted == "positions" else "an equity"
        raise InputError(f"{name} holds no {wanted}: no record has {needs}. Name a field with --column FIELD=NAME.")
    if wanted == "positions" and "accounts" not in others and not any(_BALANCES & search.keys(row) for row in rows):
        balances = list(search.records(document, [_BALANCES], {}))
        if balances:
            others["accounts"] = balances
    return {wanted: rows, **others}


def _plain_records(node: Any, name: str) -> list[Record]:
    if not isinstance(node, list) or not all(isinstance(record, dict) for record in node):
        raise InputError(f"{name}: a table in JSON must be a list of records, one for each row.")
    return node


class _Search:
    """Finds records at any depth, and hands down to each the account and equity that stand above it."""

    def __init__(self, name: str, options: TablesConfig) -> None:
        self._name, self._declared = name, declarations_for(name, options.columns)

    def _key(self, field: str) -> str:
        return plain(declared_columns([field], self._declared).get(0, field))

    def keys(self, record: Record) -> set[str]:
        return set(map(self._key, record))

    def records(self, node: Any, needs: list[frozenset[str]], above: Record) -> Iterator[Record]:
        if isinstance(node, list):
            found = [list(self.records(item, needs, above)) for item in node]
            for number, (item, records) in enumerate(zip(node, found, strict=True), 1):
                is_broken = isinstance(item, dict) and not records and _SIZES in needs and _COINS & self.keys(item)
                if is_broken and any(found):
                    raise InputError(f"{self._name}: record {number} of a list has a symbol but no size. Add it.")
                yield from records
        if not isinstance(node, dict):
            return
        self._require_success(node)
        fields = _flattened(node)
        if all(self.keys(fields) & need for need in needs):
            yield self._joined(above, fields)
            return
        above = above | {field: value for field, value in fields.items() if self._key(field) in _HANDED_DOWN}
        for field, child in node.items():
            names_an_account = plain(field) not in _ENVELOPES and not (_ACCOUNTS | _EQUITIES) & self.keys(above)
            said_by_key = _group(field)
            if not said_by_key and names_an_account:
                said_by_key = {_KEY: field}
            if _SIZES in needs or field != "positions":
                yield from self.records(child, needs, above | said_by_key)

    def _joined(self, above: Record, fields: Record) -> Record:
        """A key above a record is its account, unless the record has one, or the key is its symbol."""
        record = above | {field: value for field, value in fields.items() if value is not None or field not in above}
        for field in above.keys() & fields.keys():
            if self._key(field) in _EQUITIES and record[field] != above[field]:
                record[f"account.{field}"] = above[field]
        key = record.pop(_KEY, None)
        symbols = [str(value) for field, value in fields.items() if self._key(field) in _COINS]
        if key is None or _ACCOUNTS & self.keys(record) or any(key.startswith(symbol) for symbol in symbols):
            return record
        return {"account": key} | record

    def _require_success(self, reply: Record) -> None:
        code, message = reply.get("retCode", reply.get("code")), reply.get("retMsg", reply.get("msg"))
        if isinstance(code, str) and message is not None and not _SUCCESS.fullmatch(code):
            raise InputError(f"{self._name} holds an error reply ({code}: {str(message)[:80]}). Ask the venue again.")


def _group(key: str) -> Record:
    for field, pattern in _GROUPS.items():
        match = pattern.fullmatch(plain(key))
        if match:
            return {field: match[1]}
    return {}


def _as_records(document: Any) -> Any:
    """A data frame saved by column, or split into columns and data, as a list of records. Anything else as it is."""
    if not isinstance(document, dict):
        return document
    names, rows = document.get("columns"), document.get("data")
    if isinstance(names, list) and isinstance(rows, list):
        if all(isinstance(row, list) and len(row) == len(names) for row in rows):
            return [_without_twins(list(zip(map(str, names), row, strict=True))) for row in rows]
        return document
    columns = [dict(enumerate(cells)) if isinstance(cells, list) else cells for cells in document.values()]
    if len(columns) < 2 or not all(isinstance(cells, dict) and cells.keys() == columns[0].keys() for cells in columns):
        return document
    are_numbered = all(str(label).isdigit() for label in columns[0])
    if not are_numbered or all(isinstance(cell, dict | list) for cells in columns for cell in cells.values()):
        return document
    return [{name: cells[label] for name, cells in zip(document, columns, strict=True)} for label in columns[0]]


def _flattened(node: Record) -> Record:
    """Plain values, with those of an inner object as OUTER.INNER. ccxt's copy of the raw reply stays one cell."""
    fields = {}
    for field, value in node.items():
        if field == "info" and isinstance(value, dict):
            fields[field] = json.dumps(value)
        elif isinstance(value, dict):
            fields |= {f"{field}.{key}": each for key, each in value.items() if not isinstance(each, dict | list)}
        elif not isinstance(value, list):
            fields[field] = value
    return fields


def _table(records: list[Record], name: str, options: TablesConfig) -> Table:
    fields = list(dict.fromkeys(field for record in records for field in record))
    limits.require_at_most(len(fields), limits.COLUMNS, f"{name}: the number of fields", "Is it a book?")
    limits.require_at_most(len(fields) * len(records), limits.JSON_CELLS, f"{name}: the number of cells", "Use CSV.")
    columns = {}
    for field in fields:
        cells = [record.get(field) for record in records]
        columns[field] = pl.Series([None if cell in (None, "") else str(cell) for cell in cells], dtype=pl.String)
    if options.decimal == "auto":
        options = msgspec.structs.replace(options, decimal="point")
    return table_of(columns, name, options)
