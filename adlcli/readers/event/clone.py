"""HyperReplay's repository, as a clone: the raw files lie in data/raw, beside results derived from them."""

from collections.abc import Iterable
from pathlib import Path

ARCHIVE = "clearinghouse_snapshot_20251010"
_COPIES_OF_ARCHIVED_FILES = ("node_fills_20251010_21.lz4", "misc_events_20251010_21.lz4")


def has_archive(names: Iterable[str]) -> bool:
    return any(name.startswith(ARCHIVE) for name in names)


def raw_folder(folder: Path) -> Path | None:
    """Find the folder of the raw files, if `folder` is a clone's root or its folder `data`."""
    candidates = [folder / "data" / "raw"]
    if (folder / "canonical").is_dir():
        candidates.append(folder / "raw")
    return next((raw for raw in candidates if any(raw.glob(f"{ARCHIVE}*"))), None)


def without_copies(names: list[str]) -> list[str]:
    """Leave out the hour that lies beside the archive as well as in it, since reading it twice doubles the time."""
    return [name for name in names if not name.startswith(_COPIES_OF_ARCHIVED_FILES)] if has_archive(names) else names
