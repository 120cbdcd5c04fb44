"""Which column is a row's time, where people have added a readable one beside the exchange's."""

import re
from dataclasses import replace

import msgspec
import numpy as np
import polars as pl

from adlcli.core.arrays import Ints
from adlcli.core.errors import InputError
from adlcli.tables.columns import ALIASES, plain
from adlcli.tables.table import Table
from adlcli.tables.times import DAY_MS, MINUTE_MS, is_epoch
from adlcli.tables.zones import without_zone, zone_in

_A_TIME = re.compile(
    r"(?:time|timestamp|ts|datetime|date|dt)(?:ms|unix|epoch|raw|utc|iso|str|local)?"
    r"|(?:unix|epoch)(?:time|timestamp)?(?:ms)?|eventdate"
)
_ZONE_STEP_MS = 15 * MINUTE_MS  # every zone is a multiple of this away from UTC


def names_a_time(header: str) -> bool:
    return bool(_A_TIME.fullmatch(plain(header)))


def times_in(table: Table, index: int) -> Ints | None:
    """Read a column's times in epoch milliseconds. Return None unless every cell is a time beyond doubt."""
    try:
        return _alone(table, index).times("time")
    except InputError:
        return None


def _alone(table: Table, index: int) -> Table:
    """Make the column a table of its own, out of reach of what the user declared of the whole."""
    options = msgspec.structs.replace(table.options, columns={})
    return replace(table, headers=["time"], columns=[table.columns[index]], options=options, assumed={}, used=set())


def _same_moments(exact: Ints, written: Ints) -> bool:
    """Whether the times agree but for a zone, or for what was cut off: the seconds, or the whole time of day."""
    apart = written - exact
    if not (written % DAY_MS).any():
        return bool((np.abs(apart) < 2 * DAY_MS).all())
    return bool(((np.abs(apart) < DAY_MS) & ((apart + MINUTE_MS) % _ZONE_STEP_MS < 2 * MINUTE_MS)).all())


def _is_finer(written: Ints, exact: Ints) -> bool:
    return bool((written % 1000).any() and not (exact % 1000).any() and (np.abs(written - exact) < 1000).all())


def best_time_column(table: Table, found: list[int]) -> int | None:
    """Of columns that give the same times, choose the one in epoch time or in UTC, which has no zone to mistake."""
    read = {index: times_in(table, index) for index in found}
    known = {index: values for index, values in read.items() if values is not None}
    if not known:
        return None

    def certainty(index: int) -> tuple[bool, bool]:
        return is_epoch(table.columns[index]), zone_in(table.headers[index]) == 0 or plain(
            table.headers[index]
        ).endswith("utc")

    best = max(known, key=certainty)
    if not is_epoch(table.columns[best]) and len(known) < len(read):
        return None
    if not all(_same_moments(known[best], values) for values in known.values()):
        return None
    finer = [index for index, values in known.items() if _is_finer(values, known[best])]
    if finer:
        return finer[0]
    return best if any(certainty(best)) else None


def with_day_and_clock_joined(table: Table) -> Table:
    """A column of days and one of times of day become one. It keeps the header that names a zone, if one does."""
    keys = [plain(without_zone(header)) for header in table.headers]
    if "date" not in keys or "time" not in keys:
        return table
    day, clock = keys.index("date"), keys.index("time")
    headers, columns = list(table.headers), list(table.columns)
    if not (
        columns[day].dtype == columns[clock].dtype == pl.String and columns[clock].str.contains(r"^\d\d?:\d\d").all()
    ):
        return table
    columns[clock] = columns[day] + " " + columns[clock]
    if without_zone(headers[clock]) == headers[clock] and without_zone(headers[day]) != headers[day]:
        headers[clock] = headers[day]
    del headers[day], columns[day]
    return replace(table, headers=headers, columns=columns)


def with_one_time(table: Table) -> Table:
    """Head one column 'time'. The table stays as it is if its user chose one, or if the cells do not show which."""
    if not len(table) or any(map(table.is_declared, ("time", "open_time", "close_time"))):
        return table
    table = with_day_and_clock_joined(table)
    found = [index for index, header in enumerate(table.headers) if names_a_time(header)]
    if len(found) == 1 and plain(table.headers[found[0]]) in ALIASES["time"]:
        return table
    chosen = best_time_column(table, found)
    if chosen is None or not _has_times_of_day(table, chosen):
        return table
    headers = list(table.headers)
    for index in found:
        headers[index] = "time" if index == chosen else f"{headers[index]} (spelled out)"
    return replace(table, headers=headers)


def _has_times_of_day(table: Table, index: int) -> bool:
    """A column of whole days may be a rounded copy of a finer one."""
    values = times_in(table, index)
    return values is not None and bool((values % DAY_MS).any())
