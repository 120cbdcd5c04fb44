"""Telling whether a wave's folder, given as a book, is older than its event's inputs."""

from pathlib import Path

from adlcli.api.calibrate import WavePrices
from adlcli.core.config import NAMED, Config, load_config
from adlcli.core.errors import InputError
from adlcli.readers.book.files import BOOK_RECORD, CALIBRATION_RECORD
from adlcli.workspace.cache import recorded_key
from adlcli.workspace.event import MANIFEST, Event
from adlcli.workspace.waves import book_cache_key


def stale_wave_notes(path: str | Path, config: Config) -> tuple[str, ...]:
    """Warn if `path` is a stored wave that the event, as it is now, would no longer give.

    It is not redone, because a folder that is given as a book is only read: its workspace may be read-only.
    """
    given = Path(path).expanduser().resolve()
    folder = given if given.is_dir() else given.parent
    event = Event(folder.parent.parent)
    if folder.parent.name != "waves" or not ((folder / BOOK_RECORD).exists() and (event.folder / MANIFEST).exists()):
        return ()
    try:
        part = _stale_part(folder, event, config)
    except InputError as error:
        return (f"Warning: {path} could not be checked against its event, and may be stale. {error}",)
    if part is None:
        return ()
    return (
        f"Warning: the {part} in {path} may be stale. The event's inputs have changed since it was stored, or it was "
        f"made with other settings or by an earlier release. Pass --wave {folder.name} instead, to redo it.",
    )


def _stale_part(folder: Path, event: Event, config: Config) -> str | None:
    """A key does not tell inputs from settings, so what was made under this config or a shipped one is current."""
    configs = [config, *map(load_config, NAMED)]
    if recorded_key(folder / BOOK_RECORD) not in (book_cache_key(event, each) for each in configs):
        return "book"
    calibration_key = recorded_key(folder / CALIBRATION_RECORD)
    if calibration_key and calibration_key not in (WavePrices(event, each).cache_key for each in configs):
        return "price model"
    return None
