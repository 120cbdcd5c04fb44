"""The past times at which a backtest stands, and what prices did next."""

from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.core.config import RiskConfig
from adlcli.core.errors import InputError
from adlcli.risk.calibration import OLDEST_LAST_BAR
from adlcli.risk.history import History, carried_forward
from adlcli.risk.volatility import plain_volatility

HOURS_BETWEEN_FALLS = 72  # a crash is one event, however many bad hours it has
MOST_WINDOWS = 10_000


@dataclass(frozen=True, eq=False)
class Window:
    """One horizon of the history: what was known at its start, and what followed."""

    known: History  # up to the start
    priced: Ints  # the coins that had a price then
    returns: Floats  # per coin of the book, over the horizon; zero for one without a price at the start
    volatility: Floats  # per priced coin: what followed, annualised
    ended_early: int  # priced coins with no bar in the last day of the horizon
    regular: bool  # whether it is one of those at regular steps
    fall: float | None  # the market's return in the bar before the start, if that is one of the worst


def worst_falls(history: History, allowed: Ints, count: int) -> dict[int, float]:
    """Find the rows among `allowed` that end the worst bars of the market, which is the mean coin, and the returns."""
    rows = history.rows_with_bars
    moves = np.diff(np.log(history.closes[rows]), axis=0)
    market = np.nansum(moves, axis=1) / np.maximum(np.isfinite(moves).sum(axis=1), 1)
    market[~np.isin(rows[1:], allowed)] = 0
    falls: dict[int, float] = {}
    for move in np.argsort(market, kind="stable"):
        if len(falls) == count or market[move] >= 0:
            break
        row = int(rows[move + 1])
        if all(abs(row - other) > HOURS_BETWEEN_FALLS for other in falls):
            falls[row] = float(np.expm1(market[move]))
    return falls


def windows_of(history: History, config: RiskConfig, every_days: float, falls: int) -> list[Window]:
    """Start a window every `every_days` from the first full look-back on, and after each of the `falls` worst bars."""
    if not 1 / 24 <= every_days < np.inf or falls < 0:
        raise InputError("Give --every as a number of days, an hour (0.042) or more, and --falls as 0 or more.")
    horizon, look_back = int(24 * config.horizon_days + 1e-9), history.window_hours(config.history_days)
    if horizon < history.bar_hours:
        raise InputError("risk.horizon_days is shorter than one bar, so no price would move. Lengthen it.")
    rows = history.rows_with_bars
    allowed = rows[(rows >= look_back) & (rows + horizon < len(history.closes))]
    # A window that ends in a hole of the history would look calm.
    last_bar = rows[np.searchsorted(rows, allowed + horizon, side="right") - 1]
    allowed = allowed[allowed + horizon - last_bar < history.bar_hours]
    if not len(allowed):
        raise InputError(
            f"The history covers {len(history.closes) / 24:.1f} days, but one window needs {look_back / 24:g} to "
            f"calibrate on and {config.horizon_days:g} to score on. Give more bars, or lower risk.history_days or "
            "risk.horizon_days with --set."
        )
    wanted = np.arange(allowed[0], allowed[-1] + 1, round(24 * every_days))
    regular = set(allowed[np.searchsorted(allowed, wanted)].tolist())
    worst = worst_falls(history, allowed, falls)
    starts = sorted(regular | worst.keys())
    if len(starts) > MOST_WINDOWS:
        raise InputError(f"That is {len(starts):,} windows, above the limit of {MOST_WINDOWS:,}. Raise --every.")
    return [_window(history, row, horizon, regular=row in regular, fall=worst.get(row)) for row in starts]


def _window(history: History, start: int, horizon: int, regular: bool, fall: float | None) -> Window:
    last_day = history.closes[start - OLDEST_LAST_BAR : start + 1]
    priced = np.flatnonzero(np.isfinite(last_day).any(axis=0))
    path = history.closes[start : start + horizon + 1, priced]
    path[0] = carried_forward(last_day[:, priced])[-1]
    returns = np.zeros(len(history.coins))
    returns[priced] = carried_forward(path)[-1] / path[0] - 1
    return Window(
        known=history.until(start),
        priced=priced,
        returns=returns,
        volatility=np.array([plain_volatility(closes) for closes in path.T]),
        ended_early=int(np.isnan(path[-OLDEST_LAST_BAR - 1 :]).all(axis=0).sum()),
        regular=regular,
        fall=fall,
    )
