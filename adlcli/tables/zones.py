"""Times that are written without an offset, in a table that says elsewhere which zone they are in."""

import re
from itertools import chain
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Floats, Ints
from adlcli.core.errors import InputError
from adlcli.core.text import counted, listed
from adlcli.tables.columns import IGNORE, plain
from adlcli.tables.table import Table
from adlcli.tables.times import HOUR_MS, MINUTE_MS, is_epoch

Zone = int | str  # milliseconds ahead of UTC, or a name such as America/New_York
ZONE_COLUMN = "time_zone"
LARGEST_OFFSET_MS = 14 * HOUR_MS
CELLS_SAMPLED = 50

_ZONE_HEADER = re.compile(r"zone|\w*timezone\w*|tz(?:name|info)?|(?:utc|gmt|tz|zone)?offset(?:hours|min\w*|sec\w*)?")
_OFFSET = re.compile(
    r"(?:^|utc|gmt|[\s(\[])\s*(?P<sign>[-+\u2212\u2013]|^)\s*(?P<hours>\d\d?)"
    r"(?::?(?P<minutes>[0-5]\d)(?::00)?|(?P<fraction>\.\d\d?))?(?![\d:.])",
    re.IGNORECASE,
)
_REGION = re.compile(r"(?:Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US)/[\w/+-]+")
_ZONE_CELL = re.compile(rf"{_REGION.pattern}|[-+\u2212]\d\d?:\d\d|\(?(?i:utc|gmt) ?[-+\u2212] ?\d.*")
_MINUTES_OR_HOURS = re.compile(r"[-+\u2212]?\d{3}")  # -300 is three hours to some programs, and five to others
_UTC = re.compile(r"(?<![a-z])(?:utc|gmt|z)(?![a-z])", re.IGNORECASE)
# These name a zone without settling it: CST and IST are three zones each, and people write EST all summer.
_UNCLEAR = re.compile(
    r"(?<![a-z])(?:local|(?:utc|gmt)[ _]?(?:plus|minus|0?[1-9])\w*|[ecmp][sd]?t|[cew]es?t|[ijkb]st|sgt|hkt|msk|ae[sd]t"
    r"|eastern|central|pacific|new[ _]?york|chicago|london|berlin|tokyo|seoul|beijing|shanghai|hong[ _]?kong|singapore)"
    r"(?![a-z])",
    re.IGNORECASE,
)
_SPEAKS_OF_TIMES = re.compile(r"time ?zone|\b(?:times|timestamps|dates|tz)\b", re.IGNORECASE)
_CELL_WITH_OFFSET = r"(?i)\d:\d\d(?:[.,]\d+)?\s*(?:[ap]m\s*)?(?:Z|UTC|GMT|[+-]\d)"
_HOW_TO_SAY = "Write its times in UTC, or with their offset, as in 2025-10-11T05:16:04+08:00."


def without_zone(header: str) -> str:
    """Remove what names a zone, so that 'Time (UTC-5)' becomes 'Time ()'."""
    for pattern in (_REGION, _UNCLEAR, _OFFSET, _UTC):
        header = pattern.sub("", header)
    return header


def zone_in(text: str) -> Zone | None:
    """Return the zone that a text states beyond doubt."""
    if _MINUTES_OR_HOURS.fullmatch(text.strip()):
        return None
    region = _REGION.search(text)
    if region:
        try:
            return ZoneInfo(region[0]).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            return None
    offset = _OFFSET.search(text)
    if offset:
        hours = float(offset["hours"] + (offset["fraction"] or ""))
        ahead = round(hours * HOUR_MS) + int(offset["minutes"] or 0) * MINUTE_MS
        if ahead > LARGEST_OFFSET_MS:
            return None
        return ahead if offset["sign"] in ("+", "") else -ahead
    return 0 if _UTC.search(text) and not _UNCLEAR.search(text) else None


def _mentions_a_zone(text: str) -> bool:
    return without_zone(text) != text


def _holds_zones(cells: pl.Series) -> bool:
    if cells.dtype != pl.String:
        return False
    sample = [cell.strip() for cell in cells.head(CELLS_SAMPLED).drop_nulls() if cell.strip()]
    return bool(sample) and all(_ZONE_CELL.fullmatch(cell) for cell in sample)


def zone_column(table: Table) -> int | None:
    """Find the column that gives each row's zone: by its header or, in any language, by its cells."""
    if table.has(ZONE_COLUMN):
        return table.index(ZONE_COLUMN)
    undeclared = [index for index in range(len(table.headers)) if index not in table.declared]
    by_cells = (index for index in undeclared if _holds_zones(table.columns[index]))
    by_header = (index for index in undeclared if _ZONE_HEADER.fullmatch(plain(table.headers[index])))
    return next(chain(by_cells, by_header), None)


def _lacks_offset(cells: pl.Series) -> Flags:
    """Mark the cells that are readings of a wall clock, and not moments."""
    if is_epoch(cells) or getattr(cells.dtype, "time_zone", None):
        return np.zeros(len(cells), dtype=bool)
    if cells.dtype == pl.String:
        return ~cells.str.contains(_CELL_WITH_OFFSET).fill_null(False).to_numpy()
    return np.ones(len(cells), dtype=bool)


def refuse_local_times(table: Table) -> None:
    """A time without an offset is read as UTC, which a header such as 'Time (UTC+8)' says it is not.

    Bars are passed over, since their reader converts their times.
    """
    if table.has("close"):
        return
    for index, meaning in table.declared.items():
        header = table.headers[index]
        is_time = meaning != IGNORE and plain(meaning).endswith("time")
        if is_time and _mentions_a_zone(header) and zone_in(header) != 0 and _lacks_offset(table.columns[index]).any():
            raise InputError(f"{table.name}: the column '{header}' is in local time. {_HOW_TO_SAY}")


def in_utc(table: Table, column: str) -> Table:
    """Convert this column's times to UTC, by the zone in its header, in a column, or in a title above it.

    A time that its zone passes twice or skips, when the clocks change, is no one moment. Its row is left out.
    """
    index = table.index(column)
    local = _lacks_offset(table.columns[index])
    zones = _stated_zones(table, index, local) if local.any() else {}
    zones = {text: rows for text, rows in zones.items() if zone_in(text) != 0}
    if not zones:
        return table
    written = table.times(column)
    moments = written.astype(np.float64)
    for text, rows in zones.items():
        zone = zone_in(text)
        if zone is None:
            raise InputError(
                f"{table.name}: the column '{table.headers[index]}' is in local time, and '{text[:60]}' does not "
                f"settle which. Name the zone as UTC-5 or America/New_York instead. Or else: {_HOW_TO_SAY}"
            )
        moments[rows] = _moments(written[rows], zone)
    table.notes.append(f"{table.name}: converted the times to UTC, as it says {listed([repr(z[:60]) for z in zones])}.")
    clear = np.isfinite(moments)
    if not clear.all():
        table.notes.append(f"{table.name}: left out {counted((~clear).sum(), 'row')} at a change of the clocks.")
    converted = table.where(clear)
    converted.columns[index] = pl.Series(moments[clear].astype(np.int64)).cast(pl.Datetime("ms", "UTC"))
    return converted


def _stated_zones(table: Table, index: int, local: Flags) -> dict[str, Flags]:
    """Map each text that states a zone for this column to the rows that it holds for."""
    if _mentions_a_zone(table.headers[index]) and zone_in(table.headers[index]) is not None:
        return {table.headers[index]: local}
    column = zone_column(table)
    cells = None if column is None else table.text(column, required=False)
    if column is not None and cells is not None and cells.null_count() < len(cells):
        texts = cells.filter(local).drop_nulls().unique(maintain_order=True).to_list()
        if any(zone_in(text) != 0 for text in texts):
            table.refuse(cells.is_null().to_numpy() & local, column, "needs a zone, as other rows have. Fill it in.")
        return {text: local & cells.eq_missing(text).to_numpy() for text in texts}
    titles = [" ".join(row).strip() for row in table.above]
    stating = [table.headers[index], *filter(_SPEAKS_OF_TIMES.search, titles)]
    return next(({text: local} for text in stating if _mentions_a_zone(text)), {})


def _moments(clock_readings: Ints, zone: Zone) -> Floats:
    """Convert to epoch milliseconds, or to NaN where a reading is not one moment."""
    if isinstance(zone, int):
        return (clock_readings - zone).astype(np.float64)
    readings = pl.Series(clock_readings).cast(pl.Datetime("ms"))
    moments = readings.dt.replace_time_zone(zone, ambiguous="null", non_existent="null")
    return moments.dt.epoch("ms").cast(pl.Float64).to_numpy()
