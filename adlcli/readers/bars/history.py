"""A user's price history, from any table of bars, as it was known at some time."""

import re
import shlex
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from adlcli.core.arrays import Ints
from adlcli.core.config import TablesConfig
from adlcli.core.errors import InputError
from adlcli.core.text import counted, iso_time, listed
from adlcli.readers.bars.times import DAY_MS, closing_times, on_hourly_grid
from adlcli.readers.book.replies import is_json, json_tables
from adlcli.risk.history import History
from adlcli.tables.columns import plain
from adlcli.tables.packing import Member
from adlcli.tables.reader import only_table, read_one_file, table_of, tables_in
from adlcli.tables.table import Table

Moment = str | int | date | None
_QUOTE = r"[-_/ ]?(?:USDT?|USDC|PERP)(?:[-_:.]?(?:PERP|SWAP|USDT|USDC|P))?"
_CLOSE = r"(?:[-_. ]?(?:close|price))?"
_UNNAMED_INDEX = ("", "index", "__index_level_0__", "Unnamed: 0")
_ONE_LETTER = {"t": "open_time", "T": "close_time", "s": "coin", "c": "close"}


def read_history(source: Any, coins: tuple[str, ...], at: Moment, options: TablesConfig) -> History:
    """`source` is a path or a data frame, long or with a column per coin. Nothing closed after `at` is looked at."""
    table, cutoff = _table(source, coins, options), _epoch_ms(at, options)
    if not len(table):
        raise InputError(f"{table.name} has no rows. Give a time, a coin and a close per bar.")
    notes: list[str] = []
    table = _with_one_letter_headers_read(table, coins)
    read = _long_bars if table.has("coin") else _wide_bars
    bars = read(table, coins, cutoff, notes)
    if bars.is_empty():
        by_then = "" if cutoff is None else f" closed by {iso_time(cutoff)}. Give a later --at"
        raise InputError(f"{table.name} has no bar of the book's coins{by_then}.")
    repeats = _repeats(bars, len(coins))
    if repeats:
        notes.append(f"The history repeats {counted(repeats, 'bar')}; each counts once.")
    closes, end = on_hourly_grid(bars, len(coins), table.name)
    history = History(coins=coins, closes=closes, end=end, notes=(*table.notes, *notes))
    if history.bar_hours > 24:
        raise InputError(f"{table.name} has bars {history.bar_hours} hours apart. Give daily bars or shorter ones.")
    if cutoff is not None and cutoff - end > DAY_MS:
        raise InputError(
            f"{table.name}: the last bar before --at {iso_time(cutoff)} closed at {iso_time(end)}, over a day earlier. "
            "Give newer bars, or an earlier --at."
        )
    return history


def _table(source: Any, coins: tuple[str, ...], options: TablesConfig) -> Table:
    if not isinstance(source, str | Path):
        if hasattr(source, "iloc") and source.index.dtype.kind == "M" and source.index.name is None:
            source = source.rename_axis("time")
        return table_of(source, "history", options)
    path = Path(source).expanduser()
    if not path.exists() or path.is_dir():
        raise InputError(f"--history {source} is no file. Give a table of bars, such as prices.csv.")

    def read(member: Member) -> dict[str, Table]:
        if is_json(member.head):
            return json_tables(member, options, wanted="history", tables=())
        return tables_in(member, options, [*coins, *_ONE_LETTER])

    return only_table(read_one_file(path, read), str(path))


def _with_one_letter_headers_read(table: Table, coins: tuple[str, ...]) -> Table:
    """Hyperliquid's candles: `t` opens a bar, `T` ends it, `s` is the coin and `c` the close. T and S are coins too."""
    if not {"t", "c"} <= set(table.headers) - set(coins):
        return table
    return replace(table, headers=[_ONE_LETTER.get(header, header) for header in table.headers])


def _repeats(bars: pl.DataFrame, coins: int) -> int:
    return len(bars) - (bars["time"] * coins + bars["coin"]).n_unique()


def _epoch_ms(at: Moment, options: TablesConfig) -> int | None:
    if at is None:
        return None
    try:
        text = at.isoformat() if isinstance(at, date) else str(at)
        return int(table_of({"time": [text]}, "--at", options).times("time")[0])
    except InputError:
        raise InputError(f"--at is '{str(at)[:60]}', which is no clear time. Write it as 2025-10-10T21:16Z.") from None


def _names_in_history(names: list[str], coins: tuple[str, ...], table: Table, notes: list[str]) -> dict[str, int]:
    """The book's coin for each name that stands for one: as written, in another case, or as a pair such as BTCUSDT."""
    found, renamed = {}, []
    for index, coin in enumerate(coins):
        if coin in names:
            found[coin] = index
            continue
        pattern = re.compile(f"{re.escape(coin)}(?:{_QUOTE})?{_CLOSE}", re.IGNORECASE)
        near = [name for name in names if name not in coins and pattern.fullmatch(name)]
        if len(near) > 1:
            raise InputError(f"{table.name}: {listed(near)} could each be the coin {coin}. Keep or rename one.")
        if near:
            found[near[0]] = index
            renamed.append(f"{near[0]} as {coin}")
    if not found:
        raise InputError(
            f"{table.name} has none of the book's coins ({listed(list(coins))}); it has {listed(names)}. "
            "Give the columns time, coin and close, or a time and a column per coin."
        )
    if renamed:
        notes.append(f"In the history, read {listed(renamed)}.")
    return found


def _long_bars(table: Table, coins: tuple[str, ...], cutoff: int | None, notes: list[str]) -> pl.DataFrame:
    names = table.text("coin")
    time = _close_times(table, names.rank("dense").cast(pl.Int64).to_numpy(), notes)
    if cutoff is not None:
        # Before names are matched, so that a coin listed later leaves no trace.
        known = time <= cutoff
        table, names, time = table.where(known), names.filter(known), time[known]
    if not len(table):
        return pl.DataFrame()
    distinct = names.unique().sort().to_list()
    index_of = _names_in_history(distinct, coins, table, notes)
    others = [name for name in distinct if name not in index_of]
    if others:
        notes.append(f"Left out the history's {counted(len(others), 'coin')} that the book lacks: {listed(others)}.")
    coin = names.replace_strict(index_of, default=-1, return_dtype=pl.Int64).to_numpy()
    held = coin >= 0
    table, coin, time = table.where(held), coin[held], time[held]
    column = "price" if table.has("price") and not table.has("close") else "close"
    table.index(column)  # its absence is an error, though a cell may be empty
    close = table.numbers(column, required=False, positive=True)
    given = np.isfinite(close)
    if not given.all():
        notes.append(f"The history has {counted((~given).sum(), 'row')} without a close.")
    bars = pl.DataFrame({"coin": coin, "time": time, "close": close}).filter(given)
    if _repeats(bars, len(coins)):
        table = table.where(given)
        table.require_agreement([table.text("coin"), _written(bars["time"])], column, close[given])
    return bars


def _wide_bars(table: Table, coins: tuple[str, ...], cutoff: int | None, notes: list[str]) -> pl.DataFrame:
    names = [name or "" for name in table.names]
    if len(coins) == 1 and coins[0] not in names and table.has("close"):
        index_of = {names[table.index("close")]: 0}
        notes.append(f"The history names no coin, so its closes are taken to be {coins[0]}'s.")
    else:
        index_of = _names_in_history(names, coins, table, notes)
    if table.headers[0] in _UNNAMED_INDEX and not (table.has("open_time") or table.has("close_time")):
        table.assume("open_time", table.headers[0])
    time = _close_times(table, np.zeros(len(table), dtype=np.int64), notes)
    if cutoff is not None:
        table, time = table.where(time <= cutoff), time[time <= cutoff]
    has_repeats = len(np.unique(time)) < len(time)
    parts = []
    for name, coin in index_of.items():
        if names.count(name) > 1:
            raise InputError(f"{table.name} has several columns named '{name}'. Keep one.")
        column = names.index(name)
        close = table.numbers(column, required=False, positive=True)
        bars = pl.DataFrame({"coin": np.full(len(time), coin), "time": time, "close": close}).filter(np.isfinite(close))
        if has_repeats:
            differs = bars.select(pl.col("close") != pl.col("close").first().over("time")).to_series()
            table.where(np.isfinite(close)).refuse(differs, column, "is a second close for its time. Keep one.")
        parts.append(bars)
    return pl.concat(parts)


def _written(times: pl.Series) -> pl.Series:
    return times.cast(pl.Datetime("ms"))


def _close_times(table: Table, series: Ints, notes: list[str]) -> Ints:
    """A time that is not said to be the close is taken as the open: the other guess would look a bar ahead."""
    if not (table.has("close_time") or table.has("open_time")):
        raise InputError(
            f"{table.name} has no open_time or close_time column; it has {listed(table.headers)}. "
            "Name one with --column HEADER=close_time."
        )
    times = table.times("close_time" if table.has("close_time") else "open_time")
    if table.has("close_time") or (times % 1000 == 999).all():  # exchanges stamp a bar's last millisecond
        return -(-times // 1000) * 1000
    header = table.header("open_time")
    if plain(header) != "opentime" and not table.is_declared("open_time"):
        fix = f"pass --column {shlex.quote(f'{header}=close_time')}" if header else "head it close_time"
        notes.append(f"The history's '{header}' is taken as when each bar opened. If it is when it closed, {fix}.")
    return closing_times(times, series)
