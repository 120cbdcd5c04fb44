"""A stage's stamp says what its files were made from, so that a later run can tell whether they still hold."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from adlcli.core.storage import file_digest, json_bytes, require_known_format

_NOT_CHECKED = ("checksum", "format_version")


def _checksum(stamp: Mapping[str, Any]) -> str:
    """A stamp holds figures too, which a flipped bit could change."""
    content = {key: value for key, value in stamp.items() if key not in _NOT_CHECKED}
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def write_with_record(
    folder: Path, stamp: str, basis: str, files: Mapping[str, bytes], details: Mapping[str, Any]
) -> None:
    """Into a transaction's staging folder."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    record = {
        **details,
        "basis": basis,
        "sha256": {name: hashlib.sha256(content).hexdigest() for name, content in files.items()},
        "bytes": {name: len(content) for name, content in files.items()},
    }
    (folder / stamp).write_bytes(json_bytes({**record, "checksum": _checksum(record)}))


def fresh_record(path: Path, basis: str) -> dict[str, Any] | None:
    """The stamp, if it was made from `basis`, and it and its files are as they were written."""
    stamp = require_known_format(path) if path.exists() else {}
    if stamp.get("basis") != basis or stamp.get("checksum") != _checksum(stamp):
        return None
    files = {path.parent / name: digest for name, digest in stamp["sha256"].items()}
    return stamp if all(file.exists() and file_digest(file) == digest for file, digest in files.items()) else None
