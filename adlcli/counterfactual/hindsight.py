"""Scores on the prices that really followed. Nothing here feeds a choice."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats, Ints
from adlcli.core.text import counted, listed
from adlcli.counterfactual.books import FinalState
from adlcli.counterfactual.margins import Margins
from adlcli.counterfactual.result import Hindsight
from adlcli.readers.event.schema import DAY_MS, HOUR_MS

HORIZONS = {"1h": HOUR_MS, "24h": DAY_MS, "10d": 10 * DAY_MS}
BARS_AT_ONCE = 16  # This bounds the memory, which grows as accounts times bars.
MINUTE_MS = 60_000
NOTICEABLY_SHORT = 0.95  # A horizon that its last bar reaches less of than this share gets a note.


def in_words(minutes: float) -> str:
    """Write a span of time in the unit that suits it, as "40 minutes", "23.7 hours" or "9.99 days"."""
    if minutes < 2 * 60:
        amount, unit = float(round(minutes)), "minute"
    elif minutes < 2 * 24 * 60:
        amount, unit = minutes / 60, "hour"
    else:
        amount, unit = minutes / (24 * 60), "day"
    written = f"{amount:.3g}"
    return f"{written} {unit}{'' if written == '1' else 's'}"


@dataclass(frozen=True, eq=False)
class LaterPrices:
    """The coins' prices after the last wave. Each horizon is measured at the last bar that had closed by then."""

    coins: tuple[str, ...]
    price: Floats  # bar x coin: the last close by then, or the last wave's price before the first
    bars: dict[str, int]  # for each horizon that the bars reach, how many of them have closed by then
    minutes: dict[str, float]  # for each such horizon, the time from the last wave to the close of its last bar
    notes: tuple[str, ...]

    def at(self, horizon: str) -> dict[str, float]:
        return dict(zip(self.coins, self.price[self.bars[horizon] - 1].tolist(), strict=True))


def later_prices(candles: pl.DataFrame, coins: Sequence[str], price: Floats, time: int) -> LaterPrices:
    """Gather the bars after `time`, when the coins were at `price`. A coin takes all its bars from one source."""
    end, farthest = pl.col("close_time"), time + max(HORIZONS.values())
    later = candles.filter((end > time) & pl.col("coin").is_in(list(coins)) & (pl.col("close") > 0))
    sources = later.group_by("coin", "source").agg(bars=(end <= farthest).sum(), last=end.max())
    best = sources.sort("bars", "source").unique("coin", keep="last")
    bars = later.filter(end <= farthest).join(best, ["coin", "source"], how="semi", nulls_equal=True)
    times, closes = _held_closes(bars, coins, price)

    last_bar = dict(best.select("coin", "last").iter_rows())
    counts = {name: int(np.searchsorted(times, time + span, side="right")) for name, span in HORIZONS.items()}
    longest = max(last_bar.values(), default=time) - time
    reached = {name: count for name, count in counts.items() if count and longest >= HORIZONS[name]}
    minutes = {name: float(times[count - 1] - time) / MINUTE_MS for name, count in reached.items()}
    until = time + max((HORIZONS[name] for name in reached), default=0)
    ended_early = [coin for coin in coins if last_bar.get(coin, time) < until]
    return LaterPrices(
        coins=tuple(coins), price=closes, bars=reached, minutes=minutes, notes=tuple(_notes(minutes, ended_early))
    )


def _held_closes(bars: pl.DataFrame, coins: Sequence[str], price: Floats) -> tuple[Ints, Floats]:
    """Return the times at which any bar closes, and each coin's latest price at each of them."""
    times, row = np.unique(bars["close_time"].to_numpy(), return_inverse=True)
    closes = np.full((len(times) + 1, len(coins)), np.nan)
    closes[0] = price
    closes[row + 1, bars["coin"].cast(pl.Enum(coins)).to_physical().to_numpy()] = bars["close"].to_numpy()
    newest = np.maximum.accumulate(np.where(np.isnan(closes), 0, np.arange(len(closes))[:, None]), axis=0)
    return times, np.take_along_axis(closes, newest, axis=0)[1:]


def _notes(minutes: Mapping[str, float], ended_early: list[str]) -> Iterator[str]:
    missing = [name for name in HORIZONS if name not in minutes]
    if missing:
        yield f"No hindsight at {listed(missing)} after the last wave: the event's bars do not reach so far."
    for name, elapsed in minutes.items():
        if elapsed * MINUTE_MS < NOTICEABLY_SHORT * HORIZONS[name]:
            yield f"The hindsight called {name} is {in_words(elapsed)} after the last wave: its last bar closes then."
    if ended_early:
        yield (
            f"In hindsight, the bars of {counted(len(ended_early), 'coin')} are missing or end early, "
            f"so the last known price is held: {listed(ended_early)}."
        )


def hindsight(
    state: FinalState, allocations: pl.DataFrame, later: LaterPrices, margins: Margins
) -> dict[str, Hindsight]:
    """Score a path's final state at each horizon. Its book lists the same coins as `later`."""
    from scipy.sparse import csr_array

    book, debts = state.book, float(state.flat_debts.sum())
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
    """Return what keeping these closes would have gained. Each has a coin, a signed size and an unsigned notional."""
    then = pl.col("coin").replace_strict(later.at(horizon), return_dtype=pl.Float64)
    gain = pl.col("size") * then - pl.col("size").sign() * pl.col("notional")
    return float(closes.select(gain.sum()).item()) if closes.height else 0.0
