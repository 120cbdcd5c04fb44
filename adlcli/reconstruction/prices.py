"""The price of each coin at a wave, with where it came from and how old it is."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats, Ints
from adlcli.core.config import ReconstructConfig
from adlcli.readers.event.schema import Inputs
from adlcli.reconstruction.rolling import NEVER, Quotes

SOURCES = ("liquidation-mark", "marks", "snapshot", "trade", "adl")


@dataclass(frozen=True, eq=False)
class Prices:
    price: Floats
    source: Ints  # into SOURCES
    age_seconds: Floats


class PriceFeed:
    """A table of prices that is read in time order, keeping each coin's newest."""

    def __init__(self, rows: pl.DataFrame, coins: pl.Enum) -> None:
        coded = rows.with_columns(pl.col("coin").cast(coins, strict=False).to_physical()).drop_nulls()
        coded = coded.sort("time", maintain_order=True)
        self._time, self._coin, self._price = (coded[name].to_numpy() for name in ("time", "coin", "price"))
        self.quotes, self._done = _no_quotes(coins), 0

    def advance(self, until: int) -> None:
        end = int(np.searchsorted(self._time, until, side="right"))
        coin, newest = np.unique(self._coin[self._done : end][::-1], return_index=True)
        self.quotes.time[coin], self.quotes.price[coin] = self._time[end - 1 - newest], self._price[end - 1 - newest]
        self._done = end


def _no_quotes(coins: pl.Enum) -> Quotes:
    return Quotes(time=np.full(len(coins.categories), NEVER), price=np.full(len(coins.categories), np.nan))


class PriceBoard:
    """The newest price of each coin from every kind of source."""

    def __init__(self, inputs: Inputs, coins: pl.Enum, config: ReconstructConfig) -> None:
        # The largest position's mark has lost the least to the rounding of its notional.
        largest = pl.col("mark_price").get(pl.col("size").abs().arg_max())
        in_snapshots = inputs["snapshot_positions"].group_by("time", "coin").agg(price=largest)
        self._marks, self._snapshots, self._config = (
            PriceFeed(inputs["marks"], coins),
            PriceFeed(in_snapshots, coins),
            config,
        )
        self.liquidations, self.trades = _no_quotes(coins), _no_quotes(coins)

    def advance(self, time: int) -> None:
        self._marks.advance(time)
        self._snapshots.advance(time - 1)

    def at(self, time: int, adl_coin: Ints, adl_price: Floats) -> Prices:
        """Choose each coin's price: its ADL price, else the newest mark, unless a trade is much newer."""
        quotes = [self.liquidations, self._marks.quotes, self._snapshots.quotes, self.trades]
        times, prices = np.array([quote.time for quote in quotes]), np.array([quote.price for quote in quotes])
        coins, source = np.arange(times.shape[1]), times[:-1].argmax(axis=0)
        trade_is_newer = self.trades.time - times[source, coins] > 1000 * self._config.trade_newer_by_seconds
        source[trade_is_newer] = SOURCES.index("trade")
        price, age = prices[source, coins], (time - times[source, coins]) / 1000
        price[adl_coin], age[adl_coin], source[adl_coin] = adl_price, 0, SOURCES.index("adl")
        return Prices(price=price, source=source, age_seconds=age)
