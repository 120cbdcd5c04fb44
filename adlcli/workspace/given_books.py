"""Reading the book that a command is given, with a warning if it is a stored wave that has gone stale."""

from dataclasses import replace
from pathlib import Path

from adlcli.core.book import Book
from adlcli.core.config import NAMED, Config, load_config
from adlcli.core.errors import InputError
from adlcli.readers.book.files import BOOK_RECORD, CALIBRATION_RECORD, read_book
from adlcli.workspace.cache import recorded_key
from adlcli.workspace.event import MANIFEST, Event


def given_book(book: Book | str | Path, config: str | Path | Config) -> Book:
    """Return the book itself, or read it from its path."""
    if isinstance(book, Book):
        return book
    read = read_book(book, config)
    warning = _warning_if_stale(book, config)
    return replace(read, notes=(warning, *read.notes)) if warning else read


def _warning_if_stale(path: str | Path, config: str | Path | Config) -> str | None:
    """A stale wave is not redone, because a folder given as a book is only read: its workspace may be read-only."""
    given = Path(path).expanduser().resolve()
    folder = given if given.is_dir() else given.parent
    event = Event(folder.parent.parent)
    if folder.parent.name != "waves" or not ((folder / BOOK_RECORD).exists() and (event.folder / MANIFEST).exists()):
        return None
    try:
        part = _stale_part(folder, event, load_config(config))
    except InputError as error:
        return f"Warning: {path} could not be checked against its event, and may be stale. {error}"
    if part is None:
        return None
    return (
        f"Warning: the {part} in {path} may be stale. The event's inputs have changed since it was stored, or it was "
        f"made with other options or by an earlier release. Pass --wave {folder.name} instead, to redo it."
    )


def _stale_part(folder: Path, event: Event, config: Config) -> str | None:
    """A key does not tell inputs from settings, so what was made under this config or a shipped one is current."""
    # The stages are slow to import, and no other book needs them.
    from adlcli.workspace.calibrations import WavePrices
    from adlcli.workspace.waves import book_cache_key

    configs = [config, *map(load_config, NAMED)]
    book_key, calibration_key = recorded_key(folder / BOOK_RECORD), recorded_key(folder / CALIBRATION_RECORD)
    if all(book_key != book_cache_key(event, each) for each in configs):
        return "book"
    if calibration_key and all(calibration_key != WavePrices(event, each).cache_key for each in configs):
        return "price model"
    return None
