"""Prices over time: the hourly closes that were known at a wave, and the paths through the event."""

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats
from adlcli.readers.event.schema import HOUR_MS, MINUTE_MS

PATH_BEFORE_MS, PATH_AFTER_MS = 80 * MINUTE_MS, 35 * MINUTE_MS


def closes_before(candles: pl.DataFrame, coins: tuple[str, ...], time: int, days: int) -> Floats:
    """Return closes by hour and coin, up to the last hour that closed by `time`, with NaN where there is no bar.

    A coin takes all its bars from one source: a jump between two venues' prices is no return.
    """
    last = time - time % HOUR_MS
    first, end = last - 24 * days * HOUR_MS, pl.col("close_time")
    bars = candles.filter(end.is_between(first, last) & (end % HOUR_MS == 0) & pl.col("coin").is_in(coins))
    sources = bars.group_by("coin", "source").agg(pl.len(), recent=end.max() >= last - 24 * HOUR_MS)
    best = sources.sort("recent", "len", "source").unique("coin", keep="last")
    bars = bars.join(best, ["coin", "source"], how="semi")
    closes = np.full((24 * days + 1, len(coins)), np.nan)
    column = bars["coin"].cast(pl.Enum(coins)).to_physical().to_numpy()
    closes[((bars["close_time"] - first) // HOUR_MS).to_numpy(), column] = bars["close"].to_numpy()
    return closes


def price_paths(marks: pl.LazyFrame, fills: pl.LazyFrame, coins: list[str], first: int, last: int) -> pl.DataFrame:
    """Return time, coin and price around the waves: the marks, or each minute's last trade for a coin with none."""
    near = pl.col("coin").is_in(coins) & pl.col("time").is_between(first - PATH_BEFORE_MS, last + PATH_AFTER_MS)
    marked = marks.filter(near).collect()
    traded = fills.filter(
        near & pl.col("liquidation_method").is_null() & ~pl.col("coin").is_in(marked["coin"].unique().implode())
    )
    minutes = traded.group_by("coin", minute=pl.col("time") // MINUTE_MS).agg(pl.col("time", "price").last())
    return pl.concat([marked, minutes.select(marked.columns).collect()]).sort("time", "coin")
