"""What is published about the event of 2025-10-10, to hold a whole tape against."""

import polars as pl

from adlcli.core.text import counted, dollars
from adlcli.readers.event.schema import IS_ADL

DATE = "2025-10-10"
FIRST_WAVE_MS, END_MS = 1760130964831, 1760131620000  # 21:16:04.831 and 21:27
FILLS, NOTIONAL, WAVES = 34_983, 2_103_111_431, 100


def compare_with_published(fills: pl.DataFrame) -> tuple[bool, str]:
    """Return whether the tape has the published totals, and a sentence that says so."""
    adl = fills.filter(IS_ADL & pl.col("time").is_between(FIRST_WAVE_MS, END_MS, closed="left"))
    notional, waves = float((adl["size"].abs() * adl["price"]).sum()), adl["time"].n_unique()
    found = f"{counted(adl.height, 'ADL fill')}, {dollars(notional)} and {counted(waves, 'wave')} up to 21:27"
    if (adl.height, waves) == (FILLS, WAVES) and abs(notional - NOTIONAL) <= 1:
        return True, f"The tape has {found}, as published."
    return False, (
        f"Mismatch: the tape has {found}, but the published totals are {FILLS:,}, {dollars(NOTIONAL)} and {WAVES}. "
        "It is incomplete, or not this event."
    )
