"""The maintenance margin that accounts need, at any prices."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats
from adlcli.core.book import Book
from adlcli.core.text import counted, listed, routine

ASSUMED_MAX_LEVERAGE = 10


def _rate(max_leverage: float) -> float:
    """Maintenance margin is half of the initial margin."""
    return 0.5 / max_leverage


@dataclass(frozen=True, eq=False)
class Margins:
    """Each coin's margin rate, which rises tier by tier with the notional of a position."""

    max_leverage: Mapping[str, float]  # the maximum leverage in each coin's first tier
    tiers: pl.DataFrame  # coin, lower_bound, max_leverage
    from_today: frozenset[str] = frozenset()  # the coins whose maximum leverage at the event is not known

    def notes(self, coins: Sequence[str]) -> Iterator[str]:
        later = [coin for coin in coins if coin in self.from_today and coin in self.max_leverage]
        if later:
            yield routine(
                f"Hindsight uses the maximum leverage on the day of the fetch for {counted(len(later), 'coin')}, "
                f"since the snapshot does not show the event's: {listed(later)}."
            )
        unknown = [coin for coin in coins if coin not in self.max_leverage]
        if unknown:
            yield (
                f"Maintenance margin is taken as {_rate(ASSUMED_MAX_LEVERAGE):.0%} of notional for "
                f"{counted(len(unknown), 'coin')} whose maximum leverage is unknown: {listed(unknown)}."
            )

    def _steps(self, coin: str, rate: float) -> Iterator[tuple[float, float]]:
        """Yield each notional above which the rate rises, and by how much."""
        higher = self.tiers.filter(pl.col("coin") == coin, pl.col("lower_bound") > 0).sort("lower_bound")
        for lower_bound, max_leverage in higher.select("lower_bound", "max_leverage").iter_rows():
            if _rate(max_leverage) > rate:
                yield lower_bound, _rate(max_leverage) - rate
                rate = _rate(max_leverage)

    def required_of(self, book: Book, highest: Floats) -> Callable[[Floats], Floats]:
        """Return a function from prices (bar x coin), none above `highest`, to the margin (account x bar)."""
        from scipy.sparse import csr_array

        size = np.abs(book.size)
        held = csr_array((size, book.coin, book.position_start), shape=(len(book.equity), len(book.coins)))
        first_rate = np.array([_rate(self.max_leverage.get(coin, ASSUMED_MAX_LEVERAGE)) for coin in book.coins])
        largest, surcharges = size * highest[book.coin], []
        for index, coin in enumerate(book.coins):
            for lower_bound, rise in self._steps(coin, first_rate[index]):
                rows = np.flatnonzero((book.coin == index) & (largest > lower_bound))
                surcharges.append((index, rows, lower_bound, rise))

        def required(price: Floats) -> Floats:
            margin = held @ (price * first_rate).T
            for index, rows, lower_bound, rise in surcharges:
                margin[book.holder[rows]] += rise * np.maximum(np.outer(size[rows], price[:, index]) - lower_bound, 0)
            return margin

        return required
