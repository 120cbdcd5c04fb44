"""An event's manifest, checked against its types before anything relies on it."""

from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from adlcli.core.errors import InputError
from adlcli.core.storage import require_known_format
from adlcli.readers.event.decoding import Count, Time


class _Table(Struct):
    source: str
    attribution: str | None
    notes: list[str]
    rows: Count
    sha256: str
    bytes: Count | None = None  # format 1 did not record it


class _Tape(Struct):
    fills: Count
    notional: float
    adl_fills: Count
    position_breaks: Count
    blocks: Count
    block_gaps: Count
    first_time: Time | None
    last_time: Time | None
    addresses: list[str] | None = None
    matches_published: bool | None = None


class _File(Struct):
    name: str
    bytes: Count
    sha256: str


class _Manifest(Struct):
    date: Annotated[str, Meta(pattern=r"^\d{4}-\d\d-\d\d$")]
    simulated: bool
    source: str
    attribution: list[str]
    tape: _Tape
    tables: dict[str, _Table]
    notes: list[str]
    files: list[_File]


def read_manifest(path: Path) -> dict[str, Any]:
    """Of any format so far: format 1 differs only in lacking the table margin_tiers and each table's size."""
    manifest = require_known_format(path)
    try:
        msgspec.convert(manifest, _Manifest)
    except msgspec.ValidationError as error:
        problem = str(error).replace("`$.", "`")
        raise InputError(f"{path} is damaged: {problem}. Correct it, or delete it and run adl fetch again.") from None
    return manifest
