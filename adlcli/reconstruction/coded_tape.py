"""The tape's fills and payments as the arrays that `rolling` reads."""

import numpy as np
import polars as pl

from adlcli.core.arrays import Ints
from adlcli.readers.event.schema import FUNDING, IS_ADL
from adlcli.reconstruction import rolling
from adlcli.reconstruction.close_outs import STATED_ISOLATED, takeover_victims
from adlcli.reconstruction.rolling import NEVER, Fills, Payments


def as_array(column: pl.Series, kind: type) -> np.ndarray:
    return np.require(column.to_numpy(), kind, ["C", "W"])


def _read_only(column: pl.Series, kind: type) -> np.ndarray:
    """Share the column's memory where it can. A copy is read-only too, so that one compiled loop serves both."""
    values = np.require(column.to_numpy(), kind, ["C"])
    values.flags.writeable = False
    return values


def coded_fills(fills: pl.DataFrame, slot: Ints, bankrupt_rows: pl.Series) -> Fills:
    bankrupt = fills.select("time", "block", "user", "direction")[bankrupt_rows].with_columns(row=bankrupt_rows)
    bankrupt = bankrupt.cast({pl.Categorical: pl.String})
    return Fills(
        time=_read_only(fills["time"], np.int64),
        block=_read_only(fills["block"].fill_null(NEVER), np.int64),
        slot=slot,
        price=_read_only(fills["price"], np.float64),
        size=_read_only(fills["size"], np.float64),
        start=_read_only(fills["start_position"], np.float64),
        fee=_read_only(fills["fee"], np.float64),
        mark=_read_only(fills["liquidation_mark_px"], np.float64),
        kind=_kinds(fills, slot, bankrupt),
        mode=_stated_modes(fills, bankrupt),
    )


def coded_payments(cash: pl.DataFrame, user: Ints, slot: Ints) -> Payments:
    return Payments(
        time=_read_only(cash["time"], np.int64),
        block=_read_only(cash["block"].fill_null(NEVER), np.int64),
        user=user,
        slot=slot,
        amount=_read_only(cash["amount"], np.float64),
        is_funding=_read_only(cash["kind"] == FUNDING, np.bool_),
    )


def _kinds(fills: pl.DataFrame, slot: Ints, bankrupt: pl.DataFrame) -> Ints:
    kind = np.full(fills.height, rolling.ORDINARY, np.int8)
    kind[_self_trades(fills, slot)] = rolling.SELF_TRADE
    forced = fills.select(IS_ADL | (pl.col("liquidation_method") == "backstop").fill_null(False)).to_series()
    kind[forced.to_numpy()] = rolling.BACKSTOP
    kind[bankrupt["row"].to_numpy()] = rolling.CLOSE_OUT
    last_legs = bankrupt.group_by("time", "block", "user").agg(pl.col("row").max())
    kind[last_legs["row"].to_numpy()] = rolling.LAST_CLOSE_OUT
    return kind


def _stated_modes(fills: pl.DataFrame, bankrupt: pl.DataFrame) -> Ints:
    closed_out = bankrupt.select("row", isolated=STATED_ISOLATED).drop_nulls()
    mode = np.full(fills.height, rolling.UNSTATED, np.int8)
    for stated in (takeover_victims(fills), closed_out):
        mode[stated["row"].to_numpy()] = np.where(stated["isolated"].to_numpy(), rolling.ISOLATED, rolling.CROSS)
    return mode


def _self_trades(fills: pl.DataFrame, slot: Ints) -> Ints:
    """Find the rows of trades whose two legs belong to one position."""
    # In a block the two legs are neighbours. Replies put together from several files can have them apart.
    first = np.flatnonzero(slot[1:] == slot[:-1])
    loose = fills["block"].is_null().arg_true().to_numpy()
    rows = np.unique(np.concatenate([first, first + 1, loose]))
    legs = fills.select("time", "price", "size", "start_position", "trade_id")[rows]
    trade_id = pl.col("trade_id").fill_null(0)
    legs = legs.select(
        "time",
        "price",
        row=rows,
        slot=slot[rows],
        buys=pl.col("size") > 0,
        amount=pl.col("size").abs(),
        trade_id=trade_id,
        # Without an id, only a shared start tells one trade's two legs from a round trip.
        start=pl.when(trade_id == 0).then("start_position").otherwise(0.0),
    )
    both_sides = pl.col("buys").sum() * 2 == pl.len()
    return legs.filter(both_sides.over("slot", "time", "trade_id", "price", "amount", "start"))["row"].to_numpy()
