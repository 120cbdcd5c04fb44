"""Scores on the prices that really followed. Nothing here feeds a choice."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats
from adlcli.core.text import counted, listed
from adlcli.counterfactual.books import Standing
from adlcli.counterfactual.margins import Margins
from adlcli.counterfactual.result import Hindsight
from adlcli.readers.event.schema import DAY_MS, HOUR_MS

HORIZONS = {"1h": HOUR_MS, "24h": DAY_MS, "10d": 10 * DAY_MS}
BARS_AT_ONCE = 16  # bounds the memory: accounts times bars


@dataclass(frozen=True, eq=False)
class LaterPrices:
    coins: tuple[str, ...]
    price: Floats  # bar x coin: the last close by then, or the last wave's price before the first
    bars: dict[str, int]  # per horizon that bars reach, how many of them have closed by then
    notes: tuple[str, ...]

    def at(self, horizon: str) -> dict[str, float]:
        return dict(zip(self.coins, self.price[self.bars[horizon] - 1].tolist(), strict=True))


def later_prices(candles: pl.DataFrame, coins: Sequence[str], price: Floats, time: int) -> LaterPrices:
    """`price` is each coin's at the last wave, at `time`. A coin takes all its bars from one source."""
    end, farthest = pl.col("close_time"), time + max(HORIZONS.values())
    later = candles.filter((end > time) & pl.col("coin").is_in(list(coins)) & (pl.col("close") > 0))
    sources = later.group_by("coin", "source").agg(bars=(end <= farthest).sum(), last=end.max())
    best = sources.sort("bars", "source").unique("coin", keep="last")
    bars = later.filter(end <= farthest).join(best, ["coin", "source"], how="semi", nulls_equal=True)
    times, row = np.unique(bars["close_time"].to_numpy(), return_inverse=True)
    closes = np.full((len(times) + 1, len(coins)), np.nan)
    closes[0] = price
    closes[row + 1, bars["coin"].cast(pl.Enum(coins)).to_physical().to_numpy()] = bars["close"].to_numpy()
    newest = np.maximum.accumulate(np.where(np.isnan(closes), 0, np.arange(len(closes))[:, None]), axis=0)

    last_bar = dict(best.select("coin", "last").iter_rows())
    counts = {name: int(np.searchsorted(times, time + span, side="right")) for name, span in HORIZONS.items()}
    reach = max(last_bar.values(), default=time) - time
    reached = {name: count for name, count in counts.items() if count and reach >= HORIZONS[name]}
    notes = []
    missing = [name for name in HORIZONS if name not in reached]
    if missing:
        notes.append(f"No hindsight at {listed(missing)} after the last wave: the event's bars do not reach so far.")
    until = time + max((HORIZONS[name] for name in reached), default=0)
    stopped = [coin for coin in coins if last_bar.get(coin, time) < until]
    if stopped:
        notes.append(
            f"In hindsight, the bars of {counted(len(stopped), 'coin')} are missing or end early, "
            f"so the last known price is held: {listed(stopped)}."
        )
    return LaterPrices(tuple(coins), np.take_along_axis(closes, newest, axis=0)[1:], reached, tuple(notes))


def hindsight(
    standing: Standing, allocations: pl.DataFrame, later: LaterPrices, margins: Margins
) -> dict[str, Hindsight]:
    """The standing's book lists the same coins as `later`."""
    from scipy.sparse import csr_array

    book, debts = standing.book, float(standing.flat_debts.sum())
    held = csr_array((book.size, book.coin, book.position_start), shape=(len(book.equity), len(book.coins)))
    gross = book.sum_by_account(np.abs(book.notional))
    maintenance = margins.required_of(book, highest=later.price.max(axis=0, initial=0.0))
    fell_below = np.zeros(len(book.equity), dtype=bool)
    figures, done, peak, shortfall = {}, 0, 0.0, 0.0
    for horizon, bars in later.bars.items():
        for first in range(done, bars, BARS_AT_ONCE):
            price = later.price[first : min(first + BARS_AT_ONCE, bars)]
            equity = book.equity[:, None] + held @ (price - book.price).T
            fell_below |= (equity < maintenance(price)).any(axis=1)
            shortfalls = np.maximum(-equity, 0).sum(axis=0) + debts
            shortfall, peak = float(shortfalls[-1]), max(peak, float(shortfalls.max()))
        done = bars
        figures[horizon] = Hindsight(
            shortfall=shortfall,
            peak_shortfall=peak,
            below_maintenance_notional=float(gross[fell_below].sum()),
            markout=markout(allocations, later, horizon),
        )
    return figures


def markout(closes: pl.DataFrame, later: LaterPrices, horizon: str) -> float:
    """What keeping these closes, of coin, signed size and unsigned notional, would have gained."""
    then = pl.col("coin").replace_strict(later.at(horizon), return_dtype=pl.Float64)
    gain = pl.col("size") * then - pl.col("size").sign() * pl.col("notional")
    return float(closes.select(gain.sum()).item()) if closes.height else 0.0
