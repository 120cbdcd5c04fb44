"""The covariance at a wave: today's EWMA volatilities around the covariance of past standardised returns."""

from dataclasses import dataclass

import numpy as np

from adlcli.arrays import Floats, Ints
from adlcli.config import RiskConfig
from adlcli.risk.lognormal import DAYS_PER_YEAR, principal_loadings

HOURS_PER_YEAR = 24 * DAYS_PER_YEAR
WARM_UP = 24  # returns that seed the EWMA, and so cannot be standardised by it
LEAST_RETURNS = 2 * WARM_UP
OLDEST_LAST_BAR = 24  # hours; an older volatility says little about now
PROXY_QUANTILE = 0.9


@dataclass(frozen=True, eq=False)
class Calibration:
    coins: tuple[str, ...]
    covariance: Floats  # of log returns, annualised
    volatility: Floats  # EWMA at the wave, annualised; the proxy's where one is used
    basis: tuple[str, ...]  # per coin: full, short or proxy
    returns: Ints  # per coin: how many its history has
    leading_share: float | None  # of the variance of standardised returns, among coins with a full history
    rank_one_error: float | None  # of their diagonal-plus-rank-one fit, relative, in the Frobenius norm
    residual_covariance: Floats  # among those coins
    volatility_path: Floats  # hour x coin, NaN where unknown


@dataclass(frozen=True, eq=False)
class _History:
    hours: Ints  # where each standardised return begins, and the last ends
    residuals: Floats
    volatility: Floats  # at each of those hours


def _standardise(hours: Ints, closes: Floats, decay: float) -> _History | None:
    """Bars may be any whole number of hours apart: each return is scaled to one hour, and decays for its length."""
    gaps = np.diff(hours)
    returns = np.diff(np.log(closes)) / np.sqrt(gaps)
    if len(returns) < LEAST_RETURNS or np.count_nonzero(returns[-WARM_UP:]) < 2:
        return None
    variance = [float(np.mean(returns[:WARM_UP] ** 2))]
    for value, kept in zip(returns.tolist(), (decay**gaps).tolist(), strict=True):
        variance.append(kept * variance[-1] + (1 - kept) * value * value)
    # After a spell of flat prices the EWMA is near zero, and the next tick would count as a thousand sigmas.
    deviation = np.sqrt(np.maximum(variance, 1e-4 * np.mean(returns**2)))
    return _History(hours[WARM_UP:], (returns / deviation[:-1])[WARM_UP:], (deviation * HOURS_PER_YEAR**0.5)[WARM_UP:])


def diagonal_plus_rank_one(covariance: Floats) -> tuple[Floats, Floats]:
    """The fit that keeps the diagonal and the leading component, and that component."""
    loading = principal_loadings(covariance)[:, 0]
    return np.outer(loading, loading) + np.diag(np.diag(covariance) - loading**2), loading


def calibrate_covariance(coins: tuple[str, ...], closes: Floats, config: RiskConfig) -> Calibration:
    """`closes` is hour x coin, ends with the last hour closed before the wave, and is NaN where there is no bar."""
    histories: dict[int, _History] = {}
    bars = np.isfinite(closes)
    for coin in range(len(coins)):
        hours = np.flatnonzero(bars[:, coin])
        recent = len(hours) and hours[-1] >= len(closes) - 1 - OLDEST_LAST_BAR
        if recent and (history := _standardise(hours, closes[hours, coin], config.hourly_decay)):
            histories[coin] = history
    full = _best_covered(histories)
    volatility, path = np.zeros(len(coins)), np.full(closes.shape, np.nan)
    for coin, history in histories.items():
        volatility[coin], path[history.hours, coin] = history.volatility[-1], history.volatility

    # Every coin is a weighted sum of the full coins' residuals plus noise of its own, so the result is semidefinite.
    weights, own = np.zeros((len(coins), len(full))), np.zeros(len(coins))
    residual, share, error = np.zeros((0, 0)), None, None
    if full:
        sample = np.column_stack([histories[coin].residuals for coin in full])
        residual = np.atleast_2d(np.cov(sample, rowvar=False))
        rank_one, loading = diagonal_plus_rank_one(residual)
        share = float(loading @ loading / np.trace(residual))
        error = float(np.linalg.norm(residual - rank_one) / np.linalg.norm(residual))
        core = rank_one if config.residual_covariance == "rank-one" else residual
        to_factor = loading / np.sqrt(loading @ core @ loading)
        weights[full, np.arange(len(full))] = 1
        for coin in histories.keys() - full:
            correlation = _correlation(histories[coin], histories[full[0]].hours, sample @ to_factor, config)
            deviation = histories[coin].residuals.std(ddof=1)
            weights[coin], own[coin] = deviation * correlation * to_factor, deviation**2 * (1 - correlation**2)

    proxies = [coin for coin in range(len(coins)) if coin not in histories]
    cautious = max(config.proxy_volatility, np.quantile(volatility[[*histories]], PROXY_QUANTILE) if histories else 0)
    for coin in proxies:
        volatility[coin] = max(cautious, _plain_volatility(closes[:, coin]))
    own[proxies] = 1 - config.proxy_correlation**2
    if full:
        weights[proxies] = config.proxy_correlation * to_factor
        standardised = weights @ core @ weights.T + np.diag(own)
    else:
        standardised = config.proxy_correlation**2 + np.diag(own)
    covariance = standardised * np.outer(volatility, volatility)
    return Calibration(
        coins=coins,
        covariance=(covariance + covariance.T) / 2,
        volatility=volatility,
        basis=tuple(
            "full" if coin in full else "short" if coin in histories else "proxy" for coin in range(len(coins))
        ),
        returns=np.maximum(bars.sum(axis=0) - 1, 0),
        leading_share=share,
        rank_one_error=error,
        residual_covariance=residual,
        volatility_path=path,
    )


def _best_covered(histories: dict[int, _History]) -> list[int]:
    """The coins that share the set of bars which covers the most: normally every hour of the window."""
    groups: dict[bytes, list[int]] = {}
    for coin, history in histories.items():
        groups.setdefault(history.hours.tobytes(), []).append(coin)
    return max(groups.values(), key=lambda group: len(histories[group[0]].hours) ** 2 * len(group), default=[])


def _correlation(history: _History, factor_hours: Ints, factor: Floats, config: RiskConfig) -> float:
    """With the factor's moves over the same spans of time."""
    level = np.full(max(history.hours[-1], factor_hours[-1]) + 1, np.nan)
    level[factor_hours] = np.concatenate([[0.0], np.cumsum(factor)])
    moves = np.diff(level[history.hours]) / np.sqrt(np.diff(history.hours))
    both = np.isfinite(moves)
    if both.sum() < WARM_UP or not history.residuals[both].std():
        return config.proxy_correlation
    return float(np.corrcoef(history.residuals[both], moves[both])[0, 1])


def _plain_volatility(closes: Floats) -> float:
    hours = np.flatnonzero(np.isfinite(closes))
    squares = np.diff(np.log(closes[hours])) ** 2 / np.diff(hours)
    return float(np.sqrt(squares.mean() * HOURS_PER_YEAR)) if len(squares) else 0.0
