"""An event's candles, from any table that the reader of bars understands."""

from dataclasses import replace
from pathlib import PurePath

import polars as pl

from adlcli.core.errors import InputError
from adlcli.readers.bars.columns import CLOSE_TIME, OPEN_TIME, with_bar_columns
from adlcli.readers.bars.symbols import symbols_in_name
from adlcli.readers.bars.times import close_times, with_utc_times
from adlcli.readers.event.binance import BINANCE_FILE, BINANCE_SYMBOL
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.origin import Origin
from adlcli.readers.event.schema import conform
from adlcli.readers.event.tabular.kind import Kind, coins_of
from adlcli.tables.table import Table
from adlcli.tables.zones import ZONE_COLUMN


def _coin_in_name(table: Table, origin: Origin, into: Collection) -> str:
    if origin.coin:
        return origin.coin
    binance = BINANCE_FILE.search(table.name)
    if binance:
        return binance["symbol"]
    file = PurePath(origin.file)
    symbols = symbols_in_name(file)
    if len(symbols) != 1:
        raise InputError(f"{table.name} has bars, but no 'coin' column. Add one, or name the file as BTC-1h.csv.")
    into.note("candles", f"{file.name} has no coin column, so its bars are taken as those of {symbols[0]}.")
    return symbols[0]


def _read(table: Table, origin: Origin, into: Collection) -> None:
    table, source = with_utc_times(table), "file"
    if not len(table):
        return
    if table.has("coin"):
        coins = coins_of(table)
    else:
        coins = pl.repeat(_coin_in_name(table, origin, into), len(table), dtype=pl.String, eager=True)
        source = BINANCE_SYMBOL if coins[0].endswith("USDT") else source
    # Hindsight is scored at these very times, so a doubtful length is refused, where a history takes the longer.
    ends, _ = close_times(table, coins, regular=True)
    close = table.numbers("close", positive=True)
    first = table.require_agreement([coins, pl.Series(ends)], "close", close)
    bars = pl.DataFrame({"close_time": ends, "coin": coins, "close": close}).filter(first)
    into.add("candles", table.name, conform("candles", bars.with_columns(source=pl.lit(source))))


BY_OPEN_TIME = Kind(
    title="candles",
    gives="candles",
    needs=(OPEN_TIME, "close"),
    takes=("coin", "interval", ZONE_COLUMN),
    read=_read,
    prepare=with_bar_columns,
)
BY_CLOSE_TIME = replace(BY_OPEN_TIME, needs=(CLOSE_TIME, "close"))
