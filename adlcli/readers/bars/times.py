"""When each bar closed. Every doubt is settled towards later, since too early a close shows a price from the future."""

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Ints
from adlcli.readers.bars.columns import CLOSE_TIME, OPEN_TIME
from adlcli.tables.table import Table
from adlcli.tables.times import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS
from adlcli.tables.zones import in_utc

ENOUGH_BARS = 10  # for a coin's own spacing to give the length of its bars
STEADY_RUN = 6  # so many equal steps in a row are the length of those bars, and not bars that are missing
_UNITS = {"s": SECOND_MS, "m": MINUTE_MS, "min": MINUTE_MS, "h": HOUR_MS, "d": DAY_MS, "w": 7 * DAY_MS}
_SAY_LENGTH = "Delete it, or give each bar's close_time or interval."


def time_column(table: Table) -> str:
    return CLOSE_TIME if table.has(CLOSE_TIME) else OPEN_TIME


def with_utc_times(table: Table) -> Table:
    """This may leave rows out, so it comes before any column is read."""
    return in_utc(table, time_column(table))


def close_times(table: Table, coins: pl.Series | None, *, regular: bool) -> tuple[Ints, bool]:
    """Return when each bar closed, in epoch milliseconds, and whether that was worked out from when it opened.

    `coins` names each row's coin, if the table has several. With `regular`, bars whose length is in doubt are refused.
    """
    times = table.times(time_column(table))
    is_last_millisecond = (times % SECOND_MS == SECOND_MS - 1).all()
    is_last_second = len(times) > 1 and (times % MINUTE_MS == MINUTE_MS - SECOND_MS).all()
    if table.has(CLOSE_TIME) or is_last_millisecond or is_last_second:  # exchanges stamp a bar's last moment
        unit = MINUTE_MS if (times % MINUTE_MS >= MINUTE_MS - SECOND_MS).all() else SECOND_MS
        return -(-times // unit) * unit, False
    stated = _stated_lengths(table, regular)
    if stated is not None:
        return times + stated, True
    series = np.zeros(len(times), dtype=np.int64) if coins is None else coins.rank("dense").to_numpy()
    lengths, usual = _lengths_by_spacing(times, series)
    if regular:
        _refuse_irregular(table, times, series, lengths, usual)
    return times + lengths, True


def _stated_lengths(table: Table, required: bool) -> Ints | None:
    if not table.has("interval"):
        return None
    cells = table.text("interval", required=required).str.replace("M$", "month").str.to_lowercase()
    parts = cells.str.extract_groups(r"^([0-9]{1,4})(\w+)$")
    unit = parts.struct[1].replace_strict(_UNITS, default=None, return_dtype=pl.Int64)
    lengths = (parts.struct[0].cast(pl.Int64, strict=False) * unit).fill_null(0)
    if required:
        table.refuse(lengths == 0, "interval", "is no length of a bar. Write it as 15m, 1h or 1d.")
    return lengths.to_numpy() if (lengths > 0).all() else None


def _rows_by_series(series: Ints) -> list[Ints]:
    """List the rows of each coin, the coin with the most first."""
    order = np.argsort(series, kind="stable")
    return sorted(np.split(order, np.flatnonzero(np.diff(series[order])) + 1), key=len, reverse=True)


def _lengths_by_spacing(opens: Ints, series: Ints) -> tuple[Ints, Ints]:
    """Return each bar's length, and its coin's usual one. A coin with few bars takes that of the one with most."""
    lengths, usual = np.zeros_like(opens), np.zeros_like(opens)
    of_most = None
    for rows in _rows_by_series(series):
        distinct, place = np.unique(opens[rows], return_inverse=True)
        own = _commonest_step(distinct) if of_most is None or len(distinct) >= ENOUGH_BARS else of_most
        of_most = of_most or own
        usual[rows], lengths[rows] = own, _lengths_in_runs(distinct, own)[place]
    return lengths, usual


def _commonest_step(opens: Ints) -> int:
    """The commonest step is taken, so that a missing bar does not lengthen the one before it."""
    steps = np.diff(opens)
    if not len(steps):
        return DAY_MS if opens[0] % DAY_MS == 0 else HOUR_MS
    values, counts = np.unique(steps, return_counts=True)
    if len(values) >= ENOUGH_BARS and counts.max() == 1:  # prices that were sampled at no fixed step
        return int(np.median(steps))
    commonest = values[counts == counts.max()]
    return HOUR_MS if HOUR_MS in commonest else int(commonest.max())


def _lengths_in_runs(opens: Ints, usual: int) -> Ints:
    """A bar in a steady run, or at its end, is as long as the run's steps: archives keep older bars coarser."""
    steps = np.diff(opens)
    run = np.cumsum(np.diff(steps, prepend=-1) != 0)
    run_length = np.bincount(run)[run]
    from_midnight_to_midnight = (steps == DAY_MS) & (opens[:-1] % DAY_MS == 0)
    steady = np.where((run_length >= STEADY_RUN) | (from_midnight_to_midnight & (run_length > 1)), steps, 0)
    own, previous = np.append(steady, 0), np.insert(steady, 0, 0)
    return np.where(own > 0, own, np.where(previous > 0, previous, usual))


def _refuse_irregular(table: Table, opens: Ints, series: Ints, lengths: Ints, usual: Ints) -> None:
    order = np.lexsort((opens, series))
    out_of_step: Flags = np.zeros(len(opens), dtype=bool)
    out_of_step[order[1:]] = (np.diff(opens[order]) % usual[order[1:]] != 0) & (np.diff(series[order]) == 0)
    cause = "is out of step with its coin's other bars, so their length is unclear."
    table.refuse(out_of_step, OPEN_TIME, f"{cause} {_SAY_LENGTH}")
    longer = (lengths > usual) & (lengths >= MINUTE_MS)
    table.refuse(longer, OPEN_TIME, f"is among bars longer than its coin's others. {_SAY_LENGTH}")
