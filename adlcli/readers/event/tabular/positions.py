"""Snapshots as tables, of positions and of account values: ours, HyperReplay's, Reservoir's and Allium's."""

import re

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Floats, Ints
from adlcli.core.errors import InputError
from adlcli.core.text import counted, listed
from adlcli.readers.event.account_modes import mode_named
from adlcli.readers.event.collection import Collection, SeenState
from adlcli.readers.event.origin import Origin
from adlcli.readers.event.schema import ONE_BALANCE, PORTFOLIO_MARGIN, STANDARD, UNIFIED, USDC, conform
from adlcli.readers.event.tabular.fills import sign_of_trades
from adlcli.readers.event.tabular.kind import (
    Kind,
    coins_of,
    coins_with_dex,
    has_header,
    optional_text,
    positive_or_unknown,
    split_by_dex,
    users_of,
)
from adlcli.readers.event.tabular.payments import holds_funding
from adlcli.tables.table import Table

VALUES_BESIDE_POSITIONS = "account_values_beside_positions"  # They serve users without a value of their own.
_SNAPSHOT_FILE = re.compile(r"(?P<block>\d{6,12})_(?P<time>1\d{12})\.[^/\\]*$")
_NAME = "snapshot_positions"


def _snapshot_times(table: Table) -> Ints:
    # A forward-filled row has two times. The later one cannot let a later state pass for an earlier.
    columns = [column for column in ("time", "last_activity") if table.has(column)]
    if columns:
        return np.max([table.times(column) for column in columns], axis=0)
    named = _SNAPSHOT_FILE.search(table.name)
    if named:
        return np.full(len(table), int(named["time"]))
    raise InputError(
        f"{table.name} is a snapshot without a time. Add a 'time' column, or end its name in _BLOCK_MILLISECONDS. "
        "If it is part of a book, pass its folder to --book instead."
    )


def _modes(table: Table) -> pl.Series:
    """Read each row's account mode, or null if the table gives none that is known."""
    written = optional_text(table, "account_mode")
    if not table.has("account_mode") and table.has("is_unified"):
        is_unified = table.text("is_unified", required=False).str.contains("(?i)^(t|true|y|yes|1)$")
        written = is_unified.replace_strict({True: UNIFIED, False: STANDARD}, default=None, return_dtype=pl.String)
    known = {text: mode_named(text) for text in written.unique().drop_nulls()}
    return written.cast(pl.String).replace_strict(known, default=None, return_dtype=pl.String)


def _account_values(table: Table, users: pl.Series, time: Ints) -> pl.DataFrame:
    named = _SNAPSHOT_FILE.search(table.name)
    columns = {"time": time, "user": users, "account_value": table.numbers("equity"), "account_mode": _modes(table)}
    block = pl.when(pl.col("time") == int(named["time"])).then(int(named["block"])) if named else pl.lit(None)
    return conform("snapshot_accounts", pl.DataFrame(columns).with_columns(block=block))


def _with_portfolio_totals(table: Table, values: pl.DataFrame, into: Collection) -> pl.DataFrame:
    """A portfolio-margin account's value is its USDC alone, so its total is taken where the table has one."""
    is_portfolio = (values["account_mode"] == PORTFOLIO_MARGIN).fill_null(False)
    if not is_portfolio.any():
        return values
    total = pl.Series(table.numbers("pm_total_account_value", required=False), nan_to_null=True)
    without_total = int((is_portfolio & total.is_null()).sum())
    what = "Portfolio-margin accounts, whose value may lack their collateral in other tokens"
    into.count("snapshot_accounts", what, without_total)
    return values.with_columns(account_value=pl.coalesce(pl.when(is_portfolio).then(total), "account_value"))


def _note_holders_on_other_dexes(table: Table, origin: Origin, into: Collection) -> None:
    """From account values on other dexes, remember the unified users who hold positions there."""
    if not table.has("account_mode"):
        return
    long, short = (table.numbers(f"total_{side}_notional", required=False) for side in ("long", "short"))
    in_usdc = (optional_text(table, "collateral_token").str.to_uppercase() == USDC).fill_null(True)
    holding = _modes(table).is_in(ONE_BALANCE) & in_usdc & pl.Series((np.abs(long) > 0) | (np.abs(short) > 0))
    into.on_other_dexes.update(users_of(table, origin, "snapshot_accounts", into).filter(holding))


def _read_accounts(table: Table, origin: Origin, into: Collection) -> None:
    name = "snapshot_accounts"
    table, others = split_by_dex(table)
    into.count(name, "Account values on other dexes left out", len(others), is_routine=True)
    _note_holders_on_other_dexes(others, origin, into)
    users, time = users_of(table, origin, name, into), _snapshot_times(table)
    table.require_unique([users, pl.Series(time)], "account value")
    values = _account_values(table, users, time)
    unknown = optional_text(table, "account_mode").filter(values["account_mode"].is_null()).drop_nulls()
    modes = listed([mode[:40] for mode in unknown.unique().sort()])
    into.count(name, f"Accounts of the unknown mode {modes}, taken to have a perp balance of their own", len(unknown))
    into.add(name, table.name, _with_portfolio_totals(table, values, into))


def _marks_of_positions(table: Table, size: Floats, entry: Floats) -> Floats:
    """Find each position's mark in the snapshot, without which its cash cannot be told from its profit."""
    with np.errstate(divide="ignore", invalid="ignore"):
        from_value = np.abs(table.numbers("notional", required=False) / size)
        from_profit = entry + table.numbers("unrealized_pnl", required=False) / size
    mark = table.numbers("price", required=False)
    table.refuse((mark <= 0) & (size != 0), "price", "must be above zero. Correct it.")
    for other in (from_value, from_profit):
        mark = np.where(np.isnan(mark) & (other > 0), other, mark)
    table.refuse(np.isnan(mark) & (size != 0), "size", "has no price. Give its mark_price or its position_value.")
    return np.where(size == 0, np.nan, mark)


def _require_sizes_in_coins(table: Table, size: Floats, entry: Floats) -> None:
    """A size in dollars or in contracts shows where the position's value is there too."""
    with np.errstate(divide="ignore", invalid="ignore"):
        implied = np.abs(positive_or_unknown(table, "notional") / size)
        mark = positive_or_unknown(table, "price")
        far_from_mark, far_from_entry = (np.abs(np.log(implied / price)) > np.log(2) for price in (mark, entry))
    wrong = (size != 0) & far_from_mark & (far_from_entry | np.isnan(entry))
    if (np.abs(implied[size != 0] - 1) < 1e-3).all():
        wrong |= far_from_entry & np.isnan(mark)
    table.refuse(wrong, "size", "times its price is not the position's value. Give sizes in coins.")


def _without_tombstones(table: Table, origin: Origin, into: Collection) -> Table:
    closed = table.text("is_tombstone", required=False).is_not_null().to_numpy().copy()
    closed[closed] = table.where(closed.copy()).flags("is_tombstone")
    ended = table.where(closed)
    keys = {"time": _snapshot_times(ended), "user": users_of(ended, origin, _NAME, into), "coin": coins_of(ended)}
    marks = pl.DataFrame(keys).with_columns(size=0.0, is_isolated=False, is_tombstone=True)
    into.add(_NAME, table.name, conform(_NAME, marks.unique(maintain_order=True)))
    into.count(_NAME, "Tombstone rows, which end a position's baseline", len(ended))
    return table.where(~closed)


def _isolated(table: Table, into: Collection) -> Flags:
    if table.has("is_cross"):
        return ~table.flags("is_cross")
    if table.has("leverage_type"):
        return table.choice("leverage_type", {"cross": 0.0, "isolated": 1.0}, "cross or isolated") > 0
    if table.has("is_isolated"):
        return table.flags("is_isolated")
    into.count(_NAME, "Positions taken as cross, since their table names no margin mode", len(table))
    return np.zeros(len(table), dtype=bool)


def _add_account_values(table: Table, users: pl.Series, time: Ints, isolated: Flags, into: Collection) -> None:
    """Rows of clearinghouseState, known by their szi, each carry the whole account's value."""
    from_api = has_header(table, "szi") and table.has("margin_used")
    valued = (from_api | ~isolated) & ~np.isnan(table.numbers("equity", required=False))
    values = _account_values(table.where(valued), users.filter(valued), time[valued]).unique(maintain_order=True)
    into.add(VALUES_BESIDE_POSITIONS, table.name, values)
    if from_api:
        whose = values.select("user", "time").iter_rows()
        into.states += [SeenState(user=user, time=moment, place=table.name) for user, moment in whose]


def _add_other_positions(table: Table, origin: Origin, into: Collection) -> None:
    """A fault in these rows is noted and does not stop the run, since they matter to unified accounts alone."""
    try:
        size = table.signed_sizes()
        columns = {
            "time": _snapshot_times(table),
            "user": users_of(table, origin, _NAME, into),
            "coin": coins_with_dex(table),
            "size": size,
            "mark_price": _marks_of_positions(table, size, positive_or_unknown(table, "entry_price")),
        }
    except InputError as error:
        into.note(_NAME, f"Could not read {counted(len(table), 'position')} on other dexes. {error}")
        return
    rows = conform("other_positions", columns).unique(["user", "time", "coin"], keep="first", maintain_order=True)
    into.add("other_positions", table.name, rows.filter(pl.col("size") != 0))


def _read_positions(table: Table, origin: Origin, into: Collection) -> None:
    table, others = split_by_dex(table)
    into.count(_NAME, "Positions on other dexes left out", len(others), is_routine=True)
    if len(others):
        _add_other_positions(others, origin, into)
    if not len(table):
        return
    if table.has("is_tombstone"):
        table = _without_tombstones(table, origin, into)
    users, coins, time = users_of(table, origin, _NAME, into), coins_of(table), _snapshot_times(table)
    size, entry, isolated = table.signed_sizes(), positive_or_unknown(table, "entry_price"), _isolated(table, into)
    _require_sizes_in_coins(table, size, entry)
    keys = [users, coins, pl.Series(time)]
    if not table.has("last_activity"):  # Allium's daily table repeats a position for as long as it is unchanged
        table.require_unique(keys, "position", fix="Keep one. If the rows are trades, they need start_position.")
    first = table.require_agreement(keys, "size", size)
    columns = {
        "time": time,
        "user": users,
        "coin": coins,
        "size": size,
        "entry_price": entry,
        "mark_price": _marks_of_positions(table, size, entry),
        "is_isolated": isolated,
        "is_tombstone": np.zeros(len(table), dtype=bool),
        "margin_used": table.numbers("margin_used", required=False),
        "funding_pnl": table.numbers("funding_pnl", required=False),
    } | {column: positive_or_unknown(table, column) for column in ("leverage", "max_leverage", "liquidation_price")}
    into.add(_NAME, table.name, conform(_NAME, columns).filter(first))
    if table.has("account_mode"):
        stated = pl.DataFrame({"user": users, "mode": _modes(table)}).filter(pl.col("mode") != STANDARD)
        into.modes.update(stated.unique(maintain_order=True).iter_rows())
    if table.has("equity"):
        _add_account_values(table, users, time, isolated, into)


def _is_a_snapshot(table: Table) -> bool:
    return not (table.has("start_position") or sign_of_trades(table) or holds_funding(table))


_OF_ANY_SNAPSHOT = ("user", "time", "last_activity", "dex", "account_mode", "is_unified")
POSITIONS = Kind(
    title="positions",
    gives=_NAME,
    needs=("coin", "size"),
    takes=(
        *_OF_ANY_SNAPSHOT, "side", "price", "notional", "entry_price", "unrealized_pnl", "equity", "is_tombstone",
        "is_cross", "is_isolated", "leverage_type", "leverage", "max_leverage", "liquidation_price", "margin_used",
        "funding_pnl",
    ),
    read=_read_positions,
    accepts=_is_a_snapshot,
    needs_a_user=True,
)  # fmt: skip
ACCOUNTS = Kind(
    title="account values",
    gives="snapshot_accounts",
    needs=("equity",),
    takes=(*_OF_ANY_SNAPSHOT, "pm_total_account_value"),
    read=_read_accounts,
    accepts=lambda table: not table.has("coin", "size"),
    needs_a_user=True,
)
