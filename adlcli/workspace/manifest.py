"""An event's manifest, checked against its types and brought up to today's format."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from adlcli.core.errors import InputError
from adlcli.core.storage import require_known_format
from adlcli.readers.event.decoding import Count, Time

FIRST_UNIFIED_DATE = "2025-12-01"  # No account shared its balance with spot before that month.
# How the notes of formats 1 and 2 began, by the table that a source had failed to give.
_FAILURES = {
    "candles": r"Going on without (some or all of |a file of candles)",
    "lots": r"Going on without (lot sizes|a file of lots)",
    "marks": r"Going on without (\d+ of the \d+ files of )?(the marks of )?asset_ctxs",
}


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
    # Format 3 added these.
    window: tuple[Time, Time] | None = None
    missing: dict[Literal["candles", "lots", "marks", "cash"], list[str]] = {}
    routine_notes: list[str] = []


def read_manifest(path: Path) -> dict[str, Any]:
    """Read a manifest of any format so far. The file itself changes only with the next fetch."""
    manifest = require_known_format(path)
    try:
        msgspec.convert(manifest, _Manifest)
    except msgspec.ValidationError as error:
        problem = str(error).replace("`$.", "`")
        raise InputError(f"{path} is damaged: {problem}. Correct it, or delete it and run adl fetch again.") from None
    if manifest["format_version"] < 3:
        manifest = _from_format_2(manifest)
    return {"window": None, "missing": {}} | manifest


def _from_format_2(manifest: dict[str, Any]) -> dict[str, Any]:
    """Formats 1 and 2 told of a source that failed only in a note, and kept nothing of the other markets."""
    tables, tape, missing = manifest["tables"], manifest["tape"], dict[str, list[str]]()
    for notes in (manifest["notes"], *(entry["notes"] for entry in tables.values())):
        for name, pattern in _FAILURES.items():
            failures = [note for note in notes if re.match(pattern, note)]
            if failures:
                missing.setdefault(name, []).extend(failures)
                notes[:] = [note for note in notes if note not in failures]
    if "candles" in missing:  # These two were the failure's consequences.
        manifest["notes"] = [note for note in manifest["notes"] if not note.startswith(("No history", "Bars end"))]
    is_from_buckets = tables.get("fills", {}).get("source") == "s3" and tape["fills"]
    if "fills" in tables and manifest["date"] >= FIRST_UNIFIED_DATE and not manifest["simulated"]:
        tables["fills"]["notes"].append(
            "This event was stored without account modes, spot trades and other dexes' fills, so a unified account's "
            "equity may be wrong. Fetch it again to follow them."
        )
    return manifest | {
        "missing": missing,
        "window": [tape["last_time"], tape["last_time"]] if is_from_buckets else None,
    }
