"""Typed JSON decoding, with errors that name the file and the place."""

import io
import json
import re
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any

import msgspec

from adlcli.core import limits
from adlcli.core.errors import InputError
from adlcli.core.text import decode, epoch_ms, marked_encoding
from adlcli.tables.packing import Member, damaged
from adlcli.tables.times import EARLIEST_MS, LATEST_MS

Name = Annotated[str, msgspec.Meta(min_length=1)]
Time = Annotated[int, msgspec.Meta(ge=EARLIEST_MS, lt=LATEST_MS)]
Count = Annotated[int, msgspec.Meta(ge=0, lt=2**63 - 1)]
# Bounds refuse NaN and infinity too, which the exchange's quoted decimals could otherwise spell.
Amount = Annotated[float, msgspec.Meta(ge=-1e30, le=1e30)]
Unsigned = Annotated[float, msgspec.Meta(ge=0, le=1e30)]
Price = Annotated[float, msgspec.Meta(gt=0, le=1e30)]
Json = bytes | msgspec.Raw
FAILURES = (msgspec.DecodeError, UnicodeError, RecursionError)


def unreadable(place: str, error: Exception) -> InputError:
    if isinstance(error, RecursionError):
        return InputError(f"{place} is nested beyond the limit of about 1,000 levels. Is it the exchange's JSON?")
    if isinstance(error, msgspec.ValidationError):
        return InputError(f"{place}: {error}. Correct it; docs/importing.md shows the fields.")
    return damaged(place, error)


def parse(content: Json, kind: Any, place: str) -> Any:
    try:
        return msgspec.json.decode(content, type=kind, strict=False)
    except FAILURES as error:
        raise unreadable(place, error) from None


def opening(content: Json) -> bytes:
    return bytes(memoryview(content)[:4096]).lstrip()[:1]


def unquoted(content: Json, place: str) -> Json:
    """The JSON that a string holds, as where a reply's body was saved as text. Anything else stays."""
    if re.match(rb'"(?:[\s\[]|\\n)*\{(?:\s|\\n)*\\"', content):
        text: bytes = parse(content, str, place).encode()
        try:
            return msgspec.json.decode(text, type=msgspec.Raw)
        except FAILURES:
            pass
    return content


def _is_json_lines(content: bytes) -> bool:
    """Only between two documents does a line end in a closing bracket, and the next begin with an opening one."""
    ends = [end for end in (content.find(b"\n"), content.find(b"\r")) if end > 0]
    if not ends:
        return False
    end = min(ends)
    before, after = content[max(end - 200, 0) : end].rstrip(), content[end : end + 200].lstrip()
    return before.endswith((b"}", b"]")) and after.startswith((b"{", b"["))


def _appended_documents(name: str, content: bytes) -> list[bytes]:
    """Documents that follow each other in any layout, as appending to one file leaves them."""
    documents, start, decoder, blanks = [], 0, json.JSONDecoder(), re.compile(r"\s*")
    try:
        text = content.decode().rstrip()
        while start < len(text):
            _, end = decoder.raw_decode(text, start)
            documents.append(text[start:end].encode())
            start = end + len(blanks.findall(text, end, end + 200)[0])
    except (ValueError, RecursionError) as error:
        raise unreadable(name, error) from None
    return documents


def as_one_document(name: str, content: bytes) -> bytes:
    """Several documents in one file become one array."""
    if _is_json_lines(content):
        lines = enumerate(content.splitlines(), 1)
        documents = [parse(line, msgspec.Raw, f"{name}, line {number}") for number, line in lines if line.strip()]
        return b"[%b]" % b",".join(map(bytes, documents))
    try:
        msgspec.json.decode(content, type=msgspec.Raw)
    except FAILURES as error:
        if "trailing characters" not in str(error):
            raise unreadable(name, error) from None
        return b"[%b]" % b",".join(_appended_documents(name, content))
    return content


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
