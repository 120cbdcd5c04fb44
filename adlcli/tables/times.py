"""Times as people write them, read into epoch milliseconds. A time without a zone is UTC."""

import re
import warnings
from datetime import datetime

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats
from adlcli.core.text import epoch_ms

SECOND_MS, MINUTE_MS, HOUR_MS, DAY_MS = 1000, 60_000, 3_600_000, 86_400_000
EARLIEST_MS, LATEST_MS = 10**12, 4 * 10**12  # 2001 to 2096: narrow enough for a number's size to give its unit


def from_epoch(values: Floats) -> Floats:
    """Convert seconds, ms, microseconds or ns to ms. The result is NaN where no unit gives a plausible date."""
    result = np.full(len(values), np.nan)
    for scaled in (np.round(values * 1e3), values, values / 1e3, values / 1e6):
        plausible = (scaled >= EARLIEST_MS) & (scaled < LATEST_MS)
        result[plausible] = np.floor(scaled[plausible])
    return result


def are_numbers(cells: pl.Series) -> bool:
    """Whether the cells hold only digits and separators, and no date such as 10.10.2025."""
    numeric = cells.str.contains(r"^\+?[\d.,' \u00a0\u202f]+(?:[eE]\+?\d+)?$").all()
    return bool(numeric) and not cells.str.contains(r"^\d\d?\.\d\d?\.\d{4}").any()


def is_epoch(cells: pl.Series) -> bool:
    """Whether a column of times holds numbers, which have no zone."""
    return cells.dtype.is_numeric() or (cells.dtype == pl.String and are_numbers(cells.head(100)))


def readings(text: str) -> tuple[int | None, int | None]:
    """Read the time with the day first, and with the month first. Each is None where it cannot be read so."""
    try:
        moment = epoch_ms(datetime.fromisoformat(text))
        return moment, moment
    except (ValueError, OverflowError):
        pass
    numeric = re.match(r"(\d{1,2})([./-])(\d{1,2})\2\d{2,4}\b", text)
    if not numeric:
        either = _free_form(text, day_first=False)
        return either, either
    first, second = int(numeric[1]), int(numeric[3])
    day_first = _free_form(text, day_first=True) if second <= 12 else None
    # No locale writes month.day.year with dots.
    return day_first, _free_form(text, day_first=False) if first <= 12 and numeric[2] != "." else None


def _free_form(text: str, day_first: bool) -> int | None:
    from dateutil import parser

    # dateutil reads "UTC+2" the POSIX way, as two hours behind; people mean ahead.
    text = re.sub(r"(?:UTC|GMT)\s*(?=[+-]\d)", "", text)
    text = re.sub(r"(?<= )(\d\d?)-([AP]M)$", r"\1 \2", text)  # CryptoDataDownload writes an hour as 07-AM
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # an unknown zone name only warns
        try:
            # Two defaults expose a date that leaves out its year, month or day.
            one, other = (
                parser.parse(text, dayfirst=day_first, default=datetime(year, year % 10, year % 10))
                for year in (2001, 2003)
            )
            return epoch_ms(one) if one == other else None
        except (ValueError, ArithmeticError, Warning):
            return None
