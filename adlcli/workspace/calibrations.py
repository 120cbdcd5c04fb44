"""The price model at each wave of an event, from the bars that had closed by then, and its stored form."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import polars as pl

from adlcli.core.arrays import Floats
from adlcli.core.config import Config
from adlcli.core.errors import InputError
from adlcli.core.results import plain_data
from adlcli.core.storage import marked_notes, remove_recorded, routine_marks, transaction
from adlcli.core.text import counted, iso_time
from adlcli.readers.bars.combining import Bars, read_bars
from adlcli.readers.book.files import CALIBRATION_RECORD
from adlcli.readers.book.price_models import covariance_table
from adlcli.readers.event.schema import DAY_MS, HOUR_MS
from adlcli.reconstruction.coverage import Coverage
from adlcli.reconstruction.history import closes_before
from adlcli.risk.calibration import Calibration, calibrate_covariance
from adlcli.risk.fitting import Forecast, calibrate_history, forecast_from
from adlcli.risk.guesses import guess_warnings, guessed_coins_in_record, guessed_share
from adlcli.risk.history import LEAST_BARS, History, preferring
from adlcli.risk.registry import PRICE_MODELS
from adlcli.risk.results import WaveRisk, coin_risks
from adlcli.tables.writer import table_bytes
from adlcli.workspace.cache import fresh_record, write_with_record
from adlcli.workspace.event import Event, fingerprint
from adlcli.workspace.waves import book_cache_key

REVISION = 2  # raise it when a correction changes any covariance
_RESULTS = ("rr.csv", "evaluation.json", "allocations", "diagnostics")


def calibration_at(candles: pl.DataFrame, coins: tuple[str, ...], time: int, config: Config) -> Calibration:
    """Calibrate on the candles that had closed by `time`, in epoch milliseconds."""
    return calibrate_covariance(coins, closes_before(candles, coins, time, config.risk.history_days), config.risk)


class WavePrices:
    """The price model at any wave of one event. A user's `history` replaces the candles of the coins that it has."""

    def __init__(self, event: Event, config: Config, history: Any = None) -> None:
        self.event, self.config, self._history = event, config, history
        self._given_by_hour: dict[int, History] = {}

    @cached_property
    def candles(self) -> pl.DataFrame:
        """The event's own bars, before and after its waves."""
        return self.event.scan("candles").collect()

    @cached_property
    def _given(self) -> Bars | None:
        """The history's bars of every coin that anyone held or traded."""
        if self._history is None:
            return None
        price_of: dict[str, float | None] = {}
        for table, column in (("snapshot_positions", "mark_price"), ("fills", "price")):
            price_of.update(self.event.scan(table).group_by("coin").agg(pl.col(column).max()).collect().iter_rows())
        coins = tuple(sorted(price_of))
        price = np.array([price_of[coin] for coin in coins], dtype=np.float64)
        return read_bars(self._history, coins, self.config.tables, price=price)

    @cached_property
    def cache_key(self) -> str:
        """A key of all that a wave's book and price model are made from."""
        custom = PRICE_MODELS.get(self.config.risk.model)
        parts = [
            REVISION,
            book_cache_key(self.event, self.config),
            self.event.digests.get("candles"),
            msgspec.to_builtins(self.config.risk),
            custom.token if custom else None,
        ]
        if self._given:
            digests = [hashlib.sha256(column.to_numpy().tobytes()).hexdigest() for column in self._given.table]
            parts += [digests, self._given.notes]
        return fingerprint(*parts)

    def calibration(self, coins: tuple[str, ...], time: int) -> Calibration:
        return self._fit(coins, time)[1]

    def forecast(self, coins: tuple[str, ...], price: Floats, time: int) -> Forecast:
        history, fit = self._fit(coins, time)
        forecast = forecast_from(history, fit, price, self.config)
        return replace(forecast, notes=(*history.notes, *forecast.notes))

    def _fit(self, coins: tuple[str, ...], time: int) -> tuple[History, Calibration]:
        risk = self.config.risk
        own = History(coins, closes_before(self.candles, coins, time, risk.history_days), end=time - time % HOUR_MS)
        if self._given is None:
            return own, calibrate_covariance(coins, own.closes, risk)
        history, taken = preferring(self._given_until(self._given, own.end), own)
        fit, repairs = calibrate_history(history, self.config)
        source = f"The bars of {taken:,} of the wave's {counted(len(coins), 'coin')} are the history's, up to the wave."
        return replace(history, notes=(source, *self._given.notes, *repairs)), fit

    def _given_until(self, bars: Bars, end: int) -> History:
        """Cut the longest look-back that could be needed. It is kept, since most waves of an event share their hour."""
        if end not in self._given_by_hour:
            start = end - (max(self.config.risk.history_days, LEAST_BARS) + 1) * DAY_MS
            known = bars.table.filter(pl.col("time").is_between(start, end))
            if not (known["time"] >= end - DAY_MS).any():
                times = bars.table["time"].to_numpy()
                raise InputError(
                    f"{bars.name} has no bar that closed in the day before the wave, up to {iso_time(end)}; its bars "
                    f"run from {iso_time(times.min())} to {iso_time(times.max())}. "
                    "Give bars that lead up to the event, or drop --history."
                )
            self._given_by_hour[end] = replace(bars, table=known).by_hour(end=end)
        return self._given_by_hour[end]


def ensure_calibrations(prices: WavePrices, coverages: Sequence[Coverage]) -> list[WaveRisk]:
    """Return each wave's stored calibration, making it again where it is missing or stale."""
    risks = []
    for coverage in coverages:
        folder = prices.event.folder / "waves" / coverage.wave
        record = fresh_record(folder / CALIBRATION_RECORD, prices.cache_key)
        record = record or _store_calibration(prices, coverage, folder)
        risk, share = msgspec.convert(record, WaveRisk), _guessed_share_in(folder, guessed_coins_in_record(record))
        notes = (*guess_warnings(share), *marked_notes(risk.notes, record))
        risks.append(replace(risk, guessed_share=share, notes=notes))
    return risks


def _store_calibration(prices: WavePrices, coverage: Coverage, folder: Path) -> dict[str, Any]:
    markets = pl.read_parquet(folder / "markets.parquet", glob=False)
    forecast = prices.forecast(tuple(markets["coin"]), np.array(markets["price"].to_numpy()), coverage.time_ms)
    fit = forecast.calibration
    record = {
        "wave": coverage.wave,
        "leading_share": fit.leading_share,
        "rank_one_error": fit.rank_one_error,
        "coins": coin_risks(forecast),
        "guessed_coins": forecast.guessed_coins,
        "notes": forecast.notes,
        "simulated": prices.event.simulated,
    }
    record = plain_data(record) | routine_marks(forecast.notes)
    files = {"covariance.parquet": table_bytes(covariance_table(fit.coins, fit.covariance), ".parquet")}
    with transaction(folder) as staging:
        write_with_record(staging, CALIBRATION_RECORD, prices.cache_key, files, record)
    remove_recorded(folder, _RESULTS)
    return record


def _guessed_share_in(folder: Path, guessed_coins: tuple[str, ...]) -> float:
    """Work out the guessed coins' share of the gross notional in a wave's stored book."""
    if not guessed_coins:
        return 0.0
    positions, markets = (pl.scan_parquet(folder / f"{name}.parquet", glob=False) for name in ("positions", "markets"))
    held = positions.join(markets, "coin", maintain_order="left").select("coin", "size", "price").collect()
    notional = (held["size"] * held["price"]).to_numpy()
    return guessed_share(notional, held["coin"].is_in(guessed_coins).to_numpy())
