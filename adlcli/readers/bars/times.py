"""When a history's bars closed, and their closes hour by hour."""

import numpy as np
import polars as pl

from adlcli.core import limits
from adlcli.core.arrays import Floats, Ints
from adlcli.core.errors import InputError
from adlcli.risk.history import HOUR_MS

DAY_MS = 24 * HOUR_MS
STEADY_RUN = 10  # bars equally far apart, which show their length even where most of a coin's bars have another


def closing_times(opens: Ints, coin: Ints) -> Ints:
    """Each bar's open plus its length. A coin with too few bars to show a length takes that of the one with most."""
    ends = opens.copy()
    if not len(opens):
        return ends
    order = np.argsort(coin, kind="stable")
    rows_by_coin = np.split(order, np.flatnonzero(np.diff(coin[order])) + 1)
    usual = None
    for rows in sorted(rows_by_coin, key=len, reverse=True):
        distinct, place = np.unique(opens[rows], return_inverse=True)
        if usual is not None and len(distinct) < STEADY_RUN:
            ends[rows] += usual
            continue
        lengths = _bar_lengths(distinct)
        ends[rows] += lengths[place]
        if usual is None:
            usual = lengths[-1]
    return ends


def _bar_lengths(opens: Ints) -> Ints:
    """The commonest gap, so that a missing bar does not lengthen the one before it; in a steady run, that run's."""
    gaps = np.diff(opens)
    if not len(gaps):
        return np.array([DAY_MS if opens[0] % DAY_MS == 0 else HOUR_MS])
    values, counts = np.unique(gaps, return_counts=True)
    run = np.cumsum(np.diff(gaps, prepend=-1) != 0)
    lengths = np.where(np.bincount(run)[run] >= STEADY_RUN, gaps, values[counts.argmax()])
    return np.append(lengths, lengths[-1])


def on_hourly_grid(bars: pl.DataFrame, coins: int, name: str) -> tuple[Floats, int]:
    """Each coin's last close in each hour, and when the last hour ends. An hour that is not over is left out."""
    time, coin, close = (bars[column].to_numpy() for column in ("time", "coin", "close"))
    past_the_hour, counts = np.unique(time % HOUR_MS, return_counts=True)
    # Hourly bars of a zone such as India's all close at half past.
    phase = int(past_the_hour[counts.argmax()]) if counts.max() > 0.9 * len(time) else 0
    hour = -((phase - time) // HOUR_MS)
    over = hour * HOUR_MS + phase <= time.max()
    if not over.any():
        raise InputError(f"{name} covers less than an hour. Give some weeks of bars.")
    time, coin, close, hour = time[over], coin[over], close[over], hour[over]
    row = hour - hour.min()
    shape = (int(row.max()) + 1, coins)
    limits.require_at_most(shape[0] * coins, limits.SCENARIO_CELLS, f"{name}: hours times coins", "Give fewer years.")
    latest = np.full(shape, time.min())
    np.maximum.at(latest, (row, coin), time)
    last = time == latest[row, coin]
    closes = np.full(shape, np.nan)
    closes[row[last], coin[last]] = close[last]
    return closes, int(hour.max()) * HOUR_MS + phase
