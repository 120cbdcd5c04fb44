"""A book's tables from JSON: a list of records, or API replies in their envelopes."""

import re
from collections.abc import Collection
from typing import Any

from adlcli.core.config import TablesConfig
from adlcli.core.errors import InputError
from adlcli.readers.book.names import spellings_of
from adlcli.readers.book.venues import known_venues, venue_of, venues_headers
from adlcli.readers.book.wallets import WALLET_PREFIX
from adlcli.tables.columns import declarations_for, declared_columns, plain
from adlcli.tables.json_records import Unwrapper, frame_records, records_table
from adlcli.tables.json_text import Record, parse_keeping_digits, unreadable, whole_document
from adlcli.tables.packing import Member
from adlcli.tables.table import Table

_SIZES = spellings_of("size", "contracts") | {"amount"}
_COINS = spellings_of("coin")
_OF_ONE_POSITION = {"margin", "collateral"}  # On a position, these are likely its own and not its account's.
_OF_A_GROUP = spellings_of("side", "contract_size", "leverage_type", "is_isolated", "price", "target") | {
    *("category", "currency", "settlecoin", "balance", "simulated")
}
# A list's key may say something of every record in it.
_GROUPS = {
    "side": re.compile("(long|short)(?:s|positions)?"),
    "marginMode": re.compile("(cross|isolated)(?:positions|margin)?"),
    "category": re.compile("(linear|inverse|coinm|usdm|option|spot)(?:s|positions)?"),
}
_ENVELOPES = {"result", "data", "list", "positions", "position", "assetpositions", "response", "reply", "body", "rows"}
_ENVELOPES |= {"balance", "balances", "wallet", "walletbalance", "account", "accounts", "users", "info", "items"}
_KEY = "\0key"  # This field hands down the key of the object that a record stands in.


def json_tables(member: Member, options: TablesConfig, wanted: str, tables: Collection[str]) -> dict[str, Table]:
    """Read the table `wanted`, and any others of `tables` that the document holds."""
    content, encoding_note = whole_document(member, options.encoding)
    document = parse_keeping_digits(content, member.name)
    document = frame_records(document, member.name) or document
    try:
        records = _records_by_table(document, member.name, options, wanted, tables)
    except RecursionError as error:
        raise unreadable(member.name, error) from None
    found = {
        name: records_table(member.name if name == wanted else f"{member.name} [{name}]", rows, options)
        for name, rows in records.items()
    }
    if encoding_note:
        found[wanted].notes.append(encoding_note)
    if re.search(rb'"nextPageCursor"\s*:\s*"[^"]', content):
        found[wanted].notes.append(f"{member.name} names a next page. If that has positions, add it to the file.")
    return found


def _records_by_table(
    document: Any, name: str, options: TablesConfig, wanted: str, tables: Collection[str]
) -> dict[str, list[Record]]:
    if wanted == "accounts":
        return {wanted: _Balances(name, options, may_be_margin=True).required(document, "accounts", "an equity")}
    if wanted != "positions":
        return {wanted: _plain_records(document, name)}
    others = {}
    if isinstance(document, dict) and "positions" in document:
        listed_apart = [table for table in tables if table != wanted and table in document]
        others = {table: _plain_records(document.pop(table), name) for table in listed_apart}
    positions = _Positions(name, options).required(document, "positions", "a symbol and a size")
    balances = _Balances(name, options, may_be_margin=False)
    if "accounts" not in others and not any(balances.is_wanted(position, {}) for position in positions):
        accounts = balances.found(document)
        if accounts:
            others["accounts"] = accounts
    return {wanted: positions, **others}


def _plain_records(node: Any, name: str) -> list[Record]:
    if not isinstance(node, list) or not all(isinstance(record, dict) for record in node):
        raise InputError(f"{name}: a table in JSON must be a list of records, one for each row.")
    return node


class _OfAnAccount(Unwrapper):
    """Finds records, and hands down to each the account and the equity that stand above it."""

    def __init__(self, place: str, options: TablesConfig) -> None:
        super().__init__(place)
        self._declarations = declarations_for(place, options.columns)
        self._meanings: dict[str, str] = {}
        self.accounts = spellings_of("account") | venues_headers("account")
        money = ("equity", "cross_equity", "margin")
        self.equities = spellings_of(*money) | venues_headers(*money)
        self.coins = _COINS | venues_headers("coin")
        self.sizes = _SIZES | venues_headers("size", "contracts")
        self._inherited = self.accounts | self.equities | _OF_A_GROUP

    def found(self, document: Any) -> list[Record]:
        found = list(self.records(document, {}))
        if not any(self.has(fields, {"equity"}) for fields, _ in found):
            found = [(fields, self._named_as_the_accounts(above)) for fields, above in found]
        return [self._joined(fields, above) for fields, above in found]

    def _named_as_the_accounts(self, above: Record) -> Record:
        """An equity that stands above the positions is the account's, and must not pass for an isolated one's."""
        return {
            ("account equity" if plain(field) == self.meaning(field) == "equity" else field): value
            for field, value in above.items()
        }

    def required(self, document: Any, what: str, needs: str) -> list[Record]:
        records = self.found(document)
        if not records:
            raise InputError(
                f"{self.place} holds no {what}: no record has {needs}. Name a field with --column FIELD=NAME."
            )
        return records

    def meaning(self, field: str) -> str:
        """Return the plain name of a field, or of what the user declared it to be."""
        if field not in self._meanings:
            self._meanings[field] = plain(declared_columns([field], self._declarations).get(0, field))
        return self._meanings[field]

    def has(self, record: Record, names: Collection[str]) -> bool:
        return any(self.meaning(field) in names for field in record)

    def fields_of(self, node: Record) -> Record:
        fields = super().fields_of(node)
        for venue in known_venues():
            if venue.wallets:
                fields |= {WALLET_PREFIX + currency: equity for currency, equity in venue.wallets(node).items()}
        return fields

    def handed_down(self, fields: Record, above: Record) -> Record:
        return above | {
            field: value
            for field, value in fields.items()
            if self.meaning(field) in self._inherited or field.startswith(WALLET_PREFIX)
        }

    def under_key(self, key: str, said: Record) -> Record | None:
        for field, pattern in _GROUPS.items():
            match = pattern.fullmatch(plain(key))
            if match:
                return said | {field: match[1]}
        may_name_an_account = plain(key) not in _ENVELOPES and not self.has(said, self.accounts | self.equities)
        return said | {_KEY: key} if may_name_an_account else said

    def _joined(self, fields: Record, above: Record) -> Record:
        """A key above a record is its account, unless the record has one, or the key is its symbol."""
        record = above | {field: value for field, value in fields.items() if value is not None or field not in above}
        for field in above.keys() & fields.keys():
            if self.meaning(field) in self.equities and record[field] != above[field]:
                record[f"account.{field}"] = above[field]
        key = record.pop(_KEY, None)
        if key is None or self.has(record, self.accounts):
            return record
        symbols = [str(value) for field, value in fields.items() if self.meaning(field) in self.coins]
        return record if any(map(key.startswith, symbols)) else {"account": key} | record


class _Positions(_OfAnAccount):
    """Finds the records that have a symbol and a size."""

    def is_wanted(self, fields: Record, above: Record) -> bool:
        """A venue's own name for a symbol counts only beside its signature, since it may be as common as 'name'."""
        return self.has(fields, self.sizes) and (self.has(fields, _COINS) or venue_of([*above, *fields]) is not None)

    def lacks(self, fields: Record) -> str | None:
        return "a symbol but no size" if self.has(fields, self.coins) else None


class _Balances(_OfAnAccount):
    """Finds the records that have an account's money."""

    def __init__(self, place: str, options: TablesConfig, *, may_be_margin: bool) -> None:
        super().__init__(place, options)
        self._wanted = self.equities if may_be_margin else self.equities - _OF_ONE_POSITION

    def is_wanted(self, fields: Record, above: Record) -> bool:
        return self.has(fields, self._wanted)

    def under_key(self, key: str, said: Record) -> Record | None:
        return None if key == "positions" else super().under_key(key, said)

    def lacks(self, fields: Record) -> str | None:
        return None
