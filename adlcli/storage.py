"""Writing so that a crash or a full disk leaves either the old result or the new one, and versioning what is stored."""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from adlcli.errors import InputError

FORMAT_VERSION = 2
_STAGING, _READY, _REPLACED = ".staging-", ".ready-", ".replaced-"


def write_file(path: Path, content: bytes) -> None:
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
        partial.unlink(missing_ok=True)


def json_bytes(document: Mapping[str, Any]) -> bytes:
    return json.dumps({"format_version": FORMAT_VERSION, **document}, indent=1, allow_nan=False).encode()


def require_known_format(path: Path) -> dict[str, Any]:
    """A stored JSON document, unless a later release wrote it."""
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


def file_digest(path: Path) -> str:
    """In larger pieces than hashlib.file_digest's: beside a busy thread, each one waits for the interpreter's lock."""
    digest, piece = hashlib.sha256(), memoryview(bytearray(min(path.stat().st_size + 1, 1 << 23)))
    with path.open("rb", buffering=0) as file:
        while size := file.readinto(piece):
            digest.update(piece[:size])
    return digest.hexdigest()


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """An empty folder that goes when the block ends, or else at the next `recover`."""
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


def _move_in(ready: Path) -> None:
    # Stamps last, so that one never vouches for files that have not arrived.
    for entry in sorted(ready.iterdir(), key=lambda entry: entry.suffix == ".json"):
        final, replaced = ready.parent / entry.name, ready.parent / f"{_REPLACED}{uuid.uuid4().hex}"
        if final.is_dir():
            final.rename(replaced)
        entry.replace(final)
        shutil.rmtree(replaced, ignore_errors=True)
    ready.rmdir()


def recover(folder: Path) -> None:
    """Finish committed transactions in `folder`, and clear away abandoned ones."""
    if not folder.is_dir():
        return
    for ready in folder.glob(f"{_READY}*"):
        _move_in(ready)
    for abandoned in [*folder.glob(f"{_STAGING}*"), *folder.glob(f"{_REPLACED}*")]:
        shutil.rmtree(abandoned, ignore_errors=True)
    for partial in folder.glob(".*.partial"):
        partial.unlink(missing_ok=True)
