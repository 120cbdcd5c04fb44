"""Whole JSON documents: the API's replies, and snapshots saved as JSON."""

import re
from collections.abc import Callable
from pathlib import PurePath
from typing import Annotated, Any

import msgspec
import polars as pl
from msgspec import Meta, Struct

from adlcli import limits
from adlcli.config import TablesConfig
from adlcli.errors import InputError
from adlcli.formats.collection import Collection
from adlcli.formats.decoding import Amount, Count, Name, Price, Time, Unsigned, parse
from adlcli.formats.fills import Fill, FillColumns, add_fills
from adlcli.formats.ledger import Delta, cash_frame, cash_rows
from adlcli.formats.schema import conform, is_main_perp
from adlcli.formats.tabular import read_table
from adlcli.formats.tape import read_tape
from adlcli.tables.reader import table_of
from adlcli.tables.table import Table


class _Slice(Struct):
    fill: Fill


class _Entry(Struct):
    time: Time
    delta: Delta


class _Bar(Struct):
    last_ms: Time = msgspec.field(name="T")
    coin: Name = msgspec.field(name="s")
    interval: str = msgspec.field(name="i")
    close: Price = msgspec.field(name="c")


class _Asset(Struct, rename="camel"):
    name: Name
    sz_decimals: Annotated[int, Meta(ge=0, le=12)]
    max_leverage: Price | None = None
    margin_table_id: Count | None = None


class _Tier(Struct, rename="camel"):
    lower_bound: Unsigned
    max_leverage: Price


class _MarginTable(Struct, rename="camel"):
    margin_tiers: list[_Tier]


class _Meta(Struct, rename="camel"):
    universe: list[_Asset]
    margin_tables: list[tuple[Count, _MarginTable]] = []


class _Leverage(Struct):
    type: str
    value: Price


class _Position(Struct, rename="camel"):
    coin: Name
    szi: Amount
    position_value: Unsigned
    margin_used: Amount
    leverage: _Leverage
    entry_px: Price | None = None
    liquidation_px: Amount | None = None
    max_leverage: Price | None = None


class _Held(Struct):
    position: _Position


class _Summary(Struct, rename="camel"):
    account_value: Amount


class _State(Struct, rename="camel"):
    margin_summary: _Summary
    asset_positions: list[_Held]
    time: Time


class _Market(Struct):
    market_name: str
    positions: list[dict[str, Any]]


def _user_of(name: str, table: str, into: Collection) -> str:
    """A reply does not say whose it is."""
    if found := re.findall(r"0x[0-9a-fA-F]{40}", name):
        return str(found[-1]).lower()
    user = PurePath(name).name.split(".")[0]
    into.note(table, f"{PurePath(name).name} has no address in its name, so its user is called '{user}'.")
    return user


def _one_users_fills(name: str, fills: list[Fill], into: Collection) -> None:
    columns = FillColumns()
    columns.add([_user_of(name, "fills", into)] * len(fills), fills)
    add_fills(name, columns.frame(None, lambda row: f"{name}, fill {row + 1}"), len(fills), into)


def _fills(name: str, content: bytes, into: Collection) -> None:
    _one_users_fills(name, parse(content, list[Fill], name), into)


def _slices(name: str, content: bytes, into: Collection) -> None:
    _one_users_fills(name, [entry.fill for entry in parse(content, list[_Slice], name)], into)


def _ledger(name: str, content: bytes, into: Collection) -> None:
    user = _user_of(name, "cash", into)
    rows = [
        row
        for number, entry in enumerate(parse(content, list[_Entry], name), 1)
        for row in cash_rows(entry.delta, [user], entry.time, None, f"{name}, entry {number}", into)
    ]
    # The other side of a transfer has it in its own reply.
    into.add("cash", name, cash_frame([row for row in rows if row[1] == user]))


def _candles(name: str, content: bytes, into: Collection) -> None:
    bars = parse(content, list[_Bar], name)
    rows = [(bar.last_ms + 1, bar.coin, bar.close, f"hyperliquid-{bar.interval}") for bar in bars]
    into.add("candles", name, pl.DataFrame(rows, schema=conform("candles").schema, orient="row"))


def _meta(name: str, content: bytes, into: Collection) -> None:
    meta = parse(content, _Meta | tuple[_Meta, msgspec.Raw], name)
    meta = meta[0] if isinstance(meta, tuple) else meta
    assets, tables, tiers = meta.universe, dict(meta.margin_tables), []
    for asset in assets:
        if asset.margin_table_id in tables:
            tiers += [(asset.name, t.lower_bound, t.max_leverage) for t in tables[asset.margin_table_id].margin_tiers]
        elif asset.margin_table_id and asset.margin_table_id < 50:
            tiers.append((asset.name, 0.0, float(asset.margin_table_id)))
    if tiers:
        into.add("margin_tiers", name, pl.DataFrame(tiers, schema=conform("margin_tiers").schema, orient="row"))
    rows = [(asset.name, float(f"1e-{asset.sz_decimals}"), asset.max_leverage) for asset in assets]
    into.add("lots", name, pl.DataFrame(rows, schema=conform("lots").schema, orient="row"))


def _state(name: str, content: bytes, into: Collection) -> None:
    state, user = parse(content, _State, name), _user_of(name, "snapshot_accounts", into)
    held = [entry.position for entry in state.asset_positions if entry.position.szi]
    if not all(is_main_perp(position.coin) for position in held):
        into.count("snapshot_accounts", "clearinghouseState replies of other dexes left out")
        return
    if len({position.coin for position in held}) < len(held) or not all(position.position_value for position in held):
        raise InputError(f"{name} repeats a coin, or has a position with no value. Save the reply again.")
    account = {"time": [state.time], "user": [user], "account_value": [state.margin_summary.account_value]}
    positions = [
        {
            "time": state.time,
            "user": user,
            "coin": position.coin,
            "size": position.szi,
            "entry_price": position.entry_px,
            "mark_price": position.position_value / abs(position.szi),
            "is_isolated": position.leverage.type == "isolated",
            "leverage": position.leverage.value,
            "max_leverage": position.max_leverage,
            "liquidation_price": position.liquidation_px,
            "margin_used": position.margin_used,
            "is_tombstone": False,
        }
        for position in held
    ]
    into.add("snapshot_accounts", name, conform("snapshot_accounts", account))
    into.add("snapshot_positions", name, pl.DataFrame(positions, schema=conform("snapshot_positions").schema))
    into.current_states.append((user, state.time))


def _tape_in_one_array(name: str, content: bytes, into: Collection) -> None:
    read_tape(name, parse(content, list[msgspec.Raw], name), into, unit="entry")


# The first pattern that matches the start of a document decides what it is.
_READERS: list[tuple[bytes, Callable[[str, bytes, Collection], None]]] = [
    (rb'^\s*\[\s*\[\s*"|"block_number"\s*:[^\[]*"events"', _tape_in_one_array),
    (rb'"(?:assetPositions|marginSummary)"\s*:', _state),
    (rb'"(?:universe|marginTables)"\s*:', _meta),
    (rb'"fill"\s*:', _slices),
    (rb'"startPosition"\s*:', _fills),
    (rb'"delta"\s*:', _ledger),
    (rb'"T"\s*:', _candles),
]


_PLAIN_TYPES = {str: pl.String(), float: pl.Float64(), int: pl.Int64(), bool: pl.Boolean()}


def _records_table(name: str, records: list[dict[str, Any]], options: TablesConfig) -> Table:
    headers = list(dict.fromkeys(key for keys in dict.fromkeys(map(tuple, records)) for key in keys))
    limits.require_at_most(len(headers), limits.COINS, f"{name}: the number of fields", "Is it a table?")
    columns = {}
    for header in headers:
        values = [record.get(header) for record in records]
        kinds = set(map(type, values)) - {type(None)}
        if (
            len(kinds) > 1
            or not kinds <= _PLAIN_TYPES.keys()
            or (int in kinds and max(filter(None, values), key=abs, default=0).bit_length() > 63)
        ):
            values = [None if value is None or isinstance(value, list | dict) else str(value) for value in values]
            kinds = {str}
        columns[header] = pl.Series(values, dtype=_PLAIN_TYPES[kinds.pop() if kinds else str])
    return table_of(columns, name, msgspec.structs.replace(options, decimal="point"))


def read_document(name: str, content: bytes, options: TablesConfig, into: Collection) -> bool:
    """Whether the document, which must be valid JSON or JSON lines, is of a known kind."""
    start = content[: 1 << 16]
    for pattern, reader in _READERS:
        if re.search(pattern, start):
            reader(name, content, into)
            return True
    if re.search(rb'"(?:market_name|positions)"\s*:', start) and start.lstrip().startswith(b"["):
        markets = parse(content, list[_Market], name)
        records = [held | {"coin": market.market_name} for market in markets for held in market.positions]
    elif re.match(rb"\s*\{[^\n]*\}\s*\n\s*\{", start):
        lines = enumerate(content.splitlines(), 1)
        records = [parse(line, dict[str, Any], f"{name}, line {number}") for number, line in lines if line.strip()]
    else:
        records = parse(content, Any, name)
    if records == []:  # the API's reply for an address with nothing to report
        return True
    if not (isinstance(records, list) and all(isinstance(record, dict) for record in records)):
        return False
    return read_table(_records_table(name, records, options), into)
