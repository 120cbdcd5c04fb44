"""The types of the exchange's JSON fields, with their bounds, and the lines of a tape."""

import io
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated

import msgspec

from adlcli.core import limits
from adlcli.core.errors import InputError
from adlcli.core.text import epoch_ms, marked_encoding
from adlcli.tables.packing import Member, damaged
from adlcli.tables.times import EARLIEST_MS, LATEST_MS

Name = Annotated[str, msgspec.Meta(min_length=1)]
Time = Annotated[int, msgspec.Meta(ge=EARLIEST_MS, lt=LATEST_MS)]
Count = Annotated[int, msgspec.Meta(ge=0, lt=2**63 - 1)]
# Bounds refuse NaN and infinity too, which the exchange's quoted decimals could otherwise spell.
Amount = Annotated[float, msgspec.Meta(ge=-1e30, le=1e30)]
Unsigned = Annotated[float, msgspec.Meta(ge=0, le=1e30)]
Price = Annotated[float, msgspec.Meta(gt=0, le=1e30)]


def lines_of(member: Member) -> Iterator[bytes]:
    limit, encoding = limits.TAPE_LINE_BYTES, marked_encoding(member.head)
    if encoding is None and b"\r" in member.head and b"\n" not in member.head:
        encoding = "utf-8"  # lines that end in a bare carriage return need the text layer too
    text = io.TextIOWrapper(member.stream, encoding) if encoding else None
    while True:
        try:
            line = text.readline(limit + 1).encode() if text else member.stream.readline(limit + 1)
        except UnicodeError as error:
            raise damaged(member.name, error) from None
        if len(line) > limit:
            raise InputError(f"{member.name} has a line beyond the limit of {limit // limits.MIB} MiB. Is it a tape?")
        if not line:
            return
        yield line


def envelope_time(text: str, place: str) -> int:
    try:
        time = epoch_ms(datetime.fromisoformat(text))
    except (ValueError, OverflowError):
        time = 0
    if not EARLIEST_MS <= time < LATEST_MS:
        raise InputError(f"{place}: '{text[:40]}' is not a time. Write ISO 8601, as in 2025-10-10T21:16:04.831.")
    return time
