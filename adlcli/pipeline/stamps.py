"""A stage's stamp says what its files were made from, so that a later run can tell whether they still hold."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from adlcli.storage import file_digest, json_bytes, require_known_format


def write_stamped(folder: Path, stamp: str, basis: str, files: Mapping[str, bytes], details: Mapping[str, Any]) -> None:
    """Into a transaction's staging folder."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    (folder / stamp).write_bytes(json_bytes({**details, "basis": basis, "sha256": digests}))


def fresh_stamp(path: Path, basis: str) -> dict[str, Any] | None:
    """The stamp, if it was made from `basis` and its files are as they were written."""
    stamp = require_known_format(path) if path.exists() else {}
    if stamp.get("basis") != basis:
        return None
    files = {path.parent / name: digest for name, digest in stamp["sha256"].items()}
    return stamp if all(file.exists() and file_digest(file) == digest for file, digest in files.items()) else None
