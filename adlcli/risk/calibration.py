"""The covariance over the horizon: each coin's forecast volatility, with the correlations of standardised returns."""

from dataclasses import dataclass, field, replace

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.core.config import RiskConfig
from adlcli.risk.lognormal import by_name, principal_loadings
from adlcli.risk.volatility import WARM_UP, Standardised, mean_reverting_variance, plain_volatility, standardise

OLDEST_LAST_BAR = 24  # hours; an older volatility says little about now
PROXY_QUANTILE = 0.9  # of the measured volatilities; a coin without a history is taken to be among the wildest
FULL, SHORT, PROXY = "full", "short", "proxy"


@dataclass(frozen=True, eq=False)
class Shocks:
    """Every coin's standardised return is a weighted sum of the full coins' plus noise of its own.

    A covariance that is built so is semidefinite, however ragged the histories are.
    """

    sample: Floats  # bar x coin with a full history
    weights: Floats  # coin x coin with a full history
    own_variance: Floats  # per coin
    bar_hours: float = 1.0


@dataclass(frozen=True, eq=False)
class Calibration:
    """An estimated covariance, with what each coin's part of it rests on."""

    coins: tuple[str, ...]
    covariance: Floats  # of log returns, annualised
    volatility: Floats  # the one used: the square root of the covariance's diagonal
    history_kind: tuple[str, ...]  # per coin: full, short or proxy
    returns: Ints  # per coin: how many its history has
    leading_share: float | None  # of the variance of standardised returns, among coins with a full history
    rank_one_error: float | None  # of their diagonal-plus-rank-one fit, relative, in the Frobenius norm
    residual_covariance: Floats  # among those coins
    volatility_path: Floats  # the EWMA: hour x coin, NaN where unknown
    shocks: Shocks | None = field(default=None, repr=False)  # None unless some coin has a full history

    @property
    def guessed_coins(self) -> tuple[str, ...]:
        """The coins whose volatility is the proxy's."""
        return tuple(
            coin for coin, history_kind in zip(self.coins, self.history_kind, strict=True) if history_kind == PROXY
        )

    def with_covariance(self, covariance: Floats) -> "Calibration":
        return replace(self, covariance=covariance, volatility=np.sqrt(np.diag(covariance)))


def diagonal_plus_rank_one(covariance: Floats) -> tuple[Floats, Floats]:
    """Return the fit that keeps the diagonal and the leading component, and that component."""
    loading = principal_loadings(covariance)[:, 0]
    return np.outer(loading, loading) + np.diag(np.diag(covariance) - loading**2), loading


def calibrate_covariance(
    coins: tuple[str, ...], closes: Floats, config: RiskConfig, hourly_decay: Floats | None = None
) -> Calibration:
    """`closes` is hour x coin, ends with the last hour that has closed, and is NaN where there is no bar.

    `hourly_decay` is per coin, and replaces the config's.
    """
    order = by_name(coins)
    decay = np.full(len(coins), config.hourly_decay) if hourly_decay is None else hourly_decay
    fit = _calibrate(tuple(coins[coin] for coin in order), closes[:, order], decay[order], config)
    back, shocks = np.argsort(order), fit.shocks
    if shocks:
        shocks = replace(shocks, weights=shocks.weights[back], own_variance=shocks.own_variance[back])
    return replace(
        fit.with_covariance(fit.covariance[np.ix_(back, back)]),
        coins=coins,
        history_kind=tuple(fit.history_kind[coin] for coin in back),
        returns=fit.returns[back],
        volatility_path=fit.volatility_path[:, back],
        shocks=shocks,
    )


def _calibrate(coins: tuple[str, ...], closes: Floats, decay: Floats, config: RiskConfig) -> Calibration:
    histories = _usable_histories(closes, decay)
    full = _best_covered(histories)
    residual, share, error, shocks = np.zeros((0, 0)), None, None, None
    if full:
        sample = np.column_stack([histories[coin].residuals for coin in full])
        residual = np.atleast_2d(np.cov(sample, rowvar=False))
        rank_one, loading = diagonal_plus_rank_one(residual)
        share = float(loading @ loading / np.trace(residual))
        error = float(np.linalg.norm(residual - rank_one) / np.linalg.norm(residual))
        core = rank_one if config.residual_covariance == "rank-one" else residual
        to_factor = loading / np.sqrt(loading @ core @ loading)
        shocks = _shocks_from_factor(len(coins), histories, full, sample, to_factor, config)
        standardised = shocks.weights @ core @ shocks.weights.T + np.diag(shocks.own_variance)
    else:
        common = config.proxy_correlation**2
        standardised = common + (1 - common) * np.eye(len(coins))

    scale = _volatilities(closes, histories, config)
    if config.volatility == "mean-reverting":
        # Standardised returns have a variance above 1, far above after a jump. The paper keeps that; a forecast cannot.
        scale = scale / np.sqrt(np.diag(standardised))
    covariance = standardised * np.outer(scale, scale)
    path = np.full(closes.shape, np.nan)
    for coin, history in histories.items():
        path[history.hours, coin] = history.volatility
    return Calibration(
        coins=coins,
        covariance=(covariance + covariance.T) / 2,
        volatility=np.sqrt(np.diag(covariance)),
        history_kind=tuple(
            FULL if coin in full else SHORT if coin in histories else PROXY for coin in range(len(coins))
        ),
        returns=np.maximum(np.isfinite(closes).sum(axis=0) - 1, 0),
        leading_share=share,
        rank_one_error=error,
        residual_covariance=residual,
        volatility_path=path,
        shocks=shocks,
    )


def _usable_histories(closes: Floats, decay: Floats) -> dict[int, Standardised]:
    histories = {}
    for coin, column in enumerate(closes.T):
        hours = np.flatnonzero(np.isfinite(column))
        if not len(hours) or hours[-1] < len(closes) - 1 - OLDEST_LAST_BAR:
            continue
        history = standardise(hours, column[hours], float(decay[coin]))
        if history:
            histories[coin] = history
    return histories


def _best_covered(histories: dict[int, Standardised]) -> list[int]:
    """Find the coins that share the set of bars which covers the most. It is normally every hour of the window."""
    groups: dict[bytes, list[int]] = {}
    for coin, history in histories.items():
        groups.setdefault(history.hours.tobytes(), []).append(coin)
    return max(groups.values(), key=lambda group: len(histories[group[0]].hours) ** 2 * len(group), default=[])


def _shocks_from_factor(
    coins: int,
    histories: dict[int, Standardised],
    full: list[int],
    sample: Floats,
    to_factor: Floats,
    config: RiskConfig,
) -> Shocks:
    """A coin without a full history is its correlation times the factor, plus noise of its own."""
    weights = np.tile(config.proxy_correlation * to_factor, (coins, 1))
    own = np.full(coins, 1 - config.proxy_correlation**2)
    weights[full], own[full] = np.eye(len(full)), 0.0
    full_hours = histories[full[0]].hours
    for coin in histories.keys() - full:
        correlation = _correlation(histories[coin], full_hours, sample @ to_factor, config)
        deviation = histories[coin].residuals.std(ddof=1)
        weights[coin], own[coin] = deviation * correlation * to_factor, deviation**2 * (1 - correlation**2)
    return Shocks(sample=sample, weights=weights, own_variance=own, bar_hours=float(np.median(np.diff(full_hours))))


def _correlation(history: Standardised, factor_hours: Ints, factor: Floats, config: RiskConfig) -> float:
    """Correlate a coin's returns with the factor's moves over the same spans of time."""
    level = np.full(max(history.hours[-1], factor_hours[-1]) + 1, np.nan)
    level[factor_hours] = np.concatenate([[0.0], np.cumsum(factor)])
    moves = np.diff(level[history.hours]) / np.sqrt(np.diff(history.hours))
    both = np.isfinite(moves)
    if both.sum() < WARM_UP or not history.residuals[both].std():
        return config.proxy_correlation
    return float(np.corrcoef(history.residuals[both], moves[both])[0, 1])


def _volatilities(closes: Floats, histories: dict[int, Standardised], config: RiskConfig) -> Floats:
    """Forecast each coin's annualised volatility. A coin without a usable history gets the proxy's."""
    forecasts = {}
    for coin, history in histories.items():
        forecasts[coin] = float(history.volatility[-1])
        if config.volatility == "mean-reverting":
            forecasts[coin] = mean_reverting_variance(forecasts[coin] ** 2, history.long_run**2, config) ** 0.5
    cautious = config.proxy_volatility
    if forecasts:
        cautious = max(cautious, float(np.quantile([*forecasts.values()], PROXY_QUANTILE)))
    return np.array(
        [
            forecasts[coin] if coin in forecasts else max(cautious, plain_volatility(column))
            for coin, column in enumerate(closes.T)
        ]
    )
