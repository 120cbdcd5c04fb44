"""ADL that is on an event's tape but in none of its waves: on another dex, or on another day."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from adlcli.core.text import counted, dollars, listed
from adlcli.readers.event.schema import DAY_MS, DEX_OF_COIN, IS_ADL, SPOT

MOST_NAMED = 5


@dataclass(frozen=True)
class OtherAdl:
    """The ADL of one dex on one day that is not replayed."""

    dex: str | None  # None for the main dex
    date: str
    fills: int
    notional: float  # in the dex's collateral, which is a dollar stablecoin
    coins: tuple[str, ...]


def other_adl(fills: pl.LazyFrame, other_fills: pl.LazyFrame, day_start: int) -> tuple[OtherAdl, ...]:
    """Total the main dex's ADL outside the day, and all ADL elsewhere."""
    columns = ("time", pl.col("coin").cast(pl.String), "size", "price")
    on_the_day = pl.col("time").is_between(day_start, day_start + DAY_MS, closed="left")
    rows = [
        fills.filter(~on_the_day & IS_ADL).select(*columns, dex=pl.lit(None, pl.String)),
        other_fills.filter(IS_ADL).select(*columns, dex=DEX_OF_COIN.fill_null(SPOT)),
    ]
    groups = pl.concat(rows).group_by("dex", date=pl.from_epoch("time", "ms").dt.strftime("%Y-%m-%d"))
    totals = groups.agg(
        fills=pl.len(), notional=(pl.col("size").abs() * pl.col("price")).sum(), coins=pl.col("coin").unique().sort()
    )
    found = totals.sort("dex", "date").collect().iter_rows()
    return tuple(
        OtherAdl(dex=dex, date=date, fills=count, notional=notional, coins=tuple(coins))
        for dex, date, count, notional, coins in found
    )


def notes_on_other_adl(found: Sequence[OtherAdl]) -> list[str]:
    def size(each: OtherAdl) -> str:
        return f"{counted(each.fills, 'fill')} of {dollars(each.notional)} in {listed(list(each.coins), 3)}"

    other_days = [each for each in found if each.dex is None]
    other_dexes = [f"the dex {each.dex} on {each.date} ({size(each)})" for each in found if each.dex is not None]
    notes = []
    if other_dexes:
        notes.append(f"Found ADL on {listed(other_dexes, MOST_NAMED)}. Only the main dex is replayed.")
    if other_days:
        days = listed([f"{each.date} ({size(each)})" for each in other_days], MOST_NAMED)
        notes.append(
            f"Found ADL on another day, which is left out of this event's waves: {days}. To replay it, fetch it with "
            f"--date {other_days[0].date}."
        )
    return notes
