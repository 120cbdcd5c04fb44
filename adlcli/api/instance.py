"""What a command works on, a book or a wave, and the keywords that the functions on one share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypedDict

from adlcli.api.calibrate import WavePrices, book_forecast, ensure_calibrations
from adlcli.api.reconstruct import ALL, choose_waves, ensure_books
from adlcli.core.book import Book
from adlcli.core.config import Config, load_config
from adlcli.core.errors import InputError, unknown_choice
from adlcli.core.text import iso_time
from adlcli.policies.optimal import SolveOptions
from adlcli.readers.bars.history import Moment
from adlcli.readers.book.files import read_book, read_folder
from adlcli.reconstruction.coverage import Coverage
from adlcli.risk.guesses import guess_warnings
from adlcli.risk.measures import Spectrum
from adlcli.risk.model import RiskModel
from adlcli.risk.registry import LOGNORMAL, require_price_model
from adlcli.workspace.event import Event, Place, fingerprint, open_event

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
    history: Any  # a path, or a data frame
    at: Moment


@dataclass(frozen=True)
class Request:
    """Settings, checked before any work is done."""

    date: str | None
    data_dir: Place
    config: Config
    targets: Mapping[str, float]
    scenarios: int | None
    options: SolveOptions
    history: Any = None
    at: Moment = None
    _wave_prices: dict[Event, WavePrices] = field(default_factory=dict, init=False, repr=False, compare=False)

    def prices_of(self, event: Event) -> WavePrices:
        """The price models of the event's waves. Their bars are read once, however many waves ask."""
        if event not in self._wave_prices:
            self._wave_prices[event] = WavePrices(event, self.config, self.history)
        return self._wave_prices[event]

    def inputs(self, book: BookLike = None) -> list[object]:
        """What a command with these settings reads, and so may not write to."""
        return [book, self.history, self.config.file]


def request_of(settings: Settings) -> Request:
    for key in settings.keys() - Settings.__annotations__.keys():
        raise TypeError(str(unknown_choice("keyword", key, Settings.__annotations__)))
    config, beta = load_config(settings.get("config", "default")), settings.get("beta")
    require_price_model(config.risk.model)
    if settings.get("at") is not None and settings.get("history") is None:
        raise InputError("--at is the time at which to cut a history. Give --history FILE too, or drop it.")
    risk = settings.get("risk") or ("expected" if beta is None else "cvar")
    if risk not in ("expected", "cvar"):
        raise unknown_choice("risk measure", risk, ("expected", "cvar"))
    if risk == "expected" and beta is not None:
        raise InputError("--beta is the level of --risk cvar. Drop one of them, or change the other.")
    levels = beta if isinstance(beta, Mapping) else {config.evaluate.beta if beta is None else beta: 1.0}
    passed: dict[str, Any] = {key: value for key, value in settings.items() if key in SolveOptions.__annotations__}
    options = SolveOptions(spectrum=Spectrum.mixing(levels) if risk == "cvar" else Spectrum(), **passed)
    return Request(
        date=settings.get("date"),
        data_dir=settings.get("data_dir"),
        config=config,
        targets=settings.get("targets") or {},
        scenarios=settings.get("scenarios"),
        options=options,
        history=settings.get("history"),
        at=settings.get("at"),
    )


@dataclass(frozen=True, eq=False)
class Instance:
    book: Book
    model: RiskModel
    request: Request
    folder: Path | None = None  # of the wave
    basis: str = ""  # what a result on this wave was made from


def _instance(book: Book, request: Request) -> Instance:
    book, config = book.with_targets(request.targets), request.config
    if request.history is None:
        model = RiskModel(book, config, request.scenarios)
        notes = [*model.notes]
    else:
        forecast, end = book_forecast(book, request.history, request.at, config)
        tables = [name for name in ("covariance", "scenarios") if getattr(book, name) is not None]
        book, model = forecast.applied_to(book, config, request.scenarios)
        instead = f", in place of the book's {' and '.join(tables)}" if tables else ""
        source = f"Prices are {model.solves_on}, from the history up to {iso_time(end)}{instead}."
        notes = [*guess_warnings(model.guessed_share), source, *forecast.notes]
    if notes:
        book = replace(book, notes=(*book.notes, *notes))
    return Instance(book, model, request)


def wave_model(event: Event, coverage: Coverage, book: Book, request: Request) -> tuple[Book, RiskModel]:
    """Any book with the price model of a wave, from the bars that had closed by then."""
    forecast = request.prices_of(event).forecast(book.coins, book.price, coverage.time_ms)
    return forecast.applied_to(book, request.config, request.scenarios)


def wave_instance(event: Event, coverage: Coverage, request: Request) -> Instance:
    prices = request.prices_of(event)
    if not coverage.accounts:
        raise InputError(
            f"The book of {coverage.wave} has no solvent account. adl reconstruct --wave {coverage.wave} shows why."
        )
    ensure_calibrations(prices, [coverage])
    folder = event.folder / "waves" / coverage.wave
    basis = fingerprint(
        prices.cache_key,
        request.config.recorded()["solve"],
        dict(request.targets),
        request.scenarios,
    )
    book = read_folder(folder).with_targets(request.targets)
    if request.config.risk.model == LOGNORMAL:
        model = RiskModel(book, request.config, request.scenarios)  # the stored covariance is all of it
    else:
        book, model = wave_model(event, coverage, book, request)
    book = replace(book, notes=(*guess_warnings(model.guessed_share), *book.notes))
    return Instance(book, model, request, folder=folder, basis=basis)


def require_book_or_wave(book: BookLike, wave: object) -> None:
    """A command works on one or the other. `wave` may be one name or several."""
    if (book is None) == (not wave):
        raise InputError("Give either --wave W or --book PATH, as in --wave tau1 or --book example:four-shorts.")


@contextmanager
def open_instance(book: BookLike, wave: str | None, request: Request) -> Iterator[Instance]:
    """For a wave, the earlier stages run first if they are missing or stale."""
    require_book_or_wave(book, wave)
    if book is not None:
        yield _instance(book if isinstance(book, Book) else read_book(book, request.config), request)
        return
    if wave == ALL:
        raise InputError("This works on one wave at a time. Name one, as in --wave tau1.")
    with open_event(request.date, request.data_dir) as event:
        (coverage,) = ensure_books(event, choose_waves(event, wave), request.config)
        yield wave_instance(event, coverage, request)
