"""What `calibrate` returns."""

from dataclasses import dataclass
from pathlib import Path

from adlcli.core.results import Result
from adlcli.risk.fitting import Forecast
from adlcli.risk.registry import LOGNORMAL


@dataclass(frozen=True)
class CoinRisk:
    """One coin's part in a price model."""

    volatility: float  # of log returns, annualised
    factor: float  # the price's move, in dollars, when the leading factor rises by one standard deviation
    history: str  # full; short, if completed from the factor; or proxy, if the volatility is a guess
    returns: int  # how many returns its history has


@dataclass(frozen=True)
class WaveRisk:
    """The price model at one wave."""

    wave: str
    leading_share: float | None  # the leading component's share of the variance of standardised returns
    rank_one_error: float | None  # the relative error of their diagonal-plus-rank-one covariance
    coins: dict[str, CoinRisk]
    notes: tuple[str, ...]
    guessed_share: float = 0.0  # of gross notional, in coins whose volatility is a guess


@dataclass(frozen=True)
class Calibrations(Result):
    """The price models at some of an event's waves."""

    date: str
    simulated: bool
    folder: Path  # holds a folder per wave, with its covariance
    waves: tuple[WaveRisk, ...]
    model: str = LOGNORMAL  # the config's risk.model
    volatility: str = "ewma"  # the config's risk.volatility
    guessed_share: float = 0.0  # the largest of the waves'


@dataclass(frozen=True)
class BookCalibration(Result):
    """The price model of a book, from its user's history."""

    at: str  # when the last bar that counts closed, in ISO 8601
    model: str  # the config's risk.model
    volatility: str  # the config's risk.volatility
    leading_share: float | None  # the leading component's share of the variance of standardised returns
    rank_one_error: float | None  # the relative error of their diagonal-plus-rank-one covariance
    coins: dict[str, CoinRisk]
    simulated: bool
    notes: tuple[str, ...]
    path: Path | None = None  # where the covariance table was written
    guessed_share: float = 0.0  # of gross notional, in coins whose volatility is a guess


def coin_risks(forecast: Forecast) -> dict[str, CoinRisk]:
    fit = forecast.calibration
    return {
        coin: CoinRisk(
            volatility=float(fit.volatility[index]),
            factor=float(forecast.factor[index]),
            history=fit.history_kind[index],
            returns=int(fit.returns[index]),
        )
        for index, coin in enumerate(fit.coins)
    }
