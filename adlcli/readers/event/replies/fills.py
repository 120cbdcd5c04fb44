"""userFills, userFillsByTime and userTwapSliceFills: one user's fills."""

from msgspec import Raw, Struct

from adlcli.readers.event.collection import Collection
from adlcli.readers.event.fills import Fill, FillColumns, add_fills
from adlcli.readers.event.origin import Origin, user_of
from adlcli.tables.json_text import parse

_FIELDS = {
    "coin", "px", "sz", "side", "time", "startPosition", "dir", "closedPnl", "hash", "oid", "crossed", "fee", "tid",
    "feeToken", "twapId", "cloid", "builder", "builderFee", "deployerFee", "liquidation",
}  # fmt: skip


class _Slice(Struct):
    fill: Fill


def fits(keys: set[str]) -> bool:
    return "startPosition" in keys and keys <= _FIELDS


def fits_slices(keys: set[str]) -> bool:
    return "fill" in keys and keys <= {"fill", "twapId"}


def _add(origin: Origin, fills: list[Fill], into: Collection) -> None:
    columns = FillColumns()
    columns.add([user_of(origin, "fills", into)] * len(fills), fills)
    add_fills(origin.place, columns.split(None, lambda row: f"{origin.place}, fill {row + 1}"), into)


def read(origin: Origin, content: bytes | Raw, into: Collection) -> None:
    _add(origin, parse(content, list[Fill], origin.place), into)


def read_slices(origin: Origin, content: bytes | Raw, into: Collection) -> None:
    _add(origin, [entry.fill for entry in parse(content, list[_Slice], origin.place)], into)
