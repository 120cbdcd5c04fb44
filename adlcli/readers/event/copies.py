"""One user's fills saved twice, as the reply and as a table that lost something: trade ids, milliseconds or fees."""

import polars as pl

from adlcli.core.errors import InputError
from adlcli.core.text import iso_time
from adlcli.readers.event.schema import MINUTE_MS

_TRADE = ["user", "coin", "price", "size", "start_position"]
ZONE_STEP_MS = 15 * MINUTE_MS  # Time zones differ by multiples of this.
_OPTIONAL = ["liquidated_user", "liquidation_mark_px", "liquidation_method"]


def _require_one_clock(shared: pl.DataFrame, names: list[str]) -> None:
    known = shared.filter(pl.col("trade_id") != 0).unique([*_TRADE, "trade_id", "file"])
    pairs = known.join(known, [*_TRADE, "trade_id"]).filter(pl.col("file") != pl.col("file_right"))
    apart = pl.col("time_right") // 1000 - pl.col("time") // 1000
    shifted = pairs.filter(apart > 0, apart * 1000 % ZONE_STEP_MS == 0)
    if shifted.height:
        pair = shifted.row(0, named=True)
        raise InputError(
            f"{names[pair['file']]} has trade {pair['trade_id']} at {iso_time(pair['time'])}, and "
            f"{names[pair['file_right']]} at {iso_time(pair['time_right'])}. One is in local time: keep the other."
        )


def with_copies_alike(fills: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """Give each copy of a fill what any of them kept, so that they are known as repeats. `names` are the files'."""
    in_seconds = (pl.col("time") % 1000 == 0).all().over("file")
    rows = fills.with_row_index("row").with_columns(in_seconds=in_seconds)
    shared = rows.filter(pl.col("user").is_in(fills.filter(pl.col("block").is_null())["user"].unique().implode()))
    shared = shared.filter(pl.col("file").n_unique().over(_TRADE) > 1)
    if not shared.height:
        return fills
    _require_one_clock(shared, names)

    second = pl.col("time") // 1000
    moment = pl.when(pl.col("in_seconds").any().over(*_TRADE, second)).then(second * 1000).otherwise("time")
    shared = shared.with_columns(moment=moment)
    shared = shared.with_columns(nth=pl.int_range(pl.len()).over("file", *_TRADE, "moment"))
    copies = [*_TRADE, "moment", "nth"]
    ids = pl.col("trade_id").filter(pl.col("trade_id") != 0)
    mended = shared.filter(ids.n_unique().over(copies) <= 1).select(
        "row",
        pl.col("time", "trade_id").max().over(copies),
        pl.col("fee").get(pl.col("fee").abs().arg_max()).over(copies),
        pl.col(_OPTIONAL).drop_nulls().first().over(copies),
    )
    return rows.update(mended, on="row").drop("row", "in_seconds")
