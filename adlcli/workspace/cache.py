"""Cache records, by which a later run can tell whether a stage's stored files still hold.

A record is a JSON file beside those files. It has their checksums, and a cache key: a digest of all that they were
made from.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from adlcli.core.storage import file_digest, json_bytes, require_known_format

KEY_FIELD = "basis"  # Stored workspaces have the cache key under this name.
_NOT_CHECKED = ("checksum", "format_version")


def _checksum(record: Mapping[str, Any]) -> str:
    """Digest the record itself, since it holds figures too, which a flipped bit could change."""
    content = {key: value for key, value in record.items() if key not in _NOT_CHECKED}
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def write_with_record(
    folder: Path, record_name: str, cache_key: str, files: Mapping[str, bytes], details: Mapping[str, Any]
) -> None:
    """Write the files and their record into a transaction's staging folder. The record also holds `details`."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    record = {
        **details,
        KEY_FIELD: cache_key,
        "sha256": {name: hashlib.sha256(content).hexdigest() for name, content in files.items()},
        "bytes": {name: len(content) for name, content in files.items()},
    }
    (folder / record_name).write_bytes(json_bytes({**record, "checksum": _checksum(record)}))


def _read(path: Path) -> dict[str, Any]:
    return require_known_format(path) if path.exists() else {}


def _is_intact(record: Mapping[str, Any], folder: Path) -> bool:
    if record.get("checksum") != _checksum(record):
        return False
    files = {folder / name: digest for name, digest in record["sha256"].items()}
    return all(file.exists() and file_digest(file) == digest for file, digest in files.items())


def recorded_key(path: Path) -> str | None:
    """Return the cache key that a record names, without checking its files. There is none without a record."""
    return _read(path).get(KEY_FIELD)


def intact_record(path: Path) -> dict[str, Any] | None:
    """Return the record, whatever its key, if it and its files are as they were written."""
    record = _read(path)
    return record if _is_intact(record, path.parent) else None


def fresh_record(path: Path, cache_key: str) -> dict[str, Any] | None:
    """Return the record if it has this key, and it and its files are as they were written."""
    record = _read(path)
    return record if record.get(KEY_FIELD) == cache_key and _is_intact(record, path.parent) else None
