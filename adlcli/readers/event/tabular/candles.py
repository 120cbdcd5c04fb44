"""Bars as a table: ours, Binance's, and the API's with their one-letter headers."""

import re
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import polars as pl

from adlcli.core.arrays import Ints
from adlcli.core.errors import InputError
from adlcli.readers.event.binance import BINANCE_FILE, BINANCE_SYMBOL
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.origin import TICKER, Origin
from adlcli.readers.event.schema import DAY_MS, HOUR_MS, MINUTE_MS, conform
from adlcli.readers.event.tabular.clocks import times_in
from adlcli.readers.event.tabular.kind import Kind, coins_of, has_header
from adlcli.tables.columns import plain
from adlcli.tables.table import Table

_UNITS = {"s": 1000, "m": MINUTE_MS, "min": MINUTE_MS, "h": HOUR_MS, "d": DAY_MS, "w": 7 * DAY_MS}
_NO_TICKERS = {"USD", "USDC", "USDT", "PERP", "OHLC", "OHLCV", "HL", "UTC", "CANDLES", "BARS", "DATA", "PRICES"}
_OPENS = re.compile(r"(?:start|begin)(?:time|ts)?(?:ms)?|open(?:time|ts|timestamp)(?:ms|utc)?|timeopen|topen")
_ENDS = re.compile(r"end(?:time|ts)?(?:ms)?|close(?:time|ts|timestamp)(?:ms|utc)?|timeclose|tclose")
_ENOUGH_BARS = 10  # for a coin's own spacing to give its bars' length
_RUN = 6  # so many equal, longer steps in a row are longer bars, not missing ones
_SAY_LENGTH = "Delete it, or give each bar's close_time or interval."


def _with_times_named(table: Table) -> Table:
    headers = list(table.headers)
    for name, spelling in (("open_time", _OPENS), ("close_time", _ENDS)):
        found = [index for index, header in enumerate(headers) if spelling.fullmatch(plain(header))]
        if found and not has_header(table, plain(name)):
            headers[found[0]] = name
    is_index = plain(headers[0]) in ("", "unnamed0", "index")  # as a data frame saves the times that index it
    if is_index and not replace(table, headers=headers).has("open_time") and times_in(table, 0) is not None:
        headers[0] = "open_time"
    return replace(table, headers=headers)


def _with_times_told_apart(table: Table) -> Table:
    """The API's `t` opens a bar and its `T` ends it, and a spreadsheet's user may have changed their case."""
    if table.has("open", "high", "low") and not table.has("close"):
        table = replace(table, headers=["close" if plain(each) == "price" else each for each in table.headers])
    if not (table.has("close") or has_header(table, "c")):
        return table
    table = _with_times_named(table)
    headers = list(table.headers)
    found = [index for index, header in enumerate(headers) if plain(header) == "t"]
    if not found:
        return table
    if len(found) == 2:
        opens, ends = (replace(table, headers=["time"], columns=[table.columns[n]]).times("time") for n in found)
        first, second = found if (opens <= ends).all() else found[::-1]
        headers[first], headers[second] = "open_time", "close_time"
    elif not has_header(table, "opentime"):
        headers[found[0]] = "open_time" if headers[found[0]] == "t" else "close_time"
    elif headers[found[0]] == "T":
        headers[found[0]] = "close_time"
    return replace(table, headers=headers)


def _tickers_in(file: PurePath) -> list[str]:
    """Words in capitals; else the word before a bar's length, as in sol_1h; else the folder's name."""
    stem = file.name.split(".")[0]
    in_capitals = re.split(r"[^A-Za-z0-9]+", stem)
    before_length = [word.upper() for word in re.findall(r"(?:^|[-_])([a-z]{2,8})[-_]\d{1,2}[mhd](?![a-z])", stem)]
    for words in (in_capitals, before_length, [file.parent.name]):
        tickers = [word for word in set(words) - _NO_TICKERS if TICKER.fullmatch(word)]
        if tickers:
            return tickers
    return []


def _coin_in_name(table: Table, origin: Origin, into: Collection) -> str:
    if origin.coin:
        return origin.coin
    binance = BINANCE_FILE.search(table.name)
    if binance:
        return binance["symbol"]
    name, tickers = PurePath(origin.file).name, _tickers_in(PurePath(origin.file))
    if len(tickers) != 1:
        raise InputError(f"{table.name} has bars, but no 'coin' column. Add one, or name the file as BTC-1h.csv.")
    into.note("candles", f"{name} has no coin column, so its bars are taken as those of {tickers[0]}.")
    return tickers[0]


def _stated_lengths(table: Table) -> Ints:
    parts = table.text("interval").str.replace("M$", "month").str.to_lowercase().str.extract_groups(r"^(\d{1,4})(\w+)$")
    unit = parts.struct[1].replace_strict(_UNITS, default=None, return_dtype=pl.Int64)
    lengths = parts.struct[0].cast(pl.Int64, strict=False) * unit
    table.refuse(lengths.fill_null(0) == 0, "interval", "is no length of a bar. Write it as 15m, 1h or 1d.")
    return lengths.to_numpy()


def _lengths_by_spacing(table: Table, coins: pl.Series, opens: Ints) -> Ints:
    """The commonest step between a coin's bars. Too short a length would show a close before it was known."""
    rows = pl.DataFrame({"coin": coins, "time": opens}).with_row_index("row")
    step = pl.col("step")
    steps = rows.unique(["coin", "time"]).sort("coin", "time").with_columns(step=pl.col("time").diff().over("coin"))
    steps = steps.drop_nulls("step")
    commonest = pl.when((step.mode() == HOUR_MS).any()).then(HOUR_MS).otherwise(step.mode().max())
    usual = steps.select(commonest).item() or HOUR_MS
    own = steps.group_by("coin").agg(length=commonest, bars=pl.len() + 1).filter(pl.col("bars") >= _ENOUGH_BARS)

    def with_length(frame: pl.DataFrame) -> pl.DataFrame:
        return frame.join(own, "coin", how="left", maintain_order="left").with_columns(
            pl.col("length").fill_null(usual)
        )

    steps, length = with_length(steps), pl.col("length")
    run = pl.len().over(pl.struct("coin", "step").rle_id())
    for odd, cause in (
        (step % length != 0, "is out of step with its coin's other bars, so their length is unclear."),
        ((step > length) & (step >= MINUTE_MS) & (run >= _RUN), "is among bars longer than its coin's others."),
    ):
        wrong = np.zeros(len(table), dtype=bool)
        wrong[steps.filter(odd)["row"].head(1).to_numpy()] = True
        table.refuse(wrong, "open_time", f"{cause} {_SAY_LENGTH}")
    return with_length(rows)["length"].to_numpy()


def _close_times(table: Table, coins: pl.Series) -> Ints:
    times = table.times("close_time" if table.has("close_time") else "open_time")
    is_last_moment = (times % 1000 == 999).all() or (len(times) > 1 and (times % MINUTE_MS == 59_000).all())
    if table.has("close_time") or is_last_moment:
        unit = MINUTE_MS if (times % MINUTE_MS >= MINUTE_MS - 1000).all() else 1000
        return -(-times // unit) * unit
    return times + (_stated_lengths(table) if table.has("interval") else _lengths_by_spacing(table, coins, times))


def _read(table: Table, origin: Origin, into: Collection) -> None:
    source = "file"
    if table.has("coin"):
        coins = coins_of(table)
    else:
        coins = pl.repeat(_coin_in_name(table, origin, into), len(table), dtype=pl.String, eager=True)
        source = BINANCE_SYMBOL if coins[0].endswith("USDT") else source
    ends, close = _close_times(table, coins), table.numbers("close", positive=True)
    first = table.require_agreement([coins, pl.Series(ends)], "close", close)
    bars = pl.DataFrame({"close_time": ends, "coin": coins, "close": close}).filter(first)
    into.add("candles", table.name, conform("candles", bars.with_columns(source=pl.lit(source))))


BY_OPEN_TIME = Kind(
    title="candles",
    gives="candles",
    needs=("open_time", "close"),
    takes=("coin", "interval"),
    read=_read,
    spellings={"s": "coin", "c": "close", "i": "interval", "timeframe": "interval"},
    prepare=_with_times_told_apart,
)
BY_CLOSE_TIME = replace(BY_OPEN_TIME, needs=("close_time", "close"))
