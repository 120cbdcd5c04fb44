"""What a command works on, a book or a wave, and the keywords that the functions on one share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypedDict

from adlcli.book.files import read_book
from adlcli.book.model import Book
from adlcli.config import Config, load_config
from adlcli.errors import InputError, unknown_choice
from adlcli.pipeline.calibrating import ensure_calibrations, risk_basis
from adlcli.pipeline.reconstructing import ALL, choose_waves, ensure_books
from adlcli.pipeline.workspace import Event, Place, fingerprint, open_event
from adlcli.policies.optimal import SolveOptions
from adlcli.reconstruction.coverage import Coverage
from adlcli.risk.measures import Spectrum
from adlcli.risk.model import RiskModel

BookLike = Book | str | Path | None


class Settings(TypedDict, total=False):
    """Each is the command line's option of the same name; docs/python.md has the defaults."""

    date: str | None
    data_dir: Place
    config: str | Path | Config
    targets: Mapping[str, float] | None
    scenarios: int | None
    solver: str
    risk: str | None
    beta: float | Mapping[float, float] | None
    continuous: bool
    time_limit: float | None
    threads: int | None
    rho: float | None
    max_iterations: int
    theta: float
    min_rr: float


@dataclass(frozen=True)
class Request:
    """Settings, checked before any work is done."""

    date: str | None
    data_dir: Place
    config: Config
    targets: Mapping[str, float]
    scenarios: int | None
    options: SolveOptions

    def inputs(self, book: BookLike = None) -> list[object]:
        """What a command with these settings reads, and so may not write to."""
        return [book]


def request_of(settings: Settings) -> Request:
    for key in settings.keys() - Settings.__annotations__.keys():
        raise TypeError(str(unknown_choice("keyword", key, Settings.__annotations__)))
    config, beta = load_config(settings.get("config", "default")), settings.get("beta")
    risk = settings.get("risk") or ("expected" if beta is None else "cvar")
    if risk not in ("expected", "cvar"):
        raise unknown_choice("risk measure", risk, ("expected", "cvar"))
    if risk == "expected" and beta is not None:
        raise InputError("--beta is the level of --risk cvar. Drop one of them, or change the other.")
    levels = beta if isinstance(beta, Mapping) else {config.evaluate.beta if beta is None else beta: 1.0}
    passed: dict[str, Any] = {key: value for key, value in settings.items() if key in SolveOptions.__annotations__}
    options = SolveOptions(spectrum=Spectrum.mixing(levels) if risk == "cvar" else Spectrum(), **passed)
    targets = settings.get("targets") or {}
    return Request(settings.get("date"), settings.get("data_dir"), config, targets, settings.get("scenarios"), options)


@dataclass(frozen=True, eq=False)
class Subject:
    book: Book
    model: RiskModel
    request: Request
    folder: Path | None = None  # of the wave
    basis: str = ""  # what a result on this wave was made from


def _subject(book: Book, request: Request) -> Subject:
    book = book.with_targets(request.targets)
    return Subject(book, RiskModel(book, request.config, request.scenarios), request)


def wave_subject(event: Event, coverage: Coverage, request: Request) -> Subject:
    if not coverage.accounts:
        raise InputError(
            f"The book of {coverage.wave} has no solvent account. adl reconstruct --wave {coverage.wave} shows why."
        )
    ensure_calibrations(event, [coverage], request.config)
    folder = event.folder / "waves" / coverage.wave
    basis = fingerprint(
        risk_basis(event, request.config), request.config.recorded()["solve"], dict(request.targets), request.scenarios
    )
    return replace(_subject(read_book(folder), request), folder=folder, basis=basis)


@contextmanager
def open_subject(book: BookLike, wave: str | None, request: Request) -> Iterator[Subject]:
    """For a wave, the earlier stages run first if they are missing or stale."""
    if (book is None) == (wave is None):
        raise InputError("Give either --wave W or --book PATH, as in --wave tau1 or --book example:four-shorts.")
    if book is not None:
        yield _subject(book if isinstance(book, Book) else read_book(book, request.config), request)
        return
    if wave == ALL:
        raise InputError("This works on one wave at a time. Name one, as in --wave tau1.")
    with open_event(request.date, request.data_dir) as event:
        (coverage,) = ensure_books(event, choose_waves(event, wave), request.config)
        yield wave_subject(event, coverage, request)
