"""An event's folder: finding it, locking it, and reading its input tables."""

import datetime
import errno
import hashlib
import json
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl
from filelock import FileLock, Timeout

from adlcli.core import progress
from adlcli.core.errors import InputError, unknown_choice
from adlcli.core.storage import file_digest, is_unfinished, json_bytes, recover, require_known_format, write_file
from adlcli.core.text import epoch_ms, listed
from adlcli.readers.event.schema import SCHEMAS, conform
from adlcli.tables.packing import damaged
from adlcli.workspace.manifest import read_manifest

DEMO = "demo"
MANIFEST, LATEST = "manifest.json", "latest.json"
Place = str | Path | None
_CANNOT_WRITE = (errno.EACCES, errno.EPERM, errno.EROFS)
_NEVER_NULL = (
    "lower_bound",
    "time",
    "close_time",
    "user",
    "price",
    "size",
    "start_position",
    "fee",
    "direction",
    "amount",
    "account_value",
)


def data_folder(data_dir: Place) -> Path:
    return Path(data_dir or os.environ.get("ADL_DATA_DIR") or "data").expanduser()


def day_start(date: str) -> int:
    try:
        day = datetime.date.fromisoformat(date)
        if str(day) == date and 2002 <= day.year <= 2095:
            return epoch_ms(datetime.datetime.combine(day, datetime.time()))
    except ValueError:
        pass
    raise InputError(f"--date is '{date[:40]}'; write a day as 2025-10-10.")


def last_fetched(data_dir: Place) -> str | None:
    """Name the event that was fetched last. The demo counts only where no other event has been fetched."""
    root = data_folder(data_dir)
    if (root / LATEST).exists():
        date = require_known_format(root / LATEST).get("date")
        if not (isinstance(date, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", date)):
            raise InputError(f"{root / LATEST} is damaged: it names no day. Delete it, or pass --date.")
        return date
    stored = sorted((path.stat().st_mtime, path.parent.name) for path in root.glob(f"*/{MANIFEST}"))
    return next((name for _, name in reversed(stored) if name != DEMO), DEMO if stored else None)


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


class Event:
    """One event's folder in a workspace."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """The manifest in today's format. It is empty if nothing has been fetched."""
        path = self.folder / MANIFEST
        return read_manifest(path) if path.exists() else {}

    @property
    def simulated(self) -> bool:
        return bool(self.manifest["simulated"])

    def _path(self, table: str) -> Path:
        return self.folder / "inputs" / f"{table}.parquet"

    @cached_property
    def digests(self) -> dict[str, str]:
        """The SHA-256 of each table as it is on disk, so that editing or deleting one makes what follows stale."""
        return {name: file_digest(self._path(name)) for name in SCHEMAS if self._path(name).exists()}

    def edited(self) -> list[str]:
        recorded = {name: entry["sha256"] for name, entry in self.manifest.get("tables", {}).items()}
        return [name for name in SCHEMAS if recorded.get(name) != self.digests.get(name)]

    def require_intact(self, table: str) -> None:
        """A table that was written again is its user's edit, and has another size. Damage leaves the size as it was."""
        entry, path = self.manifest["tables"].get(table), self._path(table)
        if entry is None or self.digests.get(table) in (None, entry["sha256"]):
            return
        if entry.get("bytes") in (None, path.stat().st_size):
            raise InputError(
                f"{path} is damaged: it does not match the checksum taken when it was fetched. Run adl fetch again. "
                f"If you changed it yourself, import it with adl fetch --date {self.manifest['date']} --from {path}."
            )

    def notes_on_edits(self) -> list[str]:
        edited = self.edited()
        return [f"These inputs were changed or removed after the fetch: {listed(edited)}."] if edited else []

    def scan(self, table: str) -> pl.LazyFrame:
        if table not in self.digests:
            return conform(table).lazy()
        if table not in self.edited():
            rows = pl.scan_parquet(self._path(table), glob=False)
            # An earlier format's table lacks the columns that were added since, which are then unknown.
            stored = rows.collect_schema()
            return rows.with_columns(
                pl.lit(None, kind).alias(name) for name, kind in SCHEMAS[table].items() if name not in stored
            )
        return self._read_edited(table).lazy()

    def _read_edited(self, table: str) -> pl.DataFrame:
        self.require_intact(table)
        try:
            rows = conform(table, pl.read_parquet(self._path(table).read_bytes()))
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise damaged(str(self._path(table)), str(error).splitlines()[0]) from None
        for column in _NEVER_NULL if table in ("cash", "other_cash") else (*_NEVER_NULL, "coin"):
            if column in rows.columns and rows[column].has_nulls():
                raise InputError(f"{self._path(table)} has empty cells in '{column}'. Run adl fetch again.")
        return rows.sort("time", maintain_order=True) if table in ("fills", "cash", "other_fills") else rows

    def check_inputs(self) -> None:
        for table in self.edited():
            self.scan(table)  # which refuses a damaged one
        for note in self.notes_on_edits():
            progress.announce(note)

    def read(self, *tables: str) -> dict[str, pl.DataFrame]:
        return {name: self.scan(name).collect() for name in tables}

    def remember_as_latest(self) -> None:
        if self.folder.name != DEMO:
            write_file(self.folder.parent / LATEST, json_bytes({"date": self.folder.name}))

    def forget(self) -> None:
        """Forget what was read before the inputs were replaced."""
        for name in ("manifest", "digests"):
            self.__dict__.pop(name, None)


def _written_folders(event: Event) -> list[Path]:
    """List the folders that transactions write to, each after the one that holds it."""
    waves = list(event.folder.glob("waves/tau*"))
    stages = [event.folder / name for name in ("waves", "cascade")]
    return [event.folder, *stages, *waves, *(wave / "allocations" for wave in waves)]


def _lock(event: Event, held: ExitStack) -> None:
    locks = event.folder.parent / ".locks"
    locks.mkdir(parents=True, exist_ok=True)
    lock = FileLock(locks / event.folder.name)
    try:
        held.enter_context(lock.acquire(timeout=0))
    except Timeout:
        progress.announce(f"Waiting for another adl run on {event.folder}.")
        held.enter_context(lock.acquire())


def _take_over(event: Event, held: ExitStack, must_write: bool) -> None:
    """Lock the event, and finish what an interrupted run left. One that cannot be written to can still be read."""
    try:
        _lock(event, held)
    except OSError as error:
        if must_write or error.errno not in _CANNOT_WRITE or any(map(is_unfinished, _written_folders(event))):
            raise
        return
    for folder in _written_folders(event):
        recover(folder)


@contextmanager
def _explaining_permissions(event: Event) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        root, path = event.folder.parent, Path(str(error.filename or "")).absolute()
        if error.errno not in _CANNOT_WRITE or not error.filename or not path.is_relative_to(root.absolute()):
            raise
        if path.is_file() and not os.access(path, os.R_OK):
            raise
        raise InputError(
            f"The data folder {root} is read-only ({error.strerror}), and this command stores its results there. "
            "Make it writable, or copy it and pass the copy as --data-dir. A stored wave can be used as it is, as "
            f"in --book {event.folder / 'waves' / 'tau1'}."
        ) from None


@contextmanager
def open_event(date: str | None, data_dir: Place, create: bool = False) -> Iterator[Event]:
    """Open an event and keep other runs out until the block ends. Only a fetch goes on despite a damaged input."""
    root, name = data_folder(data_dir), str(date or last_fetched(data_dir) or "")
    if name and name != DEMO:
        day_start(name)
    event = Event(root / name)
    if not create and not (name and event.folder.is_dir()):
        raise _not_fetched(root, name)
    with _explaining_permissions(event), ExitStack() as held:
        _take_over(event, held, must_write=create)
        if not (event.manifest or create):
            raise _not_fetched(root, name)
        if not create:
            event.check_inputs()
        try:
            yield event
        finally:
            for folder in (event.folder / "waves", event.folder):
                with suppress(OSError):
                    folder.rmdir()  # only if a failure left it empty


def _not_fetched(root: Path, name: str) -> InputError:
    stored = sorted(path.parent.name for path in root.glob(f"*/{MANIFEST}"))
    missing = str(unknown_choice("event", name, stored, str(root))) if name and stored else f"{root} holds no event."
    return InputError(
        f"{missing} Run adl fetch --date {name if name not in ('', DEMO) else '2025-10-10'}, or adl replay --demo."
    )
