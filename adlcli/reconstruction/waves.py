"""Finding the waves: the blocks that hold ADL fills."""

from dataclasses import dataclass

import polars as pl

from adlcli.results import Result
from adlcli.sources.schema import IS_ADL
from adlcli.text import iso_time


@dataclass(frozen=True)
class Wave(Result):
    wave: str
    time: str
    time_ms: int
    block: int | None
    fills: int
    users: int
    coins: int
    notional: float


def adl_fills(fills: pl.LazyFrame, day_start: int) -> pl.DataFrame:
    """The ADL fills with their row in the tape and their wave.

    A tape may reach back into an earlier day for its snapshot. That day's waves are not this event's.
    """
    adl = fills.with_row_index("row").filter(IS_ADL).collect().cast({pl.Categorical: pl.String})
    if (adl["time"] >= day_start).any():
        adl = adl.filter(pl.col("time") >= day_start)
    return adl.with_columns(wave=pl.format("tau{}", pl.struct("time", "block").rle_id() + 1))


def waves_of(adl: pl.DataFrame) -> list[Wave]:
    totals = adl.group_by("wave", "time", "block", maintain_order=True).agg(
        pl.len(), pl.col("user", "coin").n_unique(), (pl.col("size").abs() * pl.col("price")).sum()
    )
    return [Wave(wave, iso_time(time), time, *rest) for wave, time, *rest in totals.iter_rows()]


def notional_by_coin(adl: pl.DataFrame) -> pl.DataFrame:
    notional = (pl.col("size").abs() * pl.col("price")).sum().alias("notional")
    return adl.group_by("wave", "time", "coin", maintain_order=True).agg(notional)


def bankrupt_legs(fills: pl.DataFrame) -> pl.DataFrame:
    """The other side of each ADL trade. A vault's takeover looks the same, but has no ADL fill opposite it."""
    columns = ["time", "block", "user", "coin", "trade_id", "liquidated_user"]
    forced = pl.col("liquidation_method").is_not_null() | pl.col("direction").str.starts_with("Liquidated")
    times = fills.lazy().filter(IS_ADL).select(pl.col("time").unique()).collect().to_series()
    rows = fills.lazy().with_row_index("row").filter(pl.col("time").is_in(times.implode()))
    adl = rows.filter(IS_ADL).select(columns).collect()
    others = rows.filter(~IS_ADL & forced).select("row", *columns).collect()
    by_trade = others.join(adl.filter(pl.col("trade_id") != 0), ["time", "coin", "trade_id"], how="semi")
    # Only without an id on both legs does the name have to do: the victim may have a takeover in this block too.
    unpaired = adl.join(by_trade, ["time", "coin", "trade_id"], how="anti")
    by_name = others.join(
        unpaired, left_on=["time", "coin", "user"], right_on=["time", "coin", "liquidated_user"], how="semi"
    )
    return pl.concat([by_trade, by_name]).unique("row").sort("row")


def cuts(adl: pl.DataFrame, bankrupt: pl.DataFrame) -> dict[str, int]:
    """Per wave, how many fills of the tape come before its first ADL trade, whichever leg is listed first."""
    first = adl.group_by("wave", "time", "block").agg(pl.col("row").min())
    other = bankrupt.group_by("time", "block").agg(other=pl.col("row").min())
    joined = first.join(other, ["time", "block"], how="left", nulls_equal=True)
    return dict(joined.select("wave", pl.min_horizontal("row", "other")).iter_rows())
