"""The lines that `serve` reads and writes: one JSON object each."""

import codecs
import io
import json
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import msgspec
import polars as pl

from adlcli.core import limits
from adlcli.core.book_changes import Name, Position
from adlcli.core.errors import InputError
from adlcli.core.text import printable, without_credentials
from adlcli.settlement.result import Settlement

LINE_BYTES = 16 * limits.MIB  # about 200,000 rows of positions
RESCUED_BYTES = limits.MIB  # the longest invalid line in which an id is still looked for
MESSAGE_CHARACTERS = 2_000  # an error may quote the request, which can be far longer
NO_ID = msgspec.Raw(b"null")
_ENCODER = msgspec.json.Encoder(enc_hook=str.__str__)  # the hook gets the notes that are subclasses of str


class Block(msgspec.Struct, forbid_unknown_fields=True):
    """One request. docs/settling.md describes its keys."""

    id: msgspec.Raw = NO_ID
    prices: dict[Name, float] | None = None
    positions: list[Position] | None = None
    equity: dict[Name, float] | None = None
    targets: dict[Name, float] | None = None
    fill_prices: dict[Name, float] | None = None
    fund: float | None = None


class _OnlyId(msgspec.Struct):
    id: msgspec.Raw = NO_ID


def lines_of(stream: BinaryIO) -> Iterator[bytes | None]:
    """Yield each line, or None for one past the limit, which is skipped in pieces and never held whole."""
    while line := stream.readline(LINE_BYTES + 1):
        if len(line) <= LINE_BYTES or line.endswith(b"\n"):
            yield line.removeprefix(codecs.BOM_UTF8)
            continue
        while line and not line.endswith(b"\n"):
            line = stream.readline(limits.MIB)
        yield None


def block_in(line: bytes | None) -> Block:
    if line is None:
        raise InputError(f"The line is longer than {LINE_BYTES:,} bytes. Spread its changes over several requests.")
    try:
        return msgspec.json.decode(line.decode(), type=Block)
    except UnicodeError as error:
        raise InputError(f"The line is not UTF-8 ({error}).") from None
    except msgspec.ValidationError as error:
        keys = ", ".join(Block.__struct_fields__)
        raise InputError(f"{error}. A request is an object with any of the keys {keys}.") from None
    except msgspec.DecodeError as error:
        raise InputError(f"{error}. Write one JSON object on each line, without NaN or Infinity.") from None
    except RecursionError:
        raise InputError("The line is nested too deeply to be a request.") from None


def id_in(line: bytes | None) -> msgspec.Raw:
    """Find the id of a request that failed, so that its sender can tell which one did."""
    if line is None:
        return NO_ID
    try:
        return msgspec.json.decode(line.decode(), type=_OnlyId).id
    except (ValueError, msgspec.DecodeError, RecursionError):
        return _id_beside_nan(line) if len(line) <= RESCUED_BYTES else NO_ID


def _id_beside_nan(line: bytes) -> msgspec.Raw:
    """Python's own writer emits NaN, which is not JSON. Its reader accepts that."""
    try:
        return msgspec.Raw(json.dumps(json.loads(line.decode())["id"], allow_nan=False))
    except (ValueError, LookupError, TypeError, RecursionError):
        return NO_ID


def reply_line(request_id: msgspec.Raw, settlement: Settlement) -> bytes:
    """Write `to_json`'s object. The coins and the fills skip its walk in Python, which would take most of a block."""
    figures = replace(settlement, coins={}, fills=pl.DataFrame()).to_json()
    fills = io.BytesIO()
    settlement.fills.write_json(fills)
    return _line(request_id, figures | {"coins": settlement.coins, "fills": msgspec.Raw(fills.getbuffer())})


def error_line(request_id: msgspec.Raw, code: int, message: str) -> bytes:
    text = printable(without_credentials(message[:MESSAGE_CHARACTERS]))
    return _line(request_id, {"error": {"code": code, "message": text}})


def _line(request_id: msgspec.Raw, content: dict[str, object]) -> bytes:
    # JSON allows a carriage return between an id's parts, and some readers would end the line there.
    on_one_line = msgspec.Raw(bytes(request_id).replace(b"\r", b" "))
    return _ENCODER.encode_lines([{"id": on_one_line, **content}])
