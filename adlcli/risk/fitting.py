"""From a history to the price model that the config names, and from that to a book that carries it."""

import hashlib
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from adlcli.core.arrays import Floats
from adlcli.core.book import Book, Scenarios
from adlcli.core.config import Config
from adlcli.core.text import counted, listed
from adlcli.risk.calibration import PROXY, SHORT, Calibration, calibrate_covariance
from adlcli.risk.custom import CustomModel
from adlcli.risk.historical import Stretches
from adlcli.risk.history import History, with_small_gaps_closed
from adlcli.risk.lognormal import DAYS_PER_YEAR, Moments, horizon_covariance
from adlcli.risk.model import FittedModel, RiskModel
from adlcli.risk.registry import HISTORICAL, LOGNORMAL, ONE_FACTOR, PRICE_MODELS, require_price_model

LONGEST_BAR_AT_HOURLY_DECAY = 4  # hours; with longer bars the EWMA would rest on one or two returns


@dataclass(frozen=True, eq=False)
class Forecast:
    """A price model at one time."""

    calibration: Calibration  # with the covariance and volatilities of this model
    factor: Floats
    fitted: FittedModel | None = None  # None where the covariance is the whole model
    fixed: Scenarios | None = None  # of a user's model that draws nothing
    notes: tuple[str, ...] = ()
    guessed_coins: tuple[str, ...] = ()  # none for a user's model, which never takes the proxy's volatility

    def applied_to(self, book: Book, config: Config, scenarios: int | None = None) -> tuple[Book, RiskModel]:
        """The book with this price model in place of its own."""
        covariance = self.calibration.covariance if self.fixed is None else None
        book = replace(book, covariance=covariance, scenarios=self.fixed, guessed_coins=self.guessed_coins)
        return book, RiskModel(book, config, scenarios, self.fitted)


def calibration_notes(calibration: Calibration, config: Config) -> list[str]:
    coins, basis = np.array(calibration.coins), np.array(calibration.basis)
    short, proxies = coins[basis == SHORT].tolist(), coins[basis == PROXY].tolist()
    notes = []
    if short:
        notes.append(
            f"Short or coarse history, completed from the factor, for {counted(len(short), 'coin')}: {listed(short)}."
        )
    if proxies:
        notes.append(
            f"Too little history for {counted(len(proxies), 'coin')}, "
            f"taken to have a volatility of at least {calibration.volatility[basis == PROXY].min():.2f} "
            f"and a correlation of {config.risk.proxy_correlation:g} with the factor: {listed(proxies)}."
        )
    return notes


def calibrate_history(history: History, config: Config) -> tuple[Calibration, list[str]]:
    """On a user's bars, which may be coarse or have gaps. Also returns what was done about either."""
    window, filled = with_small_gaps_closed(history.window(config.risk.history_days))
    risk, notes = config.risk, []
    if filled:
        notes.append(f"The history lacks {counted(filled, 'close')}, each taken to be the coin's last one before it.")
    if history.bar_hours > LONGEST_BAR_AT_HOURLY_DECAY:
        risk = msgspec.structs.replace(risk, hourly_decay=risk.hourly_decay ** (1 / history.bar_hours))
        notes.append(
            f"The bars are {history.bar_hours} hours long, so the last {len(window.closes) // 24} days are used, and "
            "risk.hourly_decay applies per bar. Hourly bars would see a crash sooner."
        )
    return calibrate_covariance(history.coins, window.closes, risk), notes


def forecast_from(history: History, fit: Calibration, price: Floats, config: Config) -> Forecast:
    """`fit` is the calibration on `history`, and `price` is per coin of it."""
    name, risk = config.risk.model, config.risk
    require_price_model(name)
    if name in PRICE_MODELS:
        return _custom(history, fit, price, config)
    factor = Moments(fit.coins, horizon_covariance(fit.covariance, risk), risk).factor(price)
    forecast = Forecast(fit, factor, notes=tuple(calibration_notes(fit, config)), guessed_coins=fit.guessed_coins)
    if name == LOGNORMAL:
        return forecast
    if name == ONE_FACTOR:
        along = np.outer(factor / price, factor / price) * DAYS_PER_YEAR / risk.horizon_days
        fitted = FittedModel(name, _identity(name, fit.covariance), draw=None, factor_from=fit.covariance)
        return replace(forecast, calibration=fit.with_covariance(along), fitted=fitted)
    if fit.shocks is None:
        note = f"No coin has enough history for the price model {HISTORICAL}, so prices are {LOGNORMAL}."
        return replace(forecast, notes=(*forecast.notes, note))
    stretches = Stretches(fit, fit.shocks, risk)
    return replace(forecast, fitted=FittedModel(name, _identity(name, fit.shocks.sample), stretches.draw))


def _custom(history: History, fit: Calibration, price: Floats, config: Config) -> Forecast:
    name, risk, solve = config.risk.model, config.risk, config.solve
    model = CustomModel(name, history, risk.horizon_days)
    scenarios = model.draw(solve.scenarios, solve.sampler, solve.seed)
    log_returns = np.log1p(np.maximum(scenarios.returns, -1 + 1e-9))
    covariance = np.atleast_2d(np.cov(log_returns, rowvar=False, ddof=0))
    fit = fit.with_covariance(covariance * DAYS_PER_YEAR / risk.horizon_days)
    identity = _identity(PRICE_MODELS[name].token, history.closes)
    if model.is_random:
        factor = Moments(fit.coins, covariance, risk).factor(price)
        return Forecast(fit, factor, fitted=FittedModel(name, identity, model.draw))
    factor = Moments.of_scenarios(fit.coins, scenarios, risk).factor(price)
    return Forecast(fit, factor, fitted=FittedModel(name, identity, draw=None), fixed=scenarios)


def _identity(label: str, drawn_from: Floats) -> str:
    return label + hashlib.sha256(drawn_from.tobytes()).hexdigest()
