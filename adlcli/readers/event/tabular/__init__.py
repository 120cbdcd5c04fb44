"""Tables from CSV, workbooks, Parquet and flat JSON, recognised by their columns. Each kind has a module."""

from dataclasses import replace

import polars as pl

from adlcli.core.errors import InputError
from adlcli.core.text import listed
from adlcli.readers.event.collection import Collection, Unread
from adlcli.readers.event.origin import USER_KEYS, Origin, stated_user
from adlcli.readers.event.tabular import candles, fills, markets, payments, positions, web_app
from adlcli.readers.event.tabular.ignored import account_for_ignored
from adlcli.readers.event.tabular.kind import Kind
from adlcli.readers.event.tabular.nested import flattened
from adlcli.tables.clocks import with_one_time
from adlcli.tables.columns import KNOWN, plain
from adlcli.tables.table import Table
from adlcli.tables.zones import refuse_local_times

# The first that fits decides what a table is.
KINDS: list[Kind] = [
    fills.FILLS,
    payments.STORED_CASH,
    payments.LEDGER,
    payments.FUNDING,
    positions.POSITIONS,
    positions.ACCOUNTS,
    candles.BY_CLOSE_TIME,
    candles.BY_OPEN_TIME,
    markets.MARKS,
    markets.MARGIN_TIERS,
    markets.LOTS,
    markets.UNIVERSE,
]
_USER_SPELLINGS = dict.fromkeys(USER_KEYS, "user")
HEADERS = KNOWN | {*USER_KEYS, *"tcsi", "delta", "hash", "assetpositions", "marginsummary", "name", "response"}
HEADERS |= {"open", "high", "low", "volume", "info"}
HEADERS |= {plain(name) for kind in KINDS for name in (*kind.needs, *kind.spellings)}


def _with_address_as_user(table: Table) -> Table:
    """Where one column has a nickname and another the address, the address is what other files know the user by."""
    found = [index for index, header in enumerate(table.headers) if plain(header) in USER_KEYS]
    if len(found) < 2 or table.is_declared("user"):
        return table
    texts = {index: table.columns[index] for index in found if table.columns[index].dtype == pl.String}
    addresses = [index for index, cells in texts.items() if cells.str.contains("^0[xX][0-9a-fA-F]{40}$").all()]
    addresses = [index for index in addresses if not texts[index].has_nulls()]
    if len(addresses) != 1 or any(
        cells.str.contains("0[xX]").any() for n, cells in texts.items() if n not in addresses
    ):
        return table
    headers = list(table.headers)
    for index in found:
        headers[index] = "address" if index in addresses else f"{headers[index]} (a nickname)"
    return replace(table, headers=headers)


def _respelled(table: Table, kind: Kind) -> Table:
    table = kind.prepare(table) if kind.prepare else table
    spellings = {**(_USER_SPELLINGS if "user" in kind.takes else {}), **kind.spellings}
    lacking = {name for name in set(spellings.values()) if not table.has(name)}
    headers = [spellings[plain(each)] if spellings.get(plain(each)) in lacking else each for each in table.headers]
    return replace(table, headers=headers)


def _lacking(table: Table, kind: Kind, origin: Origin, into: Collection) -> list[str]:
    lacking = [name for name in kind.needs if not table.has(name)]
    if kind.needs_a_user and not table.has("user") and not stated_user(origin, into):
        lacking.append("user")
    return lacking


def read_table(table: Table, origin: Origin, into: Collection) -> bool:
    """Read the table, and return whether it is of a known kind. If it is not, `into.unread` says why."""
    refuse_local_times(table)
    table, near_misses = _with_address_as_user(with_one_time(flattened(table))), []
    for kind in KINDS:
        seen = _respelled(table, kind)
        if not kind.accepts(seen):
            continue
        lacking = _lacking(seen, kind, origin, into)
        if lacking:
            near_misses.append((kind, lacking))
        elif not len(table):  # it would replace a stored table with nothing
            into.note("", f"Skipped {table.name}, which has no rows.")
            return True
        else:
            account_for_ignored(seen, kind, origin, into)
            kind.read(seen, origin, into)
            into.note(kind.gives, *seen.notes)
            return True
    into.unread.append(web_app.explain(table) or _explain(table, near_misses))
    return False


def _explain(table: Table, near_misses: list[tuple[Kind, list[str]]]) -> Unread:
    def distance(near_miss: tuple[Kind, list[str]]) -> float:
        kind, lacking = near_miss
        seen = _respelled(table, kind)
        return len(lacking) - 1.5 * sum(map(seen.has, kind.needs)) - sum(map(seen.has, kind.takes)) / 2

    as_fills = _respelled(table, fills.FILLS)
    holds_trades = as_fills.has("coin", "size", "price") and fills.sign_of_trades(as_fills)
    kind, lacking = near_misses[0] if holds_trades else min(near_misses, key=distance)
    lacks = f"lacks {listed([repr(name) for name in lacking])}"
    fix = "If a column has another name, pass --column HEADER=NAME."
    if "user" in lacking:
        fix += " One user's file needs the address in its name, or --user."
    if not holds_trades:
        has = listed([header[:40] for header in table.headers if header], 15)
        return Unread(table.name, f"is nearest to a table of {kind.title}, but {lacks}; it has {has}. {fix}")
    if lacking == ["direction"]:
        fix = f"direction is the API's dir, by which an ADL fill is known. {fix}"
    if "start_position" in lacking:
        fix = f"{fills.WHERE_TO_GET_START} {fix}"
    reason = f"looks like trades ({holds_trades}), but as fills it {lacks}. {fix}"
    if as_fills.has("user"):
        raise InputError(f"{table.name} {reason}")
    return Unread(table.name, reason, stands_for="fills")
