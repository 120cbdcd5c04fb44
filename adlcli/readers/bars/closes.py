"""The closes of some coins in one table: a long one, one with a column per coin, or one that is all one coin's."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from adlcli.core.arrays import Ints
from adlcli.core.errors import InputError
from adlcli.core.text import counted, listed, routine
from adlcli.readers.bars.columns import FIELDS, OPEN_TIME, has_time, take_price_as_close, with_bar_columns
from adlcli.readers.bars.symbols import symbols_by_coin
from adlcli.readers.bars.times import close_times, with_utc_times
from adlcli.tables.columns import lookalikes, plain
from adlcli.tables.table import Table

SCHEMA = {"coin": pl.Int64, "time": pl.Int64, "close": pl.Float64}  # the coin's index, and when the bar closed
_CLOSE_WORD = re.compile(r"^(?:close|price)[-_. ]|[-_. ]?(?:close|price)$", re.IGNORECASE)


@dataclass(eq=False)
class Closes:
    """What one table gave."""

    name: str
    bars: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=SCHEMA))
    symbols: dict[str, str] = field(default_factory=dict)  # by coin: what the table calls it
    others: list[str] = field(default_factory=list)  # its symbols that were not asked for
    notes: list[str] = field(default_factory=list)
    rows_without_close: int = 0
    is_named_by_file: bool = False  # its one symbol is from the name of its file or sheet


class BarTable:
    """A table, as bars of `coins`. Nothing but the time is read of a bar that closed after `cutoff`."""

    def __init__(self, table: Table, coins: Sequence[str], cutoff: int | None) -> None:
        self.table, self._coins, self._cutoff = with_bar_columns(table, coins), coins, cutoff
        self._columns = {} if self.table.has("coin") else self._columns_by_symbol()
        if not self._columns and self.table.has("price") and not self.table.has("close"):
            take_price_as_close(self.table)

    @property
    def names_its_coins(self) -> bool:
        """A table that does not is one series of closes, and its file's name must say whose."""
        return self.table.has("coin") or bool(self._columns) or not self.table.has("close")

    @property
    def holds_bars(self) -> bool:
        """A book or a list of trades may have times and prices too."""
        has_closes = bool(self._columns) or self.table.has("close")
        return has_time(self.table) and has_closes and not any(map(self.table.has, ("account", "size")))

    def _columns_by_symbol(self) -> dict[str, list[int]]:
        """Find the columns that are headed by a coin. HIGH and OPEN are coins, but not beside a close."""
        table, columns = self.table, dict[str, list[int]]()
        is_ohlc = table.has("close") or table.has("price") or table.has("open", "high", "low")
        for index, header in enumerate(table.names):
            if header and index not in table.assumed and not (is_ohlc and plain(header) in FIELDS):
                columns.setdefault(header if header in self._coins else _CLOSE_WORD.sub("", header), []).append(index)
        wanted = {symbol for found in symbols_by_coin(list(columns), self._coins).values() for symbol in found}
        return {symbol: found for symbol, found in columns.items() if symbol in wanted}

    def read(self, symbol: str | None = None) -> Closes:
        """`symbol` says whose the closes are, if the table does not."""
        if not len(self.table):
            raise InputError(f"{self.table.name} has no rows. Give a time, a coin and a close per bar.")
        if not has_time(self.table):
            raise InputError(
                f"{self.table.name} has no open_time or close_time column; it has {listed(self.table.headers)}. "
                "Name one with --column HEADER=close_time."
            )
        closes = Closes(self.table.name)
        if self.table.has("coin"):
            self._read_long(closes)
        elif symbol is not None:
            self._read_columns({symbol: [self.table.index("close")]}, closes)
        elif self._columns:
            self._read_columns(self._columns, closes)
        else:
            closes.others = [
                header for index, header in enumerate(self.table.headers) if index not in self.table.assumed
            ]
        closes.notes += self.table.notes
        return closes

    def _closed_by_cutoff(self, closes: Closes) -> tuple[Table, Ints]:
        """A time that is not said to be the close is taken as the open: the other guess would look a bar ahead."""
        table = with_utc_times(self.table)
        if not len(table):
            return table, np.zeros(0, dtype=np.int64)
        time, from_opens = close_times(table, self._symbols(table) if table.has("coin") else None, regular=False)
        header = table.header(OPEN_TIME) if from_opens else ""
        if from_opens and not re.search("open|start|begin|^t$", plain(header)) and not table.is_declared(OPEN_TIME):
            fix = f"pass {table.option(OPEN_TIME, 'close_time')}" if header else "head it close_time"
            note = f"The history's '{header}' is taken as when each bar opened. If it is when it closed, {fix}."
            closes.notes.append(routine(note))
        if self._cutoff is None:
            return table, time
        return table.where(time <= self._cutoff), time[time <= self._cutoff]

    def _match(self, symbols: list[str], closes: Closes) -> None:
        for coin, found in symbols_by_coin(symbols, self._coins).items():
            if len(found) > 1:
                raise InputError(
                    f"{self.table.name}: {listed(found)} could each be the coin {coin}. Keep or rename one."
                )
            closes.symbols[coin] = found[0]
        used = set(closes.symbols.values())
        closes.others = [symbol for symbol in symbols if symbol not in used]

    def _read_long(self, closes: Closes) -> None:
        table, time = self._closed_by_cutoff(closes)  # first, so that a coin that was listed later leaves no trace
        symbols = self._symbols(table)
        self._match(symbols.unique().sort().to_list(), closes)
        if not closes.symbols:
            return
        number_of = {symbol: number for number, symbol in enumerate(dict.fromkeys(closes.symbols.values()))}
        series = symbols.replace_strict(number_of, default=-1, return_dtype=pl.Int64).to_numpy()
        table, series, time = table.where(series >= 0), series[series >= 0], time[series >= 0]
        table.index("close")  # its absence is an error, though a cell may be empty
        close = table.numbers("close", required=False, positive=True)
        given = np.isfinite(close)
        closes.rows_without_close = int((~given).sum())
        bars = pl.DataFrame({"series": series, "time": time, "close": close}).filter(given)
        if (bars["time"] * len(number_of) + bars["series"]).n_unique() < len(bars):
            keys = [pl.Series(list(number_of)).gather(bars["series"]), bars["time"].cast(pl.Datetime("ms"))]
            table.where(given).require_agreement(keys, "close", close[given])
        # One series may serve several coins, as BTC does BTCUSDT and BTCUSDC.
        served = [(number_of[symbol], self._coins.index(coin)) for coin, symbol in closes.symbols.items()]
        coins = pl.DataFrame(served, schema=["series", "coin"], orient="row")
        closes.bars = bars.join(coins, "series", maintain_order="left").select(*SCHEMA)

    def _symbols(self, table: Table) -> pl.Series:
        """Read each row's symbol in one spelling: btc and BTC are one coin, unless the book has both."""
        symbols, respelled = table.text("coin"), dict[str, str]()
        for alike in lookalikes(symbols.unique().sort()):
            held = [symbol for symbol in alike if symbol in self._coins]
            if len(held) < 2:
                respelled |= dict.fromkeys(alike, (held or alike)[0])
        return symbols.replace(respelled) if respelled else symbols

    def _read_columns(self, columns: dict[str, list[int]], closes: Closes) -> None:
        self._match(list(columns), closes)
        if not closes.symbols:
            return
        table, time = self._closed_by_cutoff(closes)
        has_repeats = len(np.unique(time)) < len(time)
        parts = []
        for coin, symbol in closes.symbols.items():
            column = self._only_column(symbol, columns[symbol])
            close = table.numbers(column, required=False, positive=True)
            given = np.isfinite(close)
            index = np.full(len(time), self._coins.index(coin))
            bars = pl.DataFrame({"coin": index, "time": time, "close": close}, schema=SCHEMA).filter(given)
            if has_repeats:
                differs = bars.select(pl.col("close") != pl.col("close").first().over("time")).to_series()
                table.where(given).refuse(differs, column, "is a second close for its time. Keep one.")
            if not self.names_its_coins:  # in a wide table, an empty cell is a coin that was not yet listed
                closes.rows_without_close = int((~given).sum())
            parts.append(bars)
        closes.bars = pl.concat(parts)

    def _only_column(self, symbol: str, columns: list[int]) -> int:
        exact = [index for index in columns if self.table.names[index] == symbol] or columns
        if len(exact) > 1:
            raise InputError(f"{self.table.name} has {counted(len(exact), 'column')} for '{symbol}'. Keep one.")
        return exact[0]
