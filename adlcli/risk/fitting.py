"""Fitting the price model that the config names on a history, and giving it to a book."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.core.book import Book, Scenarios
from adlcli.core.config import Config
from adlcli.core.text import counted, listed, routine
from adlcli.risk.bootstrap import BlockBootstrap
from adlcli.risk.calibration import PROXY, SHORT, Calibration, calibrate_covariance
from adlcli.risk.custom import CustomModel
from adlcli.risk.history import LEAST_BARS, History, with_small_gaps_closed
from adlcli.risk.lognormal import DAYS_PER_YEAR, Moments, horizon_covariance
from adlcli.risk.model import FittedModel, RiskModel
from adlcli.risk.registry import HISTORICAL, LOGNORMAL, ONE_FACTOR, PRICE_MODELS, require_price_model
from adlcli.risk.volatility import LEAST_RETURNS

LONGEST_BAR_AT_HOURLY_DECAY = 4  # hours; with longer bars the EWMA would rest on one or two returns
WORST_RETURN = -1 + 1e-9  # a user's model may lose all, which has no logarithm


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
        """Return the book with this price model in place of its own, and the model."""
        covariance = self.calibration.covariance if self.fixed is None else None
        book = replace(book, covariance=covariance, scenarios=self.fixed, guessed_coins=self.guessed_coins)
        return book, RiskModel(book, config, scenarios, self.fitted)


def calibration_notes(calibration: Calibration, config: Config) -> list[str]:
    """Name the coins whose history was too short to stand alone."""
    coins, kind = np.array(calibration.coins), np.array(calibration.history_kind)
    short, proxies = coins[kind == SHORT].tolist(), coins[kind == PROXY].tolist()
    notes = []
    if short:
        notes.append(
            routine(
                f"Short or coarse history, completed from the factor, for {counted(len(short), 'coin')}: "
                f"{listed(short)}."
            )
        )
    if proxies:
        notes.append(
            f"Too little history for {counted(len(proxies), 'coin')}, "
            f"taken to have a volatility of at least {calibration.volatility[kind == PROXY].min():.2f} "
            f"and a correlation of {config.risk.proxy_correlation:g} with the factor: {listed(proxies)}."
        )
    return notes


def calibrate_history(history: History, config: Config) -> tuple[Calibration, list[str]]:
    """Calibrate on a user's bars, which may be coarse or have gaps. Also return what was done about either."""
    risk, notes = config.risk, []
    window, filled = with_small_gaps_closed(history.window(risk.history_days))
    if filled:
        notes.append(f"The history lacks {counted(filled, 'close')}, each taken to be the coin's last one before it.")
    bar_hours = np.full(len(history.coins), history.bar_hours)
    if history.bar_hours > LONGEST_BAR_AT_HOURLY_DECAY:
        notes.append(
            f"The bars are {history.bar_hours} hours long, so the last {len(window.closes) // 24} days are used, and "
            "risk.hourly_decay applies per bar. Hourly bars would see a crash sooner."
        )
    closes, coarser = window.closes, _coarser_coins(history, window, risk.history_days)
    if coarser:
        closes = _with_own_windows(window, coarser)
        bar_hours[list(coarser)] = [own.bar_hours for own in coarser.values()]
        names = listed([history.coins[coin] for coin in coarser])
        notes.append(f"The bars of {names} are coarser than the others', so their last {LEAST_BARS} are used.")
    decay = risk.hourly_decay ** np.where(bar_hours > LONGEST_BAR_AT_HOURLY_DECAY, 1 / bar_hours, 1.0)
    return calibrate_covariance(history.coins, closes, risk, decay), notes


def _coarser_coins(history: History, window: History, days: int) -> dict[int, History]:
    """Return the look-back of each coin that needs a longer one than the others, as daily bars among hourly do."""
    too_few = np.flatnonzero(np.isfinite(window.closes).sum(axis=0) <= LEAST_RETURNS)
    own = {int(coin): history.of(np.array([coin])) for coin in too_few}
    return {coin: each.window(days) for coin, each in own.items() if history.bar_hours < each.bar_hours <= 24}


def _with_own_windows(window: History, own: dict[int, History]) -> Floats:
    rows = max(len(each.closes) for each in (window, *own.values()))
    closes = np.full((rows, len(window.coins)), np.nan)
    closes[-len(window.closes) :] = window.closes
    for coin, each in own.items():
        closes[-len(each.closes) :, coin] = each.closes[:, 0]
    return closes


def forecast_from(history: History, fit: Calibration, price: Floats, config: Config) -> Forecast:
    """Build the model that the config names. `fit` is the calibration on `history`, and `price` is per coin of it."""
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
    bootstrap = BlockBootstrap(fit, fit.shocks, risk)
    return replace(forecast, fitted=FittedModel(name, _identity(name, fit.shocks.sample), bootstrap.draw))


def _custom(history: History, fit: Calibration, price: Floats, config: Config) -> Forecast:
    name, risk, solve = config.risk.model, config.risk, config.solve
    model = CustomModel(name, history, risk.horizon_days)
    scenarios = model.draw(solve.scenarios, solve.sampler, solve.seed)
    log_returns = np.log1p(np.maximum(scenarios.returns, WORST_RETURN))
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
