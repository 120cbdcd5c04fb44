"""The exchange's fill, and turning many of them into columns."""

import struct
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl
from msgspec import Struct

from adlcli.core.errors import InputError
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.decoding import Amount, Count, Name, Price, Time, Unsigned
from adlcli.readers.event.schema import USDC, conform, is_main_perp

NOT_MAIN_PERPS = "Spot and other-dex fills left out"
_NUMBERS = {"px": "d", "sz": "d", "start_position": "d", "fee": "d", "time": "q", "tid": "q"}
_FORCED = {
    "row": pl.Int64,
    "liquidated_user": pl.String,
    "liquidation_mark_px": pl.Float64,
    "liquidation_method": pl.String,
}
_SEPARATOR = "\x1f"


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
    # These two matter only off the main dex, so they are left as they were written.
    fee_token: str | int | None = None
    closed_pnl: str | float | None = None


UserFill = tuple[Name, Fill]


class SplitFills(NamedTuple):
    main: pl.DataFrame  # rows of the table `fills`
    other: pl.DataFrame  # rows of the table `other_fills`


def compact(fills: pl.DataFrame) -> pl.DataFrame:
    """Store text as categories, since a whole tape repeats each address many times."""
    return fills.cast({pl.String: pl.Categorical})


class FillColumns:
    """Gathers fills into columns. Each small batch is read while its objects are still in the processor's cache.

    Text is joined here and split again by polars, which is quicker than handing it over string by string.
    """

    def __init__(self) -> None:
        self.rows = 0
        self._numbers = {field: bytearray() for field in _NUMBERS}
        self._text: dict[str, list[str]] = {column: [] for column in ("user", "coin", "direction")}
        self._sides = bytearray()
        self._forced: list[tuple[int, str | None, float | None, str | None]] = []
        self._other: list[Fill] = []

    def add(self, users: Sequence[str], fills: Sequence[Fill]) -> None:
        if not fills:
            return
        # Spelled out and packed, this takes half the time of attrgetter and numpy.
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
        coins = [fill.coin for fill in fills]
        for batches, values in zip(self._text.values(), (users, coins, [fill.dir for fill in fills]), strict=True):
            batches.append(_SEPARATOR.join(values))
        self._sides += "".join([fill.side for fill in fills]).encode()
        self._forced += [
            (row, fill.liquidation.liquidated_user, fill.liquidation.mark_px, fill.liquidation.method)
            for row, fill in enumerate(fills, self.rows)
            if fill.liquidation
        ]
        if not is_main_perp(self._text["coin"][-1]):  # One search of the joined names serves most batches.
            other_coins = {coin for coin in set(coins) if not is_main_perp(coin)}
            self._other += [fill for fill in fills if fill.coin in other_coins]
        self.rows += len(fills)

    def split(self, blocks: Any, place: Callable[[int], str]) -> SplitFills:
        """Make the tables, in the order in which the fills were added. `place` names where a row came from."""
        frame = self._frame(blocks, place)
        is_main = frame["coin"].is_in([coin for coin in frame["coin"].unique() if is_main_perp(coin)])
        is_free = is_main & (frame["price"] == 0)
        if is_free.any():
            row = is_free.arg_true()[0]
            raise InputError(f"{place(row)}: a fill of {frame['coin'][row]} has px 0. A price must be above zero.")
        tokens = pl.Series([str(fill.fee_token or USDC) for fill in self._other], dtype=pl.String)
        profit = pl.Series([str(fill.closed_pnl) for fill in self._other], dtype=pl.String).cast(float, strict=False)
        other = frame.filter(~is_main).with_columns(
            fee_token=tokens.str.to_uppercase(), closed_pnl=pl.when(profit.is_finite()).then(profit)
        )
        return SplitFills(main=compact(frame.filter(is_main)), other=compact(other))

    def _frame(self, blocks: Any, place: Callable[[int], str]) -> pl.DataFrame:
        numbers = {field: np.frombuffer(self._numbers[field], kind) for field, kind in _NUMBERS.items()}
        forced = pl.DataFrame([*self._forced, (self.rows, None, None, None)], _FORCED, orient="row")
        forced_row = np.full(self.rows + 1, len(self._forced))
        forced_row[forced["row"].to_numpy()] = np.arange(forced.height)
        columns = {
            **{column: self._split_text(column, place) for column in self._text},
            **forced[forced_row[:-1]].to_dict(),
            "time": numbers["time"],
            "price": numbers["px"],
            "size": numbers["sz"] * np.where(np.frombuffer(self._sides, np.uint8) == ord("B"), 1.0, -1.0),
            "start_position": numbers["start_position"],
            "fee": numbers["fee"],
            "block": blocks,
            "trade_id": numbers["tid"],
        }
        return conform("fills", columns)

    def _split_text(self, column: str, place: Callable[[int], str]) -> pl.Series:
        values: pl.Series = pl.Series([_SEPARATOR.join(self._text[column])]).str.split(_SEPARATOR)[0]
        if len(values) != self.rows:
            raise InputError(f"{place(0)} or later: a fill's {column} holds a control character. Export it again.")
        return values


def add_fills(name: str, fills: SplitFills, into: Collection) -> None:
    """Add one file's fills. A file of other markets alone leaves a stored tape as it is."""
    into.count("fills", NOT_MAIN_PERPS, fills.other.height, is_routine=True)
    if fills.other.height:
        into.add("other_fills", name, fills.other)
    if fills.main.height or not fills.other.height:
        into.add("fills", name, fills.main)
