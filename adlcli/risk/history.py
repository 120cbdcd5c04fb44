"""Past prices hour by hour, and the part of them that a calibration looks at."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints
from adlcli.risk.calibration import OLDEST_LAST_BAR
from adlcli.risk.volatility import LEAST_RETURNS

HOUR_MS = 3_600_000
LEAST_BARS = 120  # a window of coarse bars is lengthened to hold this many
NEARLY_COMPLETE = 0.8  # of a window's bars; a coin with fewer counts as having a short history
LATEST_FIRST_BAR = 3  # of a window's rows; a coin that starts later was listed later, and has no gap to fill


@dataclass(frozen=True, eq=False)
class History:
    """Past prices, as a price model of your own is given them. Nothing in it is later than its last row.

    Args:
        coins: The coins' names, in the order of the columns.
        closes: Prices in dollars, with a row per hour and a column per coin. It is NaN where a coin has no bar.
        end: When the last row closed, in epoch milliseconds.
        notes: What was assumed or left out in reading it.

    Example:
        >>> import adlcli
        >>> import numpy as np
        >>> history = adlcli.History(("BTC",), np.array([[100.0], [110.0], [99.0]]), end=7_200_000)
        >>> history.times.tolist()
        [0, 3600000, 7200000]
        >>> np.expm1(history.log_returns).round(2).tolist()
        [[0.1], [-0.1]]
    """

    coins: tuple[str, ...]  # in the order of the columns
    closes: Floats  # in dollars, hour x coin; NaN where there is no bar
    end: int  # when the last row closed, in epoch milliseconds
    notes: tuple[str, ...] = ()

    @property
    def times(self) -> Ints:
        """When each row closed, in epoch milliseconds."""
        return self.end + HOUR_MS * np.arange(1 - len(self.closes), 1)

    @property
    def log_returns(self) -> Floats:
        """The log return from each hour to the next. It is NaN where either has no bar."""
        return np.diff(np.log(self.closes), axis=0)

    @property
    def rows_with_bars(self) -> Ints:
        """The rows in which any coin has a close."""
        return np.flatnonzero(np.isfinite(self.closes).any(axis=1))

    @property
    def bar_hours(self) -> int:
        """The usual time between the latest bars, in hours."""
        gaps = np.diff(self.rows_with_bars[-LEAST_BARS:])
        return int(np.median(gaps)) if len(gaps) else 1

    def until(self, row: int) -> History:
        """Return what was known when that row closed."""
        return replace(self, closes=self.closes[: row + 1], end=int(self.times[row]))

    def of(self, columns: Ints) -> History:
        """Return the history of the coins in these columns."""
        return replace(self, coins=tuple(self.coins[column] for column in columns), closes=self.closes[:, columns])

    def window_hours(self, days: int) -> int:
        """Return the length in hours of a look-back of `days`, which is longer if the bars are coarse."""
        return max(24 * days, LEAST_BARS * self.bar_hours if self.bar_hours > 1 else 0)

    def window(self, days: int) -> History:
        """Return the rows that a look-back of `days` covers."""
        return replace(self, closes=self.closes[-self.window_hours(days) - 1 :])


def hourly_history(coins: tuple[str, ...], coin: Ints, time: Ints, close: Floats, *, end: int) -> History:
    """Take each coin's last close in each hour up to `end`, from bars in any order."""
    known = time <= end
    coin, time, close = coin[known], time[known], close[known]
    hours_ago = (end - time) // HOUR_MS
    row = hours_ago.max() - hours_ago
    shape = (int(hours_ago.max()) + 1, len(coins))
    latest = np.full(shape, time.min())
    np.maximum.at(latest, (row, coin), time)
    last = time == latest[row, coin]
    closes = np.full(shape, np.nan)
    closes[row[last], coin[last]] = close[last]
    return History(coins=coins, closes=closes, end=end)


def _is_recent(closes: Floats) -> Flags:
    return np.isfinite(closes[-OLDEST_LAST_BAR - 1 :]).sum(axis=0) > 0


def _is_measurable(closes: Floats) -> Flags:
    return _is_recent(closes) & (np.isfinite(closes).sum(axis=0) > LEAST_RETURNS)


def preferring(preferred: History, fallback: History) -> tuple[History, int]:
    """Return the fallback's coins, each with the preferred bars unless only its own are enough to measure it.

    Both end at the same time. A coin takes all its bars from one, since a jump between two venues' prices is no
    return. Also return how many coins took the preferred bars.
    """
    rows = max(len(preferred.closes), len(fallback.closes))
    offered, own = np.full((2, rows, len(fallback.coins)), np.nan)
    own[-len(fallback.closes) :] = fallback.closes
    column_of = {coin: column for column, coin in enumerate(preferred.coins)}
    for column, coin in enumerate(fallback.coins):
        if coin in column_of:
            offered[-len(preferred.closes) :, column] = preferred.closes[:, column_of[coin]]
    taken = _is_measurable(offered) | (_is_recent(offered) & ~_is_measurable(own))
    own[:, taken] = offered[:, taken]
    return replace(fallback, closes=own), int(taken.sum())


def carried_forward(closes: Floats) -> Floats:
    """Return each coin's last close by each row."""
    rows = np.where(np.isfinite(closes), np.arange(len(closes))[:, None], 0)
    return np.take_along_axis(closes, np.maximum.accumulate(rows, axis=0), axis=0)


def with_small_gaps_closed(window: History) -> tuple[History, int]:
    """A coin that lacks a few bars keeps its last close through them, and so its correlation with every other coin.

    Also return how many closes were filled in.
    """
    rows = window.rows_with_bars
    if not len(rows):
        return window, 0
    bars = window.closes[rows]
    known = np.isfinite(bars)
    is_nearly_complete = known.mean(axis=0) >= NEARLY_COMPLETE
    mended = is_nearly_complete & known[:LATEST_FIRST_BAR].any(axis=0) & _is_recent(window.closes)
    filled = carried_forward(bars)
    first_close = bars[known.argmax(axis=0), np.arange(bars.shape[1])]
    closes = window.closes.copy()
    closes[rows] = np.where(mended, np.where(np.isnan(filled), first_close, filled), bars)
    return replace(window, closes=closes), int((~known[:, mended]).sum())
