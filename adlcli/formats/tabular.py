"""Input tables from CSV, workbooks and Parquet, recognised by their columns: ours, Reservoir's, Allium's, Binance's."""

import re
from collections.abc import Callable

import numpy as np
import polars as pl

from adlcli.arrays import Floats, Ints
from adlcli.errors import InputError
from adlcli.formats.collection import Collection
from adlcli.formats.fills import NOT_MAIN_PERPS, compact
from adlcli.formats.schema import HOUR_MS, addresses, conform, is_main_perp
from adlcli.tables.columns import plain
from adlcli.tables.table import Table

BINANCE_FILE = re.compile(r"(?P<symbol>[A-Z0-9]+USDT)-\d+[mhd]-\d{4}-\d\d(?:-\d\d)?\.[^/\\]*$")
BINANCE_SYMBOL = "binance-symbol"  # the source of bars whose coin is still Binance's symbol
_SNAPSHOT_FILE = re.compile(r"(?P<block>\d{6,12})_(?P<time>1\d{12})\.[^/\\]*$")
_MAIN_DEX = "hyperliquid"


def _coins(table: Table) -> pl.Series:
    return table.text("coin").str.strip_prefix(f"{_MAIN_DEX}:")


def _main_dex(table: Table, name: str, what: str, into: Collection) -> Table:
    keep = np.ones(len(table), dtype=bool)
    if table.has("dex"):
        keep &= (
            table.text("dex", required=False).str.to_lowercase().is_in([_MAIN_DEX, "main"]).fill_null(True).to_numpy()
        )
    if table.has("coin"):
        coins = _coins(table)
        keep &= coins.is_in([coin for coin in coins.unique() if is_main_perp(coin)]).to_numpy()
    into.count(name, what, int((~keep).sum()))
    return table if keep.all() else table.where(keep)


def _optional_text(table: Table, column: str) -> pl.Series:
    return table.text(column, required=False) if table.has(column) else pl.Series([None] * len(table), dtype=pl.String)


def _fills(table: Table, into: Collection) -> str:
    table = _main_dex(table, "fills", NOT_MAIN_PERPS, into)
    has_side = "side" in map(plain, table.headers)  # `direction` is a side in a book, but not here
    size = table.signed_sizes() if has_side else table.numbers("size")
    if not has_side:
        selling = table.text("direction").is_in(["Open Short", "Close Long"]).to_numpy()
        table.refuse(selling & (size > 0), "size", "is a sale, so it must be negative. Sign it, or add a side column.")
    columns = {
        "time": table.times("time"),
        "user": addresses(table.text("user")),
        "coin": _coins(table),
        "price": table.numbers("price", positive=True),
        "size": size,
        "start_position": table.numbers("start_position"),
        "fee": np.nan_to_num(table.numbers("fee", required=False)),
        "direction": table.text("direction"),
        "trade_id": _optional_text(table, "trade_id").cast(pl.Int64, strict=False).fill_null(0),
        "liquidated_user": addresses(_optional_text(table, "liquidated_user")),
        "liquidation_mark_px": _positive_or_unknown(table, "liquidation_mark"),
        "liquidation_method": _optional_text(table, "liquidation_method"),
    }
    into.add("fills", table.name, compact(conform("fills", columns)))
    return "fills"


def _positive_or_unknown(table: Table, column: str) -> Floats:
    values = table.numbers(column, required=False)
    return np.where(values > 0, values, np.nan)


def _snapshot_times(table: Table) -> Ints:
    # A forward-filled row has two times. The later one cannot let a later state pass for an earlier.
    if columns := [column for column in ("time", "last_activity") if table.has(column)]:
        return np.max([table.times(column) for column in columns], axis=0)
    if named := _SNAPSHOT_FILE.search(table.name):
        return np.full(len(table), int(named["time"]))
    raise InputError(
        f"{table.name} is a snapshot without a time. Add a 'time' column, or end its name in _BLOCK_MILLISECONDS. "
        "If it is part of a book, pass its folder to --book instead."
    )


def _account_values(table: Table, users: pl.Series, time: Ints) -> pl.DataFrame:
    named = _SNAPSHOT_FILE.search(table.name)
    columns = {"time": time, "user": users, "account_value": table.numbers("equity")}
    block = pl.when(pl.col("time") == int(named["time"])).then(int(named["block"])) if named else pl.lit(None)
    return conform("snapshot_accounts", pl.DataFrame(columns).with_columns(block=block))


def _accounts(table: Table, into: Collection) -> str:
    table = _main_dex(table, "snapshot_accounts", "Account values on other dexes left out", into)
    users, time = addresses(table.text("user")), _snapshot_times(table)
    table.require_unique([users, pl.Series(time)], "account value")
    pooled = _optional_text(table, "account_mode").str.contains("(?i)unified|portfolio").sum()
    into.count(
        "snapshot_accounts", "Accounts whose collateral is in spot, so that their equity is understated", int(pooled)
    )
    into.add("snapshot_accounts", table.name, _account_values(table, users, time))
    return "snapshot_accounts"


def _marks_of_positions(table: Table, size: Floats, entry: Floats) -> Floats:
    """The mark that the snapshot valued each position at, without which its cash cannot be told from its profit."""
    with np.errstate(divide="ignore", invalid="ignore"):
        from_value = np.abs(table.numbers("notional", required=False) / size)
        from_profit = entry + table.numbers("unrealized_pnl", required=False) / size
    mark = table.numbers("price", required=False)
    table.refuse((mark <= 0) & (size != 0), "price", "must be above zero. Correct it.")
    for other in (from_value, from_profit):
        mark = np.where(np.isnan(mark) & (other > 0), other, mark)
    table.refuse(np.isnan(mark) & (size != 0), "size", "has no price. Give its mark_price or its position_value.")
    return np.where(size == 0, np.nan, mark)


def _positions(table: Table, into: Collection) -> str:
    name = "snapshot_positions"
    table = _main_dex(table, name, "Positions on other dexes left out", into)
    if table.has("is_tombstone"):
        closed = table.text("is_tombstone", required=False).is_not_null().to_numpy().copy()
        closed[closed] = table.where(closed.copy()).flags("is_tombstone")
        ended, table = table.where(closed), table.where(~closed)
        keys = {"time": _snapshot_times(ended), "user": addresses(ended.text("user")), "coin": _coins(ended)}
        marks = pl.DataFrame(keys).with_columns(size=0.0, is_isolated=False, is_tombstone=True)
        into.add(name, table.name, conform(name, marks.unique(maintain_order=True)))
        into.count(name, "Tombstone rows, which end a position's baseline", len(ended))
    users, coins, time = addresses(table.text("user")), _coins(table), _snapshot_times(table)
    size, entry = table.signed_sizes(), _positive_or_unknown(table, "entry_price")
    keys_of_rows = [users, coins, pl.Series(time)]
    if not table.has("last_activity"):  # Allium's daily table repeats a position for as long as it is unchanged
        table.require_unique(keys_of_rows, "position")
    first = table.require_agreement(keys_of_rows, "size", size)
    isolated = np.zeros(len(table), dtype=bool)
    if table.has("is_cross"):
        isolated = ~table.flags("is_cross")
    elif table.has("leverage_type"):
        isolated = table.choice("leverage_type", {"cross": 0.0, "isolated": 1.0}, "cross or isolated") > 0
    elif table.has("is_isolated"):
        isolated = table.flags("is_isolated")
    else:
        into.count(name, "Positions taken as cross, since their table names no margin mode", len(table))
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
    } | {column: _positive_or_unknown(table, column) for column in ("leverage", "max_leverage", "liquidation_price")}
    into.add(name, table.name, conform(name, columns).filter(first))
    if table.has("equity"):  # stands in where no table of account values comes with it
        cross = ~isolated & ~np.isnan(table.numbers("equity", required=False))
        values = _account_values(table.where(cross), users.filter(cross), time[cross])
        into.add("account_values_beside_positions", table.name, values.unique(maintain_order=True))
    return name


def _candles(table: Table, into: Collection) -> str:
    symbol = None if table.has("coin") else BINANCE_FILE.search(table.name)
    coins = pl.Series([symbol["symbol"]] * len(table), dtype=pl.String) if symbol else _coins(table)
    if table.has("close_time"):
        ends = -(-table.times("close_time") // 1000) * 1000  # the exchanges stamp a bar's last millisecond
    else:
        opens = pl.DataFrame({"coin": coins, "time": table.times("open_time")})
        gaps = pl.col("time").unique().sort().diff().min()
        shortest = opens.group_by("coin").agg(gaps)["time"].min() or HOUR_MS
        length = pl.when(pl.len().over("coin") >= 10).then(gaps.over("coin")).fill_null(shortest)
        ends = opens.select(pl.col("time") + length).to_series().to_numpy()
    close = table.numbers("close", positive=True)
    first = table.require_agreement([coins, pl.Series(ends)], "close", close)
    bars = pl.DataFrame({"close_time": ends, "coin": coins, "close": close}).filter(first)
    into.add(
        "candles",
        table.name,
        conform("candles", bars.with_columns(source=pl.lit(BINANCE_SYMBOL if symbol else "file"))),
    )
    return "candles"


def _marks(table: Table, into: Collection) -> str:
    table = _main_dex(table, "marks", "Marks of other dexes left out", into)
    if table.has("oracle_px"):  # asset_ctxs goes on listing a delisted coin
        priced = table.numbers("price", required=False) > 0
        into.count("marks", "asset_ctxs rows without a mark left out", int((~priced).sum()))
        table = table.where(priced)
    coins, time, price = _coins(table), table.times("time"), table.numbers("price", positive=True)
    first = table.require_agreement([coins, pl.Series(time)], "price", price)
    into.add("marks", table.name, conform("marks", {"time": time, "coin": coins, "price": price}).filter(first))
    return "marks"


def _lots(table: Table, into: Collection) -> str:
    table.require_unique([_coins(table)], "coin")
    lots = table.numbers("lot_size", required=False, positive=True)
    columns = {"coin": _coins(table), "lot_size": lots, "max_leverage": _positive_or_unknown(table, "max_leverage")}
    into.add("lots", table.name, conform("lots", columns))
    return "lots"


# The first set of columns that a table has decides what it is.
_KINDS: list[tuple[tuple[str, ...], Callable[[Table, Collection], str]]] = [
    (("user", "coin", "start_position"), _fills),
    (("user", "coin", "size"), _positions),
    (("user", "equity"), _accounts),
    (("open_time", "close"), _candles),
    (("close_time", "close"), _candles),
    (("time", "coin", "price"), _marks),
    (("coin", "lot_size"), _lots),
]


def read_table(table: Table, into: Collection) -> bool:
    """Whether the table is of a known kind."""
    for columns, reader in _KINDS:
        if not table.has(*columns) or (reader is _marks and table.has("size")):
            continue
        if not len(table):  # it would replace a stored table with nothing
            into.note("", f"Skipped {table.name}, which has no rows.")
            return True
        if reader is _positions and table.has("trade_id"):  # trades, which must not pass for positions
            reader = _fills
        into.note(reader(table, into), *table.notes)
        return True
    return False
