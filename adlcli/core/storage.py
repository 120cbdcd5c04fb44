"""Writing so that a crash or a full disk leaves either the old result or the new one, and versioning what is stored."""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from adlcli.core.errors import InputError
from adlcli.core.text import RoutineNote, routine

FORMAT_VERSION = 3
DIGEST_PIECE_BYTES = 1 << 23
_STAGING, _READY, _REPLACED = ".staging-", ".ready-", ".replaced-"


def write_file(path: Path, content: bytes) -> None:
    """Write a file whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def json_bytes(document: Mapping[str, Any]) -> bytes:
    return json.dumps({"format_version": FORMAT_VERSION, **document}, indent=1, allow_nan=False).encode()


def require_known_format(path: Path) -> dict[str, Any]:
    """Read a stored JSON document, unless a later release wrote it."""
    try:
        document = json.loads(path.read_bytes())
        newer = document["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged. Delete it, and run the stage that wrote it again.") from None
    if newer:
        raise InputError(
            f"{path} has format version {document['format_version']}, and this adl reads up to {FORMAT_VERSION}. "
            "Upgrade adlcli, or use another --data-dir."
        )
    return dict(document)


def routine_marks(notes: Iterable[str]) -> dict[str, list[str]]:
    """The entry by which a JSON document remembers which of its notes are routine."""
    return {"routine_notes": list(dict.fromkeys(note for note in notes if isinstance(note, RoutineNote)))}


def marked_notes(notes: Iterable[str], document: Mapping[str, Any]) -> list[str]:
    """Mark again those of `notes` that were routine when `document` was stored with its `routine_marks`."""
    marks = document.get("routine_notes")
    return [routine(note) if isinstance(marks, list) and note in marks else note for note in notes]


def read_record(path: Path) -> dict[str, Any]:
    """Read a cache record for a caller that cannot redo its files. One that changed but kept its size is damaged."""
    record = require_known_format(path)
    notes, digests, sizes = record.get("notes", []), record.get("sha256", {}), record.get("bytes", {})
    has_notes = isinstance(notes, list) and all(isinstance(note, str) for note in notes)
    if not (has_notes and isinstance(digests, dict) and isinstance(sizes, dict)):
        raise InputError(f"{path} is damaged. Delete it, and run the stage that wrote it again.")
    for name, digest in digests.items():
        file = path.parent / Path(name).name
        is_as_long = file.suffix == ".parquet" and file.is_file() and file.stat().st_size == sizes.get(name)
        if is_as_long and file_digest(file) != digest:
            raise InputError(
                f"{file} is damaged: it does not match its checksum in {path.name}. Run the stage that wrote it "
                f"again, or delete {path.name} if you changed the file yourself."
            )
    return record | {"notes": marked_notes(notes, record)}


def file_digest(path: Path) -> str:
    """Compute a file's SHA-256 in large pieces, since beside a busy thread each waits for the interpreter's lock."""
    digest, piece = hashlib.sha256(), memoryview(bytearray(min(path.stat().st_size + 1, DIGEST_PIECE_BYTES)))
    with path.open("rb", buffering=0) as file:
        while size := file.readinto(piece):
            digest.update(piece[:size])
    return digest.hexdigest()


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Yield an empty folder that goes when the block ends, or else at the next `recover`."""
    folder = parent / f"{_STAGING}{uuid.uuid4().hex}"
    folder.mkdir(parents=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def transaction(folder: Path) -> Iterator[Path]:
    """Yield an empty folder; when the block ends, its entries replace their namesakes in `folder`, all or none.

    One rename commits. If the process dies after it, `recover` finishes the move. The caller holds the lock.
    """
    with scratch_folder(folder) as staging:
        yield staging
        ready = staging.rename(folder / staging.name.replace(_STAGING, _READY))
    _move_in(ready)


def _recorded(folder: Path) -> tuple[set[Path], int]:
    """Find the cache records in `folder` with the files that they list, and the oldest format among these."""
    files, oldest = set[Path](), FORMAT_VERSION
    for path in folder.rglob("*.json"):
        with suppress(InputError, OSError):
            record = require_known_format(path)
            if "basis" in record and isinstance(record.get("sha256"), dict):
                files |= {path, *(path.parent / name for name in record["sha256"])}
                oldest = min(oldest, record["format_version"])
    return files, oldest


def remove_recorded(folder: Path, names: Iterable[str]) -> None:
    """Remove outdated results among these entries of `folder`. What someone else put there stays."""
    recorded, _ = _recorded(folder)
    for entry in (folder / name for name in names):
        for path in [entry, *entry.rglob("*")]:
            if path in recorded:
                path.unlink()
        with suppress(OSError):
            entry.rmdir()


def _give_way(old: Path, new: Path) -> Path | None:
    """Move a folder aside for its successor, which gets the files that no stage wrote. Returns what may be deleted.

    Results of an earlier format cannot be made again by this release, so they are kept, in a folder named for it.
    """
    recorded, oldest = _recorded(old)
    for path in list(old.rglob("*")) if recorded else ():
        copy = new / path.relative_to(old)
        is_leftover = any(part.startswith((_STAGING, _READY, _REPLACED)) for part in path.relative_to(old).parts)
        if path.is_file() and path not in recorded and not is_leftover and not copy.exists():
            write_file(copy, path.read_bytes())
    if oldest == FORMAT_VERSION:
        return old.rename(old.parent / f"{_REPLACED}{uuid.uuid4().hex}")
    kept = old.parent / f"format-{oldest}" / old.name
    kept.parent.mkdir(exist_ok=True)
    old.rename(kept.with_name(f"{kept.name}-{uuid.uuid4().hex[:8]}") if kept.exists() else kept)
    return None


def _move_in(ready: Path) -> None:
    # Records go last, so that none ever lists files that have not arrived.
    for entry in sorted(ready.iterdir(), key=lambda entry: entry.suffix == ".json"):
        final = ready.parent / entry.name
        replaced = _give_way(final, entry) if final.is_dir() and entry.is_dir() else None
        entry.replace(final)
        if replaced:
            shutil.rmtree(replaced, ignore_errors=True)
    ready.rmdir()


def is_unfinished(folder: Path) -> bool:
    """Tell whether a committed transaction waits for `recover`."""
    return any(folder.glob(f"{_READY}*"))


def recover(folder: Path) -> None:
    """Finish committed transactions in `folder`, and clear away abandoned ones."""
    if not folder.is_dir():
        return
    for ready in folder.glob(f"{_READY}*"):
        _move_in(ready)
    for abandoned in [*folder.glob(f"{_STAGING}*"), *folder.glob(f"{_REPLACED}*")]:
        shutil.rmtree(abandoned, ignore_errors=True)
    for partial in folder.glob(".*.partial"):
        with suppress(OSError):
            partial.unlink()
