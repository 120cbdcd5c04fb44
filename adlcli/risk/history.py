"""Past prices on an hourly grid, and the part of them that a calibration looks at."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from adlcli.core.arrays import Floats, Ints

HOUR_MS = 3_600_000
LEAST_BARS = 120  # a window of coarse bars is lengthened to hold this many
NEARLY_COMPLETE = 0.8  # of a window's bars; a coin with fewer counts as having a short history


@dataclass(frozen=True, eq=False)
class History:
    """Closes, a row per hour and a column per coin, NaN where there is no bar. The last row is the present."""

    coins: tuple[str, ...]
    closes: Floats
    end: int  # when the last row closed, in epoch milliseconds
    notes: tuple[str, ...] = ()

    @property
    def times(self) -> Ints:
        """When each row closed, in epoch milliseconds."""
        return self.end + HOUR_MS * np.arange(1 - len(self.closes), 1)

    @property
    def log_returns(self) -> Floats:
        """From each hour to the next; NaN where either has no bar."""
        return np.diff(np.log(self.closes), axis=0)

    @property
    def rows_with_bars(self) -> Ints:
        return np.flatnonzero(np.isfinite(self.closes).any(axis=1))

    @property
    def bar_hours(self) -> int:
        """The usual time between the latest bars."""
        gaps = np.diff(self.rows_with_bars[-LEAST_BARS:])
        return int(np.median(gaps)) if len(gaps) else 1

    def until(self, row: int) -> History:
        """What was known when that row closed."""
        return replace(self, closes=self.closes[: row + 1], end=int(self.times[row]))

    def of(self, columns: Ints) -> History:
        return replace(self, coins=tuple(self.coins[column] for column in columns), closes=self.closes[:, columns])

    def window_hours(self, days: int) -> int:
        return max(24 * days, LEAST_BARS * self.bar_hours if self.bar_hours > 1 else 0)

    def window(self, days: int) -> History:
        return replace(self, closes=self.closes[-self.window_hours(days) - 1 :])


def carried_forward(closes: Floats) -> Floats:
    """Each coin's last close by each row."""
    rows = np.where(np.isfinite(closes), np.arange(len(closes))[:, None], 0)
    return np.take_along_axis(closes, np.maximum.accumulate(rows, axis=0), axis=0)


def with_small_gaps_closed(window: History) -> tuple[History, int]:
    """A coin that lacks a few bars keeps its last close through them, and so its correlation with every other coin.

    Also returns how many closes were filled in.
    """
    rows = window.rows_with_bars
    bars = window.closes[rows]
    known = np.isfinite(bars)
    recent = known[rows >= len(window.closes) - 25].any(axis=0)
    mended = (known.mean(axis=0) >= NEARLY_COMPLETE) & known[:3].any(axis=0) & recent
    filled = carried_forward(bars)
    first_close = bars[known.argmax(axis=0), np.arange(bars.shape[1])]
    closes = window.closes.copy()
    closes[rows] = np.where(mended, np.where(np.isnan(filled), first_close, filled), bars)
    return replace(window, closes=closes), int((~known[:, mended]).sum())
