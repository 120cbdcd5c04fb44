"""Typed JSON decoding, with errors that name the file and the place."""

import io
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any

import msgspec

from adlcli import limits
from adlcli.errors import InputError
from adlcli.tables.packing import Member, damaged
from adlcli.tables.times import EARLIEST_MS, LATEST_MS
from adlcli.text import decode, epoch_ms, marked_encoding

Name = Annotated[str, msgspec.Meta(min_length=1)]
Time = Annotated[int, msgspec.Meta(ge=EARLIEST_MS, lt=LATEST_MS)]
Count = Annotated[int, msgspec.Meta(ge=0, lt=2**63 - 1)]
# Bounds refuse NaN and infinity too, which the exchange's quoted decimals could otherwise spell.
Amount = Annotated[float, msgspec.Meta(ge=-1e30, le=1e30)]
Unsigned = Annotated[float, msgspec.Meta(ge=0, le=1e30)]
Price = Annotated[float, msgspec.Meta(gt=0, le=1e30)]
FAILURES = (msgspec.DecodeError, UnicodeError, RecursionError)


def unreadable(place: str, error: Exception) -> InputError:
    if isinstance(error, RecursionError):
        return InputError(f"{place} is nested beyond the limit of about 1,000 levels. Is it the exchange's JSON?")
    if isinstance(error, msgspec.ValidationError):
        return InputError(f"{place}: {error}. Correct it; docs/importing.md shows the fields.")
    return damaged(place, error)


def parse(content: bytes | msgspec.Raw, kind: Any, place: str) -> Any:
    try:
        return msgspec.json.decode(content, type=kind, strict=False)
    except FAILURES as error:
        raise unreadable(place, error) from None


def whole_document(member: Member, encoding: str) -> tuple[bytes, str | None]:
    """As UTF-8 without a mark, however it was saved, with a note if its encoding had to be assumed."""
    content, note = member.read_all(), None
    if marked_encoding(content) or not content.isascii():
        text, note = decode(content, member.name, encoding)
        content = text.encode()
    return content.rstrip(b"\x1a"), note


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
