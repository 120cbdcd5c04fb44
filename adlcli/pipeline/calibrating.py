"""The stage `calibrate`."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
import polars as pl

from adlcli.book.files import CALIBRATION_STAMP
from adlcli.book.price_models import covariance_table
from adlcli.config import Config, load_config
from adlcli.pipeline.reconstructing import WaveNames, book_basis, choose_waves, ensure_books
from adlcli.pipeline.stamps import fresh_stamp, write_stamped
from adlcli.pipeline.workspace import Event, Place, fingerprint, open_event
from adlcli.reconstruction.coverage import Coverage
from adlcli.reconstruction.history import closes_before
from adlcli.results import Result, plain_data
from adlcli.risk.calibration import Calibration, calibrate_covariance
from adlcli.risk.lognormal import Moments, horizon_covariance
from adlcli.storage import transaction
from adlcli.tables.writer import table_bytes
from adlcli.text import counted, listed

REVISION = 1  # raise it when a correction changes any covariance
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


def calibration_at(candles: pl.DataFrame, coins: tuple[str, ...], time: int, config: Config) -> Calibration:
    return calibrate_covariance(coins, closes_before(candles, coins, time, config.risk.history_days), config.risk)


def calibration_notes(calibration: Calibration, config: Config) -> list[str]:
    short, proxies = (
        [coin for coin, basis in zip(calibration.coins, calibration.basis, strict=True) if basis == kind]
        for kind in ("short", "proxy")
    )
    notes = [
        f"Short or coarse history, completed from the factor, for {counted(len(short), 'coin')}: {listed(short)}."
    ] * bool(short)
    if proxies:
        least = calibration.volatility[np.array(calibration.basis) == "proxy"].min()
        notes.append(
            f"Too little history for {counted(len(proxies), 'coin')}, "
            f"taken to have a volatility of at least {least:.2f} "
            f"and a correlation of {config.risk.proxy_correlation:g} with the factor: {listed(proxies)}."
        )
    return notes


def risk_basis(event: Event, config: Config) -> str:
    return fingerprint(
        REVISION, book_basis(event, config), event.digests.get("candles"), msgspec.to_builtins(config.risk)
    )


def ensure_calibrations(event: Event, coverages: Sequence[Coverage], config: Config) -> list[WaveRisk]:
    basis, risks, candles = risk_basis(event, config), [], None
    for coverage in coverages:
        folder = event.folder / "waves" / coverage.wave
        if stamp := fresh_stamp(folder / CALIBRATION_STAMP, basis):
            risks.append(msgspec.convert(stamp, WaveRisk))
            continue
        candles = event.scan("candles").collect() if candles is None else candles
        markets = pl.read_parquet(folder / "markets.parquet", glob=False)
        fit = calibration_at(candles, tuple(markets["coin"]), coverage.time_ms, config)
        factor = Moments(fit.coins, horizon_covariance(fit.covariance, config.risk), config.risk).factor(
            markets["price"].to_numpy()
        )
        figures = zip(fit.volatility.tolist(), factor.tolist(), fit.basis, fit.returns.tolist(), strict=True)
        coins = {coin: CoinRisk(*each) for coin, each in zip(fit.coins, figures, strict=True)}
        risks.append(
            WaveRisk(coverage.wave, fit.leading_share, fit.rank_one_error, coins, tuple(calibration_notes(fit, config)))
        )
        files = {"covariance.parquet": table_bytes(covariance_table(fit.coins, fit.covariance), ".parquet")}
        with transaction(folder) as staging:
            write_stamped(
                staging, CALIBRATION_STAMP, basis, files, plain_data(risks[-1]) | {"simulated": event.simulated}
            )
        for outdated in (folder / name for name in _RESULTS):
            shutil.rmtree(outdated) if outdated.is_dir() else outdated.unlink(missing_ok=True)
    return risks


def calibrate(
    wave: WaveNames = None, *, date: str | None = None, data_dir: Place = None, config: str | Path | Config = "default"
) -> Calibrations:
    """Estimate the covariance at each wave named, or 'all'; by default, the first three."""
    settings = load_config(config)
    with open_event(date, data_dir) as event:
        risks = ensure_calibrations(event, ensure_books(event, choose_waves(event, wave), settings), settings)
        return Calibrations(event.manifest["date"], event.simulated, event.folder / "waves", tuple(risks))
