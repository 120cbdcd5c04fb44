"""The command `calibrate`: the price model of an event's waves, or of a book from its user's history."""

from dataclasses import replace
from pathlib import Path
from typing import Any, overload

from adlcli.core.book import Book
from adlcli.core.config import Config, load_config
from adlcli.core.errors import InputError
from adlcli.core.text import iso_time
from adlcli.readers.bars.history import Moment, read_history
from adlcli.readers.bars.sources import history_paths
from adlcli.readers.book.files import table_named_by
from adlcli.readers.book.price_models import covariance_table
from adlcli.risk.fitting import Forecast, calibrate_history, forecast_from
from adlcli.risk.guesses import guess_warnings, guessed_share_of
from adlcli.risk.registry import BUILT_IN, LOGNORMAL, require_price_model
from adlcli.risk.results import BookCalibration, Calibrations, coin_risks
from adlcli.risk.volatility import LEAST_RETURNS
from adlcli.workspace.calibrations import WavePrices, ensure_calibrations
from adlcli.workspace.event import Place, open_event
from adlcli.workspace.given_books import given_book
from adlcli.workspace.outputs import output_path, write_table
from adlcli.workspace.waves import WaveNames, choose_waves, ensure_books

AT_NEEDS_A_BOOK = "--at goes with --book. An event's history is cut at each wave, so drop it."


def book_forecast(book: Book, source: Any, at: Moment, config: Config) -> tuple[Forecast, int]:
    """Fit the price model on a user's history. Also return when the last bar that counts closed."""
    history = read_history(source, book.coins, at, config.tables, price=book.price)
    fit, repairs = calibrate_history(history, config)
    if fit.guessed_coins == fit.coins and config.risk.model in BUILT_IN:
        raise InputError(
            f"The history has at most {fit.returns.max()} returns per coin by {iso_time(history.end)}; a price model "
            f"needs {LEAST_RETURNS}, an hour or more apart, of a price that moves. Give more bars, or a later --at."
        )
    forecast = forecast_from(history, fit, book.price, config)
    return replace(forecast, notes=(*history.notes, *repairs, *forecast.notes)), history.end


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
    path = output_path(out, inputs=[*_files_to_keep(given, out), *history_paths(history), config.file])
    book = given_book(given, config)
    forecast, end = book_forecast(book, history, at, config)
    fit, share = forecast.calibration, guessed_share_of(book, forecast.guessed_coins)
    notes = [*guess_warnings(share), *book.notes, *forecast.notes]
    if path:
        write_table(path, covariance_table(fit.coins, fit.covariance, forecast.guessed_coins), book.simulated)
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
    wave: WaveNames = None,
    *,
    date: str | None = None,
    data_dir: Place = None,
    config: str | Path | Config = "default",
    history: Any = None,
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
    """Estimate volatilities, the covariance and the leading factor, at an event's waves or for a book.

    Args:
        wave: A wave's name such as "tau1", several names, or "all". By default, the first three waves.
        date: The event's day in UTC, as "2025-10-10", or "demo". By default, the event that was fetched last.
        data_dir: The folder in which events are kept. By default, `ADL_DATA_DIR` or "data".
        config: "default", "paper", the path of a TOML file, or a `Config`.
        book: A `Book`, or its path, in place of waves. It needs `history`.
        history: Past prices: a file, a folder of files, a data frame, or a list of these. For waves it is optional,
            and replaces the event's candles for the coins that it has.
        at: With `book`, only the bars that had closed by then count. It is a `datetime`, ISO 8601 text or an epoch
            time, and is in UTC unless it says otherwise. By default, all count.
        out: With `book`, the .csv or .parquet file to write the annualised covariance to.

    Returns:
        For a book, each coin's annualised volatility and its factor move in dollars, under `coins`. For an event, the
        same under each of `waves`. Both have `guessed_share`, the share of gross notional whose volatility is a guess.

    Example:
        >>> import adlcli
        >>> hours = [1735689600 + 3600 * hour for hour in range(721)]
        >>> closes = [67000 * 1.01 ** (hour % 2) for hour in range(721)]  # 1% up and down, hour after hour
        >>> fit = adlcli.calibrate(book="example:four-shorts", history={"close_time": hours, "BTC": closes})
        >>> round(fit.coins["BTC"].volatility, 2), fit.guessed_share
        (0.93, 0.0)
    """
    settings = load_config(config)
    require_price_model(settings.risk.model)
    if book is not None:
        if wave or history is None:
            raise InputError("With --book, give --history FILE, a table of bars, and no --wave.")
        return _calibrate_book(book, history, at, out, settings)
    if at is not None:
        raise InputError(AT_NEEDS_A_BOOK)
    if out is not None:
        raise InputError("--out goes with --book. A wave's covariance is stored in its folder.")
    with open_event(date, data_dir) as event:
        coverages = ensure_books(event, choose_waves(event, wave), settings)
        risks = ensure_calibrations(WavePrices(event, settings, history), coverages)
        return Calibrations(
            date=event.manifest["date"],
            simulated=event.simulated,
            folder=event.folder / "waves",
            waves=tuple(risks),
            model=settings.risk.model,
            volatility=settings.risk.volatility,
            guessed_share=max((risk.guessed_share for risk in risks), default=0.0),
        )
