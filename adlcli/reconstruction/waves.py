"""Finding the waves: the blocks that hold ADL fills."""

from dataclasses import dataclass

import polars as pl

from adlcli.core.results import Result
from adlcli.core.text import iso_time
from adlcli.readers.event.schema import DAY_MS, IS_ADL
from adlcli.reconstruction.close_outs import victims


@dataclass(frozen=True)
class Wave(Result):
    """One block that holds ADL fills."""

    wave: str  # tau1, tau2 and so on, in time order
    time: str  # ISO 8601, in UTC
    time_ms: int  # epoch milliseconds
    block: int | None  # None if the source has no block numbers
    fills: int
    users: int  # who were deleveraged
    coins: int
    notional: float  # dollars closed


@dataclass(frozen=True, eq=False)
class WaveFills:
    """A wave with its place in the tape and its fills."""

    wave: Wave
    cut: int  # how many fills of the tape come before the wave
    adl: pl.DataFrame  # its rows of `adl_fills`
    victims: pl.DataFrame  # its rows of `close_outs.victims`

    @property
    def without_victim(self) -> int:
        """Count the ADL fills in a coin in which no fill tells who is closed out."""
        return self.adl.join(self.victims, "coin", how="anti").height


def adl_fills(fills: pl.LazyFrame, day_start: int) -> pl.DataFrame:
    """Select the day's ADL fills, each with its row in the tape and its wave. `other_adl` counts the other days'."""
    on_the_day = pl.col("time").is_between(day_start, day_start + DAY_MS, closed="left")
    adl = fills.with_row_index("row").filter(IS_ADL & on_the_day).collect().cast({pl.Categorical: pl.String})
    return adl.with_columns(wave=pl.format("tau{}", pl.struct("time", "block").rle_id() + 1))


def waves_of(adl: pl.DataFrame) -> list[Wave]:
    totals = adl.group_by("wave", "time", "block", maintain_order=True).agg(
        fills=pl.len(),
        users=pl.col("user").n_unique(),
        coins=pl.col("coin").n_unique(),
        notional=(pl.col("size").abs() * pl.col("price")).sum(),
    )
    rows = totals.rename({"time": "time_ms"}).iter_rows(named=True)
    return [Wave(time=iso_time(row["time_ms"]), **row) for row in rows]


def fills_by_wave(adl: pl.DataFrame, bankrupt: pl.DataFrame) -> list[WaveFills]:
    """Group the fills by wave, in time order. `bankrupt` comes from `close_outs.bankrupt_legs`."""
    cut, fills_of, closed_out = _cuts(adl, bankrupt), adl.partition_by("wave", as_dict=True), victims(adl, bankrupt)
    victims_of = closed_out.partition_by("time", "block", as_dict=True)
    return [
        WaveFills(
            wave=wave,
            cut=cut[wave.wave],
            adl=fills_of[wave.wave,],
            victims=victims_of.get((wave.time_ms, wave.block), closed_out.clear()),
        )
        for wave in waves_of(adl)
    ]


def notional_by_coin(adl: pl.DataFrame) -> pl.DataFrame:
    notional = (pl.col("size").abs() * pl.col("price")).sum().alias("notional")
    return adl.group_by("wave", "time", "coin", maintain_order=True).agg(notional)


def _cuts(adl: pl.DataFrame, bankrupt: pl.DataFrame) -> dict[str, int]:
    """Count the fills of the tape that come before each wave's first ADL trade, whichever leg is listed first."""
    first = adl.group_by("wave", "time", "block").agg(pl.col("row").min())
    other = bankrupt.group_by("time", "block").agg(other=pl.col("row").min())
    joined = first.join(other, ["time", "block"], how="left", nulls_equal=True)
    return dict(joined.select("wave", pl.min_horizontal("row", "other")).iter_rows())
