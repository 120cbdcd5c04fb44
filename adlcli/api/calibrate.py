"""The stage `calibrate`: a wave's price model from the event's candles, or a book's from its own history."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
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
from adlcli.core.results import plain_data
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
from adlcli.risk.guesses import guess_warnings, guessed_coins_in_record, guessed_share, guessed_share_of
from adlcli.risk.history import HOUR_MS, History
from adlcli.risk.registry import BUILT_IN, LOGNORMAL, PRICE_MODELS, require_price_model
from adlcli.risk.results import BookCalibration, Calibrations, WaveRisk, coin_risks
from adlcli.risk.volatility import LEAST_RETURNS
from adlcli.tables.writer import table_bytes
from adlcli.workspace.cache import fresh_record, write_with_record
from adlcli.workspace.event import Event, Place, fingerprint, open_event
from adlcli.workspace.outputs import output_path, write_table

REVISION = 2  # raise it when a correction changes any covariance
_RESULTS = ("rr.csv", "evaluation.json", "allocations", "diagnostics")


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


class WavePrices:
    """The price model at any wave of one event, from the bars that had closed by then."""

    def __init__(self, event: Event, config: Config, history: Any = None) -> None:
        if history is not None:
            raise InputError("--history goes with --book. A wave is calibrated on its event's candles.")
        self.event, self.config = event, config

    @cached_property
    def candles(self) -> pl.DataFrame:
        """Every bar, before and after the waves, in the schema of an event's candles."""
        return self.event.scan("candles").collect()

    @cached_property
    def cache_key(self) -> str:
        """Covers all that a wave's book and price model are made from."""
        custom = PRICE_MODELS.get(self.config.risk.model)
        return fingerprint(
            REVISION,
            book_cache_key(self.event, self.config),
            self.event.digests.get("candles"),
            msgspec.to_builtins(self.config.risk),
            custom.token if custom else None,
        )

    def calibration(self, coins: tuple[str, ...], time: int) -> Calibration:
        return calibration_at(self.candles, coins, time, self.config)

    def forecast(self, coins: tuple[str, ...], price: Floats, time: int) -> Forecast:
        return forecast_at(self.candles, coins, price, time, self.config)


def ensure_calibrations(prices: WavePrices, coverages: Sequence[Coverage]) -> list[WaveRisk]:
    """Each wave's stored calibration, made again where it is missing or stale."""
    risks = []
    for coverage in coverages:
        folder = prices.event.folder / "waves" / coverage.wave
        record = fresh_record(folder / CALIBRATION_RECORD, prices.cache_key)
        record = record or _store_calibration(prices, coverage, folder)
        risk, share = msgspec.convert(record, WaveRisk), _guessed_share_in(folder, guessed_coins_in_record(record))
        risks.append(replace(risk, guessed_share=share, notes=(*guess_warnings(share), *risk.notes)))
    return risks


def _store_calibration(prices: WavePrices, coverage: Coverage, folder: Path) -> dict[str, Any]:
    markets = pl.read_parquet(folder / "markets.parquet", glob=False)
    forecast = prices.forecast(tuple(markets["coin"]), np.array(markets["price"].to_numpy()), coverage.time_ms)
    fit = forecast.calibration
    risk = WaveRisk(
        wave=coverage.wave,
        leading_share=fit.leading_share,
        rank_one_error=fit.rank_one_error,
        coins=coin_risks(forecast),
        notes=forecast.notes,
    )
    record = plain_data(risk) | {"simulated": prices.event.simulated, "guessed_coins": list(forecast.guessed_coins)}
    del record["guessed_share"]  # it follows from the guessed coins and the book
    files = {"covariance.parquet": table_bytes(covariance_table(fit.coins, fit.covariance), ".parquet")}
    with transaction(folder) as staging:
        write_with_record(staging, CALIBRATION_RECORD, prices.cache_key, files, record)
    remove_recorded(folder, _RESULTS)
    return record


def _guessed_share_in(folder: Path, guessed_coins: tuple[str, ...]) -> float:
    """The guessed coins' share of the gross notional in a wave's stored book."""
    if not guessed_coins:
        return 0.0
    positions, markets = (pl.scan_parquet(folder / f"{name}.parquet", glob=False) for name in ("positions", "markets"))
    gross = positions.join(markets, "coin").group_by("coin").agg((pl.col("size").abs() * pl.col("price")).sum())
    return guessed_share(dict(gross.collect().iter_rows()), guessed_coins)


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
    fit, share = forecast.calibration, guessed_share_of(book, forecast.guessed_coins)
    notes = [*guess_warnings(share), *book.notes, *forecast.notes]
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
        coins=coin_risks(forecast),
        simulated=book.simulated,
        notes=tuple(notes),
        path=path,
        guessed_share=share,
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
        coverages = ensure_books(event, choose_waves(event, wave), settings)
        risks = ensure_calibrations(WavePrices(event, settings), coverages)
        return Calibrations(
            date=event.manifest["date"],
            simulated=event.simulated,
            folder=event.folder / "waves",
            waves=tuple(risks),
            model=settings.risk.model,
            volatility=settings.risk.volatility,
            guessed_share=max((risk.guessed_share for risk in risks), default=0.0),
        )
