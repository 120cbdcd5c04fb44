"""The stage `calibrate`: a wave's price model from the event's candles, or a book's from its own history."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, overload

import msgspec
import numpy as np
import polars as pl

from adlcli.api.reconstruct import WaveNames, book_cache_key, choose_waves, ensure_books
from adlcli.core.arrays import Floats
from adlcli.core.book import Book
from adlcli.core.config import Config, load_config
from adlcli.core.errors import InputError
from adlcli.core.results import Result, plain_data
from adlcli.core.storage import remove_recorded, transaction
from adlcli.core.text import iso_time
from adlcli.readers.bars.history import Moment, read_history
from adlcli.readers.book.files import CALIBRATION_RECORD, read_book, table_named_by
from adlcli.readers.book.price_models import covariance_table
from adlcli.reconstruction.coverage import Coverage
from adlcli.reconstruction.history import closes_before
from adlcli.risk.calibration import PROXY, Calibration, calibrate_covariance
from adlcli.risk.fitting import Forecast, calibrate_history, forecast_from
from adlcli.risk.fitting import calibration_notes as calibration_notes
from adlcli.risk.history import HOUR_MS, History
from adlcli.risk.registry import BUILT_IN, LOGNORMAL, PRICE_MODELS, require_price_model
from adlcli.risk.volatility import LEAST_RETURNS
from adlcli.tables.writer import table_bytes
from adlcli.workspace.cache import fresh_record, write_with_record
from adlcli.workspace.event import Event, Place, fingerprint, open_event
from adlcli.workspace.outputs import output_path, write_table

REVISION = 2  # raise it when a correction changes any covariance
_RESULTS = ("rr.csv", "evaluation.json", "allocations", "diagnostics")


@dataclass(frozen=True)
class CoinRisk:
    volatility: float
    factor: float
    history: str  # full, short or proxy
    returns: int


@dataclass(frozen=True)
class WaveRisk:
    wave: str
    leading_share: float | None
    rank_one_error: float | None
    coins: dict[str, CoinRisk]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Calibrations(Result):
    date: str
    simulated: bool
    folder: Path
    waves: tuple[WaveRisk, ...]
    model: str = LOGNORMAL
    volatility: str = "ewma"


@dataclass(frozen=True)
class BookCalibration(Result):
    at: str  # when the last bar that counts closed
    model: str
    volatility: str
    leading_share: float | None
    rank_one_error: float | None
    coins: dict[str, CoinRisk]
    simulated: bool
    notes: tuple[str, ...]
    path: Path | None = None  # of the covariance table


def calibration_at(candles: pl.DataFrame, coins: tuple[str, ...], time: int, config: Config) -> Calibration:
    return calibrate_covariance(coins, closes_before(candles, coins, time, config.risk.history_days), config.risk)


def forecast_at(candles: pl.DataFrame, coins: tuple[str, ...], price: Floats, time: int, config: Config) -> Forecast:
    closes = closes_before(candles, coins, time, config.risk.history_days)
    history = History(coins=coins, closes=closes, end=time - time % HOUR_MS)
    return forecast_from(history, calibrate_covariance(coins, closes, config.risk), price, config)


def book_forecast(book: Book, source: Any, at: Moment, config: Config) -> tuple[Forecast, int]:
    """From a user's history. Also returns when the last bar that counts closed."""
    history = read_history(source, book.coins, at, config.tables)
    fit, repairs = calibrate_history(history, config)
    if set(fit.basis) == {PROXY} and config.risk.model in BUILT_IN:
        raise InputError(
            f"The history has at most {fit.returns.max()} returns per coin by {iso_time(history.end)}; a price model "
            f"needs {LEAST_RETURNS}, an hour or more apart, of a price that moves. Give more bars, or a later --at."
        )
    forecast = forecast_from(history, fit, book.price, config)
    return replace(forecast, notes=(*history.notes, *repairs, *forecast.notes)), history.end


def risk_cache_key(event: Event, config: Config) -> str:
    custom = PRICE_MODELS.get(config.risk.model)
    settings = msgspec.to_builtins(config.risk)
    return fingerprint(
        REVISION,
        book_cache_key(event, config),
        event.digests.get("candles"),
        settings,
        custom.token if custom else None,
    )


def _coin_risks(forecast: Forecast) -> dict[str, CoinRisk]:
    fit = forecast.calibration
    return {
        coin: CoinRisk(
            volatility=float(fit.volatility[index]),
            factor=float(forecast.factor[index]),
            history=fit.basis[index],
            returns=int(fit.returns[index]),
        )
        for index, coin in enumerate(fit.coins)
    }


def ensure_calibrations(event: Event, coverages: Sequence[Coverage], config: Config) -> list[WaveRisk]:
    basis, risks, candles = risk_cache_key(event, config), [], None
    for coverage in coverages:
        folder = event.folder / "waves" / coverage.wave
        stamp = fresh_record(folder / CALIBRATION_RECORD, basis)
        if stamp:
            risks.append(msgspec.convert(stamp, WaveRisk))
            continue
        if candles is None:
            candles = event.scan("candles").collect()
        markets = pl.read_parquet(folder / "markets.parquet", glob=False)
        forecast = forecast_at(
            candles, tuple(markets["coin"]), np.array(markets["price"].to_numpy()), coverage.time_ms, config
        )
        fit = forecast.calibration
        risk = WaveRisk(
            wave=coverage.wave,
            leading_share=fit.leading_share,
            rank_one_error=fit.rank_one_error,
            coins=_coin_risks(forecast),
            notes=forecast.notes,
        )
        files = {"covariance.parquet": table_bytes(covariance_table(fit.coins, fit.covariance), ".parquet")}
        with transaction(folder) as staging:
            write_with_record(
                staging, CALIBRATION_RECORD, basis, files, plain_data(risk) | {"simulated": event.simulated}
            )
        remove_recorded(folder, _RESULTS)
        risks.append(risk)
    return risks


def _files_to_keep(book: Book | str | Path, out: Place) -> list[object]:
    """A book's folder takes no new table from other commands, but this one may give it the covariance that it lacks."""
    if isinstance(book, Book) or out is None or table_named_by(Path(out)) != "covariance":
        return [book]
    folder = Path(book).expanduser()
    files = list(folder.iterdir()) if folder.is_dir() else []
    has_covariance = any(table_named_by(file) == "covariance" for file in files)
    if has_covariance or not files:
        return [book]
    return [file for file in files if file.is_file()]


def _calibrate_book(given: Book | str | Path, history: Any, at: Moment, out: Place, config: Config) -> BookCalibration:
    path = output_path(out, inputs=[*_files_to_keep(given, out), history, config.file])
    book = given if isinstance(given, Book) else read_book(given, config)
    forecast, end = book_forecast(book, history, at, config)
    fit, notes = forecast.calibration, [*book.notes, *forecast.notes]
    if path:
        write_table(path, covariance_table(fit.coins, fit.covariance), book.simulated)
        if config.risk.model != LOGNORMAL:
            notes.append(f"A table holds only a covariance. For {config.risk.model} prices, pass --history each time.")
    return BookCalibration(
        at=iso_time(end),
        model=config.risk.model,
        volatility=config.risk.volatility,
        leading_share=fit.leading_share,
        rank_one_error=fit.rank_one_error,
        coins=_coin_risks(forecast),
        simulated=book.simulated,
        notes=tuple(notes),
        path=path,
    )


@overload
def calibrate(
    wave: WaveNames = None, *, date: str | None = None, data_dir: Place = None, config: str | Path | Config = "default"
) -> Calibrations: ...
@overload
def calibrate(
    *,
    book: Book | str | Path,
    history: Any,
    at: Moment = None,
    out: Place = None,
    data_dir: Place = None,
    config: str | Path | Config = "default",
) -> BookCalibration: ...
def calibrate(
    wave: WaveNames = None,
    *,
    date: str | None = None,
    data_dir: Place = None,
    config: str | Path | Config = "default",
    book: Book | str | Path | None = None,
    history: Any = None,
    at: Moment = None,
    out: Place = None,
) -> Calibrations | BookCalibration:
    """Estimate the covariance at each wave named, or 'all' (default: the first three), or of `book` from `history`."""
    settings = load_config(config)
    require_price_model(settings.risk.model)
    if book is not None:
        if wave or history is None:
            raise InputError("With --book, give --history FILE, a table of bars, and no --wave.")
        return _calibrate_book(book, history, at, out, settings)
    if history is not None or at is not None or out is not None:
        raise InputError("--history, --at and --out go with --book. A wave is calibrated on its event's candles.")
    with open_event(date, data_dir) as event:
        risks = ensure_calibrations(event, ensure_books(event, choose_waves(event, wave), settings), settings)
        return Calibrations(
            date=event.manifest["date"],
            simulated=event.simulated,
            folder=event.folder / "waves",
            waves=tuple(risks),
            model=settings.risk.model,
            volatility=settings.risk.volatility,
        )
