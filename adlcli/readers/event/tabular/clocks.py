"""Which column is a row's time, where people have added a readable one beside the exchange's."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from adlcli.core.arrays import Ints
from adlcli.core.errors import InputError
from adlcli.readers.event.schema import DAY_MS, MINUTE_MS
from adlcli.tables import times
from adlcli.tables.columns import ALIASES, IGNORE, plain
from adlcli.tables.table import Table

_A_TIME = re.compile(
    r"(?:time|timestamp|ts|datetime|date|dt)(?:ms|unix|epoch|raw|utc|iso|str|local)?|(?:unix|epoch)(?:ms)?"
)
_LOCAL = re.compile(r"(?:utc|gmt)\s*[+-]\s*0*[1-9]|\b(?:local|[ecmp][sd]?t|ces?t|[ijkb]st|sgt|hkt|msk|aest)\b")
_WITH_OFFSET = r"\d:\d\d(?:[.,]\d+)?\s*(?:Z|UTC|GMT|[+-]\d\d?:?\d*)"
_ZONE_STEP_MS = 15 * MINUTE_MS


def times_in(table: Table, index: int) -> Ints | None:
    """None unless every cell is a time beyond doubt."""
    try:
        return replace(table, headers=["time"], columns=[table.columns[index]], assumed={}).times("time")
    except InputError:
        return None


def _is_epoch(column: pl.Series) -> bool:
    return column.dtype.is_numeric() or (column.dtype == pl.String and times.are_numbers(column.head(100)))


def refuse_local_times(table: Table) -> None:
    """A time without an offset is read as UTC, which a header such as 'Time (UTC+8)' says it is not."""
    for index, meaning in table.declared.items():
        header, column = table.headers[index], table.columns[index]
        if meaning == IGNORE or not plain(meaning).endswith("time") or _is_epoch(column):
            continue
        has_offset = column.dtype == pl.String and column.str.contains(_WITH_OFFSET).all()
        if _LOCAL.search(header.lower().replace("_", " ")) and not has_offset:
            raise InputError(
                f"{table.name}: the column '{header}' is in local time. Write its times in UTC under another header, "
                "or with their offset, as in 2025-10-11T05:16:04+08:00."
            )


def _same_moments(exact: Ints, written: Ints) -> bool:
    """But for a zone, or for what was cut off: the seconds, or the whole time of day."""
    apart = written - exact
    if not (written % DAY_MS).any():
        return bool((np.abs(apart) < 2 * DAY_MS).all())
    return bool(((np.abs(apart) < DAY_MS) & ((apart + MINUTE_MS) % _ZONE_STEP_MS < 2 * MINUTE_MS)).all())


def _is_finer(written: Ints, exact: Ints) -> bool:
    return bool((written % 1000).any() and not (exact % 1000).any() and (np.abs(written - exact) < 1000).all())


def _chosen(table: Table, found: list[int]) -> int | None:
    """The column in epoch time, which has no zone to mistake, if the others only spell it out."""
    read = {index: times_in(table, index) for index in found}
    known = {index: values for index, values in read.items() if values is not None}
    if not known:
        return None
    best = max(known, key=lambda index: (_is_epoch(table.columns[index]), "utc" in plain(table.headers[index])))
    if not _is_epoch(table.columns[best]) and len(known) < len(read):
        return None
    if not all(_same_moments(known[best], values) for values in known.values()):
        return None
    finer = [index for index, values in known.items() if _is_finer(values, known[best])]
    if finer:
        return finer[0]
    is_sure = _is_epoch(table.columns[best]) or "utc" in plain(table.headers[best])
    return best if is_sure and (known[best] % DAY_MS).any() else None


def _with_day_and_clock_joined(table: Table) -> Table:
    keys = [plain(header) for header in table.headers]
    if "date" not in keys or "time" not in keys:
        return table
    day, clock = table.columns[keys.index("date")], table.columns[keys.index("time")]
    if not (day.dtype == clock.dtype == pl.String and clock.str.contains(r"^\d\d?:\d\d").all()):
        return table
    columns = list(table.columns)
    columns[keys.index("time")] = day + " " + clock
    del columns[keys.index("date")]
    return replace(table, headers=[each for each in table.headers if plain(each) != "date"], columns=columns)


def with_one_time(table: Table) -> Table:
    """Leaves the table as it is where its user has said which column is the time, or the cells do not show it."""
    if not len(table) or table.is_declared("time") or table.is_declared("open_time"):
        return table
    table = _with_day_and_clock_joined(table)
    found = [index for index, header in enumerate(table.headers) if _A_TIME.fullmatch(plain(header))]
    if len(found) == 1 and plain(table.headers[found[0]]) in ALIASES["time"]:
        return table
    chosen = _chosen(table, found)
    if chosen is None:
        return table
    headers = list(table.headers)
    for index in found:
        headers[index] = "time" if index == chosen else f"{headers[index]} (spelled out)"
    return replace(table, headers=headers)
