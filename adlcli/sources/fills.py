"""The exchange's fill, and turning many of them into columns."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, Literal

import numpy as np
import polars as pl
from msgspec import Struct

from adlcli.errors import InputError
from adlcli.sources.collection import Collection
from adlcli.sources.decoding import Amount, Count, Price, Time, Unsigned
from adlcli.sources.schema import conform, is_main_perp

NOT_MAIN_PERPS = "Spot and other-dex fills left out"


class Liquidation(Struct, gc=False, rename="camel"):
    mark_px: Price | None = None
    method: str | None = None
    liquidated_user: str | None = None


class Fill(Struct, gc=False, rename="camel"):
    coin: str
    px: Unsigned
    sz: Unsigned
    side: Literal["A", "B"]
    time: Time
    start_position: Amount
    dir: str
    fee: Amount = 0.0
    tid: Count = 0
    liquidation: Liquidation | None = None


UserFill = tuple[str, Fill]


def compact(fills: pl.DataFrame) -> pl.DataFrame:
    """Text as categories: a whole tape repeats each address many times."""
    return fills.cast({pl.String: pl.Categorical})


def fills_frame(
    users: Sequence[str], fills: Sequence[Fill], blocks: Any, place: Callable[[int], str], into: Collection
) -> pl.DataFrame:
    """The main-dex perp fills among these, in the order given. `place` names where a fill came from."""

    def numbers(field: str, kind: type = np.float64) -> np.ndarray:
        return np.fromiter(map(attrgetter(field), fills), kind, len(fills))

    def text(values: Sequence[str | None]) -> pl.Series:
        return pl.Series(values, dtype=pl.String)

    buys = np.frombuffer("".join([fill.side for fill in fills]).encode(), np.uint8) == ord("B")
    forced = [(row, fill.liquidation) for row, fill in enumerate(fills) if fill.liquidation]

    def of_forced(field: str, kind: type[pl.DataType]) -> pl.Series:
        position = np.full(len(fills), len(forced))
        position[[row for row, _ in forced]] = np.arange(len(forced))
        return pl.Series([getattr(liquidation, field) for _, liquidation in forced] + [None], dtype=kind)[position]

    columns = {
        "time": numbers("time", np.int64),
        "user": text(users),
        "coin": text([fill.coin for fill in fills]),
        "price": numbers("px"),
        "size": numbers("sz") * np.where(buys, 1.0, -1.0),
        "start_position": numbers("start_position"),
        "fee": numbers("fee"),
        "direction": text([fill.dir for fill in fills]),
        "block": blocks,
        "trade_id": numbers("tid", np.int64),
        "liquidated_user": of_forced("liquidated_user", pl.String),
        "liquidation_mark_px": of_forced("mark_px", pl.Float64),
        "liquidation_method": of_forced("method", pl.String),
    }
    frame = conform("fills", columns)
    perp = frame["coin"].is_in([coin for coin in frame["coin"].unique() if is_main_perp(coin)])
    for row in (perp & (frame["price"] == 0)).arg_true()[:1]:
        raise InputError(f"{place(row)}: a fill of {fills[row].coin} has px 0. A price must be above zero.")
    into.count("fills", NOT_MAIN_PERPS, len(perp) - int(perp.sum()))
    return compact(frame.filter(perp))
