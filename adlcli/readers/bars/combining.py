"""Combining the tables of a history: whose closes each holds, and whether they agree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np
import polars as pl

from adlcli.core import limits
from adlcli.core.arrays import Floats
from adlcli.core.config import TablesConfig
from adlcli.core.errors import InputError
from adlcli.core.text import counted, iso_time, listed, routine
from adlcli.readers.bars.closes import BarTable, Closes
from adlcli.readers.bars.sources import Document, documents_in
from adlcli.readers.bars.symbols import (
    multiple_of,
    pair_in_name,
    symbols_by_coin,
    symbols_in_name,
    unexplained_words,
)
from adlcli.risk.history import History, hourly_history
from adlcli.tables.times import DAY_MS, HOUR_MS, LATEST_MS

FARTHEST_PRICE = 3.0  # a book's price this many times beyond all of a series' closes is some other coin's
MOST_NOTES_ON_FILES = 6
_NAME_THE_FILE = "Name the file for its coin, as in BTC-USD.csv, or add a column 'coin'."


@dataclass(frozen=True, eq=False)
class Bars:
    """The bars of some coins, each once."""

    name: str  # of the files, for messages
    coins: tuple[str, ...]
    table: pl.DataFrame  # the coin's index, the time of the close in epoch milliseconds, and the close
    notes: tuple[str, ...]

    def by_hour(self, *, end: int) -> History:
        """Take each coin's last close in each hour up to `end`, which is in epoch milliseconds."""
        coin, time, close = (self.table[column].to_numpy() for column in ("coin", "time", "close"))
        if time.min() > end:
            raise InputError(f"{self.name} covers less than an hour. Give some weeks of bars.")
        cells = ((end - int(time.min())) // HOUR_MS + 1) * len(self.coins)
        limits.require_at_most(cells, limits.SCENARIO_CELLS, f"{self.name}: hours times coins", "Give fewer years.")
        history = replace(hourly_history(self.coins, coin, time, close, end=end), notes=self.notes)
        if history.bar_hours > DAY_MS // HOUR_MS:
            raise InputError(f"{self.name} has bars {history.bar_hours} hours apart. Give daily bars or shorter ones.")
        return history


def read_bars(
    source: Any,
    coins: tuple[str, ...],
    options: TablesConfig,
    *,
    cutoff: int | None = None,
    price: Floats | None = None,
) -> Bars:
    """`source` is a file, a folder, a data frame, or a sequence of them. No close after `cutoff` is looked at."""
    reader = _HistoryReader(coins, cutoff, price)
    for document in documents_in(source, coins, options):
        reader.add(document)
    return reader.bars()


@dataclass(frozen=True)
class _Nameless:
    """A series of closes that neither a column nor a name gives a coin."""

    closes: Closes
    is_optional: bool  # it lay in a folder or an archive
    is_in_doubt: bool  # its file's name has a word that could be some other coin's


class _HistoryReader:
    """Gathers the closes of each document, decides whose they are, and counts what it leaves out."""

    def __init__(self, coins: tuple[str, ...], cutoff: int | None, price: Floats | None) -> None:
        self._coins, self._cutoff, self._price = coins, cutoff, price
        self._read: list[Closes] = []
        self._nameless: list[_Nameless] = []
        self._without_bars: list[str] = []
        self._notes: list[str] = []
        self._rows = 0

    def add(self, document: Document) -> None:
        tables = {title: BarTable(table, self._coins, self._cutoff) for title, table in document.tables.items()}
        with_bars = {title: table for title, table in tables.items() if table.holds_bars}
        if with_bars:
            self._without_bars += [table.table.name for title, table in tables.items() if title not in with_bars]
            for title, table in with_bars.items():
                self._add_table(document, table, self._name_of(document, title, has_siblings=len(with_bars) > 1))
        elif document.is_optional and not self._is_named_for_a_coin(document):
            self._pass_over(document)
        elif len(tables) == 1:
            (table,) = tables.values()
            closes = self._add_table(document, table, document.file)  # reading it says what it lacks
            if closes.bars.is_empty() and self._is_named_for_a_coin(document):
                raise self._none_of_the_coins([closes])
        else:
            raise InputError(f"{document.name} holds no table of bars. Give a time, a coin and a close per bar.")

    def _is_named_for_a_coin(self, document: Document) -> bool:
        if document.file is None or unexplained_words(document.file, self._coins):
            return False
        return bool(symbols_by_coin(symbols_in_name(document.file, self._coins), self._coins))

    def _pass_over(self, document: Document) -> None:
        pair = pair_in_name(document.file, self._coins) if document.file and not document.tables else None
        if pair:
            self._read.append(Closes(document.name, others=[pair]))
        else:
            self._without_bars.append(document.name)

    def _name_of(self, document: Document, title: str, *, has_siblings: bool) -> PurePath | None:
        """A sheet's title or a JSON key says more of a table's coin than the name of the whole file does."""
        label = PurePath(title.replace("/", "-") + ".sheet")
        may_be_a_coin = has_siblings and unexplained_words(label, self._coins)
        return label if title and (may_be_a_coin or symbols_in_name(label, self._coins)) else document.file

    def _add_table(self, document: Document, table: BarTable, name: PurePath | None) -> Closes:
        if table.names_its_coins:
            closes = table.read()
            self._read.append(closes)
        else:
            closes = self._add_series(document, table, name)
        self._rows += len(closes.bars)
        limits.require_at_most(self._rows, limits.SCENARIO_CELLS, "The number of bars in the history", "Give fewer.")
        return closes

    def _add_series(self, document: Document, table: BarTable, name: PurePath | None) -> Closes:
        symbols = symbols_in_name(name, self._coins) if name else []
        if len(symbols) > 1:
            raise InputError(f"{table.table.name} could be the closes of any of {listed(symbols)}. {_NAME_THE_FILE}")
        is_in_doubt = bool(name and unexplained_words(name, self._coins))
        if not symbols:
            closes = table.read(self._coins[0]) if len(self._coins) == 1 else Closes(table.table.name)
            self._nameless.append(_Nameless(closes, is_optional=document.is_optional, is_in_doubt=is_in_doubt))
            return closes
        closes = table.read(symbols[0])
        if is_in_doubt:
            self._check_price(closes, refuse=True)
        self._read.append(closes)
        closes.is_named_by_file = True
        return closes

    def _check_price(self, closes: Closes, *, refuse: bool) -> None:
        """Where a name leaves doubt whose the closes are, the book's price must be somewhere near them."""
        if self._price is None or closes.bars.is_empty():
            return
        coin, close = closes.bars["coin"][0], closes.bars["close"].to_numpy()
        price = self._price[coin]
        if np.isnan(price) or close.min() / FARTHEST_PRICE <= price <= close.max() * FARTHEST_PRICE:
            return
        doubt = (
            f"{closes.name} has closes from {close.min():.6g} to {close.max():.6g}, and the book's {self._coins[coin]} "
            f"is at {price:.6g}, so they may be another coin's. {_NAME_THE_FILE}"
        )
        if refuse:
            raise InputError(doubt)
        closes.notes.append(f"Warning: {doubt}")

    def _settle_nameless(self) -> None:
        """Nameless series are the coin's if the book has only one, and nothing else in the history names any."""
        if len(self._coins) == 1 and self._nameless and not self._read:
            for series in self._nameless:
                self._check_price(series.closes, refuse=series.is_in_doubt)
                self._read.append(series.closes)
            self._notes.append(f"The history names no coin, so its closes are taken to be {self._coins[0]}'s.")
            return
        for series in self._nameless:
            if not (series.is_optional and self._read):
                raise InputError(f"{series.closes.name} does not say whose closes it has. {_NAME_THE_FILE}")
        if self._nameless:
            names = listed([series.closes.name for series in self._nameless])
            self._notes.append(f"Left out the closes in {names}, which name no coin. {_NAME_THE_FILE}")

    def _none_of_the_coins(self, read: Sequence[Closes]) -> InputError:
        names = listed([closes.name for closes in read] or self._without_bars, 3) or "The history"
        others = list(dict.fromkeys(symbol for closes in read for symbol in closes.others))
        if not others or any(closes.symbols for closes in read):
            by_then = "" if self._cutoff is None else f" closed by {iso_time(self._cutoff)}. Give a later --at"
            return InputError(f"{names} has no bar of the book's coins{by_then}.")
        return InputError(
            f"{names} has none of the book's coins ({listed(list(self._coins))}); it has {listed(others)}. Give the "
            "columns time, coin and close; or a time and a column per coin; or a file per coin, as in BTC-USD.csv."
        )

    def bars(self) -> Bars:
        self._settle_nameless()
        parts = [closes for closes in self._read if len(closes.bars)]
        if not parts:
            raise self._none_of_the_coins(self._read)
        self._require_one_unit(parts)
        table = pl.concat(
            [closes.bars.with_columns(part=pl.lit(number, pl.UInt32)) for number, closes in enumerate(parts)]
        )
        key = (table["coin"] * LATEST_MS + table["time"]).to_numpy()
        if (np.diff(key) < 0).any():
            table = table[np.argsort(key, kind="stable")]
        is_repeat = (
            table.select((pl.col("coin").diff() == 0) & (pl.col("time").diff() == 0)).to_series().fill_null(False)
        )
        self._require_agreement(table, is_repeat, parts)
        return Bars(
            name=parts[0].name if len(parts) == 1 else "The history",
            coins=self._coins,
            table=table.filter(~is_repeat).drop("part"),
            notes=self._all_notes(repeats=int(is_repeat.sum())),
        )

    @staticmethod
    def _require_one_unit(parts: Sequence[Closes]) -> None:
        """PEPE's closes and then 1000PEPE's would be a thousandfold rise."""
        first: dict[str, Closes] = {}
        for closes in parts:
            for coin, symbol in closes.symbols.items():
                earlier = first.setdefault(coin, closes)
                if multiple_of(earlier.symbols[coin]) != multiple_of(symbol):
                    raise InputError(f"{earlier.name} and {closes.name} price {coin} in different units. Keep one.")

    def _require_agreement(self, table: pl.DataFrame, is_repeat: pl.Series, parts: Sequence[Closes]) -> None:
        differs = is_repeat & (table["close"] != table["close"].shift())
        if differs.any():
            row = differs.arg_true()[0]
            one, other = table.row(row - 1, named=True), table.row(row, named=True)
            raise InputError(
                f"{parts[other['part']].name} has a second close for {self._coins[one['coin']]} at "
                f"{iso_time(one['time'])}: {other['close']:.12g}, after {one['close']:.12g} in "
                f"{parts[one['part']].name}. Keep one source for each coin."
            )

    def _all_notes(self, *, repeats: int) -> tuple[str, ...]:
        notes = list(dict.fromkeys(note for closes in self._read for note in closes.notes))
        notes.sort(key=lambda note: not note.startswith("Warning"))
        if len(notes) > MOST_NOTES_ON_FILES:
            notes[MOST_NOTES_ON_FILES:] = [
                f"The history's files have {counted(len(notes) - MOST_NOTES_ON_FILES, 'more note')}."
            ]
        notes += self._notes
        renamed = dict.fromkeys(
            f"{PurePath(closes.name).name if closes.is_named_by_file else symbol} as {coin}"
            for closes in self._read
            for coin, symbol in closes.symbols.items()
            if closes.is_named_by_file or symbol != coin
        )
        if renamed:
            notes.append(routine(f"In the history, read {listed(list(renamed))}."))
        others = list(dict.fromkeys(symbol for closes in self._read for symbol in closes.others))
        if others:
            notes.append(
                f"Left out the history's {counted(len(others), 'coin')} that the book lacks: {listed(others)}."
            )
        if self._without_bars:
            notes.append(f"Found no bars of the book's coins in {listed(self._without_bars)}.")
        empty = sum(closes.rows_without_close for closes in self._read)
        if empty:
            notes.append(f"The history has {counted(empty, 'row')} without a close.")
        if repeats:
            notes.append(routine(f"The history repeats {counted(repeats, 'bar')}; each counts once."))
        return tuple(notes)
