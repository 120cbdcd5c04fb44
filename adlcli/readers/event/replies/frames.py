"""A reply that went through a data frame: saved column by column, or as its columns and rows."""

from collections.abc import Mapping
from typing import Any

from msgspec import Raw, Struct

from adlcli.core.errors import InputError
from adlcli.readers.event.decoding import Json, opening, parse
from adlcli.readers.event.origin import Origin

_TELLING_COLUMNS = ({"coin", "startPosition"}, {"time", "delta"}, {"coin", "usdc"}, {"t", "c"}, {"coin", "szi"})


class _Split(Struct):
    columns: list[str]
    data: list[list[Any]]


def _is_split(fields: Mapping[str, Raw]) -> bool:
    return {"columns", "data"} <= fields.keys() <= {"columns", "data", "index"}


def fits(fields: Mapping[str, Raw]) -> bool:
    if _is_split(fields):
        return True
    is_telling = any(columns <= fields.keys() for columns in _TELLING_COLUMNS)
    return is_telling and all(opening(value) in (b"{", b"[") for value in fields.values())


def records(origin: Origin, content: Json) -> list[dict[str, Any]]:
    if _is_split(parse(content, dict[str, Raw], origin.place)):
        split = parse(content, _Split, origin.place)
        if any(len(row) != len(split.columns) for row in split.data):
            raise InputError(f"{origin.place} has a row that does not fit its columns. Export it again.")
        return [dict(zip(split.columns, row, strict=True)) for row in split.data]
    rows: dict[str | int, dict[str, Any]] = {}
    for header, column in parse(content, dict[str, dict[str, Any] | list[Any]], origin.place).items():
        for index, value in column.items() if isinstance(column, dict) else enumerate(column):
            rows.setdefault(index, {})[header] = value
    return list(rows.values())
