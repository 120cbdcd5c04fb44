"""A user's price history, as it was known at some time."""

from datetime import date
from typing import Any

import msgspec
import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.core.config import TablesConfig
from adlcli.core.errors import InputError
from adlcli.core.text import iso_time
from adlcli.readers.bars.combining import read_bars
from adlcli.risk.history import History
from adlcli.tables.reader import table_of
from adlcli.tables.times import DAY_MS, HOUR_MS

Moment = str | int | date | None
USUAL_PHASE_SHARE = 0.9  # of the bars that close at one minute past the hour, for the hours to end then


def read_history(
    source: Any, coins: tuple[str, ...], at: Moment, options: TablesConfig, *, price: Floats | None = None
) -> History:
    """Read the closes of `coins` by `at`, hour by hour. `price` is the book's, which can expose a wrong file."""
    cutoff = _epoch_ms(at, options)
    bars = read_bars(source, coins, options, cutoff=cutoff, price=price)
    history = bars.by_hour(end=_last_whole_hour(bars.table["time"].to_numpy()))
    if cutoff is not None and cutoff - history.end > DAY_MS:
        raise InputError(
            f"{bars.name}: the last bar before --at {iso_time(cutoff)} closed at {iso_time(history.end)}, over a day "
            "earlier. Give newer bars, or an earlier --at."
        )
    return history


def _last_whole_hour(times: Ints) -> int:
    """Find the end of the last hour that has a bar and is over. In a zone such as India's, it is at half past."""
    phases, counts = np.unique(times % HOUR_MS, return_counts=True)
    phase = int(phases[counts.argmax()]) if counts.max() > USUAL_PHASE_SHARE * len(times) else 0
    ends = times + (phase - times) % HOUR_MS
    over = ends[ends <= times.max()]
    return int(over.max()) if len(over) else int(ends.min()) - HOUR_MS


def _epoch_ms(at: Moment, options: TablesConfig) -> int | None:
    if at is None:
        return None
    text = at.isoformat() if isinstance(at, date) else str(at)
    try:
        return int(table_of({"time": [text]}, "--at", msgspec.structs.replace(options, columns={})).times("time")[0])
    except InputError:
        raise InputError(f"--at is '{str(at)[:60]}', which is no clear time. Write it as 2025-10-10T21:16Z.") from None
