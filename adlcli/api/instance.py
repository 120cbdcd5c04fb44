"""What a command works on, a book or a wave, and the keywords that the functions on one share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypedDict

from adlcli.api.calibrate import AT_NEEDS_A_BOOK, book_forecast
from adlcli.core.book import Book
from adlcli.core.config import Config, load_config
from adlcli.core.errors import InputError, unknown_choice
from adlcli.core.text import iso_time
from adlcli.policies.optimal import SolveOptions
from adlcli.readers.bars.history import Moment
from adlcli.readers.bars.sources import history_paths
from adlcli.readers.book.files import read_folder
from adlcli.reconstruction.coverage import Coverage
from adlcli.risk.guesses import GUESS_WARNING, guess_warnings
from adlcli.risk.measures import SpectralRisk
from adlcli.risk.model import RiskModel
from adlcli.risk.registry import LOGNORMAL, require_price_model
from adlcli.workspace.calibrations import WavePrices, ensure_calibrations
from adlcli.workspace.event import Event, Place, fingerprint, open_event
from adlcli.workspace.given_books import given_book
from adlcli.workspace.waves import ALL, choose_waves, ensure_books

BookLike = Book | str | Path | None


class Settings(TypedDict, total=False):
    """The keywords that the functions on a book or a wave share. Each is also an option of the command line.

    Attributes:
        date: The day of a wave's event in UTC, as "2025-10-10", or "demo". Default: the event that was fetched last.
        data_dir: The folder in which events are kept. Default: `ADL_DATA_DIR`, or else "data".
        config: "default", "paper", the path of a TOML file, or a `Config`. Default: "default".
        targets: The signed size to close, in coins, by coin. Negative closes shorts. Each replaces the book's own
            target in that coin. Default: the book's.
        scenarios: How many scenarios to draw and solve on. It needs a covariance or a history. Default: the book's
            own scenarios if it has any, or else the config's `solve.scenarios`.
        solver: What finds the optimum: "structured", "highs" or "admm". Default: "structured".
        risk: The measure of loss to minimise: "expected" or "cvar". Default: "cvar" if `beta` is given, or else
            "expected".
        beta: The level of CVaR, from 0 to below 1, or a mapping of levels to their weights in a mixture. Default: the
            config's `evaluate.beta`.
        continuous: If true, sizes are not rounded to the book's lots. Default: False.
        time_limit: Seconds after which a solve stops, with its best allocation so far and no certificate.
            Default: none.
        threads: How many threads to use. The result is the same. Default: one per core.
        rho: The penalty of the solver "admm". Default: set from the book.
        max_iterations: The most iterations of the solver "admm". Default: 5000.
        theta: The exponent of the method "theta". Below 0, the more levered accounts give more. Default: -1.
        min_rr: The least share of the optimum's risk reduction that the method "fair-optimal" keeps, from 0 to 1.
            Default: 0.95.
        history: Past prices to fit the price model on: a file, a folder of files, a data frame, or a list of these.
            It replaces a book's own covariance and scenarios, or an event's candles for the coins that it has.
            Default: none.
        at: With a book and `history`, only the bars that had closed by then count. It is a `datetime`, ISO 8601 text
            or an epoch time, and is in UTC unless it says otherwise. Default: all count.
    """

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
    history: Any
    at: Moment


@dataclass(frozen=True)
class Request:
    """The settings of one call, checked before any work is done."""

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
        if self.at is not None:
            raise InputError(AT_NEEDS_A_BOOK)
        if event not in self._wave_prices:
            self._wave_prices[event] = WavePrices(event, self.config, self.history)
        return self._wave_prices[event]

    def inputs(self, book: BookLike = None) -> list[object]:
        """List what a command with these settings reads, and so may not write to."""
        return [book, *history_paths(self.history), self.config.file]


def request_of(settings: Settings) -> Request:
    """Check the settings, and fill in their defaults."""
    unknown = [key for key in settings if key not in Settings.__annotations__]
    if unknown:
        raise TypeError(str(unknown_choice("keyword", unknown[0], Settings.__annotations__)))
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
    options = SolveOptions(spectrum=SpectralRisk.mixing(levels) if risk == "cvar" else SpectralRisk(), **passed)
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
    """A book with its targets and price model, ready for a method."""

    book: Book
    model: RiskModel
    request: Request
    folder: Path | None = None  # where the wave is stored, if the book is a wave's
    cache_key: str = ""  # covers all that the wave's book, targets and scenarios are made from


def _book_instance(book: Book, request: Request) -> Instance:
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
    # A wave's book brings the warning of the model that it was read with.
    earlier = [note for note in book.notes if not note.startswith(GUESS_WARNING)]
    if notes or len(earlier) < len(book.notes):
        book = replace(book, notes=(*earlier, *notes))
    return Instance(book, model, request)


def wave_instance(event: Event, coverage: Coverage, request: Request) -> Instance:
    """Open a wave whose book is stored, calibrating it first if need be."""
    prices = request.prices_of(event)
    if not coverage.accounts:
        raise InputError(
            f"The book of {coverage.wave} has no solvent account. adl reconstruct --wave {coverage.wave} shows why."
        )
    ensure_calibrations(prices, [coverage])
    folder = event.folder / "waves" / coverage.wave
    cache_key = fingerprint(
        prices.cache_key,
        request.config.recorded()["solve"],
        dict(request.targets),
        request.scenarios,
    )
    book = read_folder(folder).with_targets(request.targets)
    if request.config.risk.model == LOGNORMAL:
        model = RiskModel(book, request.config, request.scenarios)  # the stored covariance is all of it
    else:
        forecast = prices.forecast(book.coins, book.price, coverage.time_ms)
        book, model = forecast.applied_to(book, request.config, request.scenarios)
    book = replace(book, notes=(*guess_warnings(model.guessed_share), *book.notes))
    return Instance(book, model, request, folder=folder, cache_key=cache_key)


def require_book_or_wave(book: BookLike, wave: object) -> None:
    """A command works on one or the other. `wave` may be one name or several."""
    if (book is None) == (not wave):
        raise InputError("Give either --wave W or --book PATH, as in --wave tau1 or --book example:four-shorts.")


@contextmanager
def open_instance(book: BookLike, wave: str | None, request: Request) -> Iterator[Instance]:
    """Open a book or a wave. For a wave, the earlier stages run first if they are missing or stale."""
    require_book_or_wave(book, wave)
    if book is not None:
        yield _book_instance(given_book(book, request.config), request)
        return
    if wave == ALL:
        raise InputError("This works on one wave at a time. Name one, as in --wave tau1.")
    with open_event(request.date, request.data_dir) as event:
        (coverage,) = ensure_books(event, choose_waves(event, wave), request.config)
        yield wave_instance(event, coverage, request)
