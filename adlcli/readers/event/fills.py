"""The exchange's fill, and turning many of them into columns."""

import struct
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
import polars as pl
from msgspec import Struct

from adlcli.core.errors import InputError
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.decoding import Amount, Count, Name, Price, Time, Unsigned
from adlcli.readers.event.schema import conform, is_main_perp

NOT_MAIN_PERPS = "Spot and other-dex fills left out"
_NUMBERS = {"px": "d", "sz": "d", "start_position": "d", "fee": "d", "time": "q", "tid": "q"}
_FORCED = {
    "row": pl.Int64,
    "liquidated_user": pl.String,
    "liquidation_mark_px": pl.Float64,
    "liquidation_method": pl.String,
}


class Liquidation(Struct, gc=False, rename="camel"):
    mark_px: Price | None = None
    method: str | None = None
    liquidated_user: str | None = None


class Fill(Struct, gc=False, rename="camel"):
    coin: Name
    px: Unsigned
    sz: Unsigned
    side: Literal["A", "B"]
    time: Time
    start_position: Amount
    dir: str
    fee: Amount = 0.0
    tid: Count | None = None
    liquidation: Liquidation | None = None


UserFill = tuple[Name, Fill]


def compact(fills: pl.DataFrame) -> pl.DataFrame:
    """Text as categories: a whole tape repeats each address many times."""
    return fills.cast({pl.String: pl.Categorical})


class FillColumns:
    """Gathers fills into columns. Each small batch is read while its objects are still in the processor's cache."""

    def __init__(self) -> None:
        self.rows = 0
        self._numbers = {field: bytearray() for field in _NUMBERS}
        self._text = {column: pl.Series(dtype=pl.String) for column in ("user", "coin", "direction")}
        self._sides = bytearray()
        self._forced: list[tuple[int, str | None, float | None, str | None]] = []

    def add(self, users: Sequence[str], fills: Sequence[Fill]) -> None:
        # Spelled out and packed, which takes half the time of attrgetter and numpy.
        numbers: tuple[Sequence[float], ...] = (
            [fill.px for fill in fills],
            [fill.sz for fill in fills],
            [fill.start_position for fill in fills],
            [fill.fee for fill in fills],
            [fill.time for fill in fills],
            [fill.tid or 0 for fill in fills],
        )
        for (field, kind), batch in zip(_NUMBERS.items(), numbers, strict=True):
            self._numbers[field] += struct.pack(f"{len(fills)}{kind}", *batch)
        text = users, [fill.coin for fill in fills], [fill.dir for fill in fills]
        for column, values in zip(self._text.values(), text, strict=True):
            column.append(pl.Series(values, dtype=pl.String))
        self._sides += "".join([fill.side for fill in fills]).encode()
        self._forced += [
            (row, fill.liquidation.liquidated_user, fill.liquidation.mark_px, fill.liquidation.method)
            for row, fill in enumerate(fills, self.rows)
            if fill.liquidation
        ]
        self.rows += len(fills)

    def frame(self, blocks: Any, place: Callable[[int], str]) -> pl.DataFrame:
        """The main-dex perp fills, in the order given. `place` names where a fill came from."""
        numbers = {field: np.frombuffer(self._numbers[field], kind) for field, kind in _NUMBERS.items()}
        forced = pl.DataFrame([*self._forced, (self.rows, None, None, None)], _FORCED, orient="row")
        forced_row = np.full(self.rows + 1, len(self._forced))
        forced_row[forced["row"].to_numpy()] = np.arange(forced.height)
        columns = {
            **{column: values.rechunk() for column, values in self._text.items()},
            **forced[forced_row[:-1]].to_dict(),
            "time": numbers["time"],
            "price": numbers["px"],
            "size": numbers["sz"] * np.where(np.frombuffer(self._sides, np.uint8) == ord("B"), 1.0, -1.0),
            "start_position": numbers["start_position"],
            "fee": numbers["fee"],
            "block": blocks,
            "trade_id": numbers["tid"],
        }
        frame = conform("fills", columns)
        perp = frame["coin"].is_in([coin for coin in frame["coin"].unique() if is_main_perp(coin)])
        for row in (perp & (frame["price"] == 0)).arg_true()[:1]:
            raise InputError(f"{place(row)}: a fill of {frame['coin'][row]} has px 0. A price must be above zero.")
        return compact(frame.filter(perp))


def add_fills(name: str, perps: pl.DataFrame, read: int, into: Collection) -> None:
    """`perps` are what is kept of the `read` fills in a file."""
    into.count("fills", NOT_MAIN_PERPS, read - perps.height)
    into.add("fills", name, perps)
