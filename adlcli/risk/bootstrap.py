"""Filtered historical simulation: a circular block bootstrap of standardised returns, all coins together."""

import math

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.core.book import Scenarios
from adlcli.core.config import RiskConfig, Sampler
from adlcli.risk.calibration import Calibration, Shocks
from adlcli.risk.lognormal import DAYS_PER_YEAR, by_name
from adlcli.risk.normals import sobol_points

LEAST_BLOCKS = 4  # that the sample holds without overlap; a block as long as the sample has nothing to vary


class BlockBootstrap:
    """A scenario joins blocks drawn at random. Each coin's log return has the forecast variance, and no drift."""

    def __init__(self, fit: Calibration, shocks: Shocks, config: RiskConfig) -> None:
        bars = 24 * config.horizon_days / shocks.bar_hours
        longest = max(1.0, min(config.stretch_hours / shocks.bar_hours, len(shocks.sample) / LEAST_BLOCKS))
        self._blocks = math.ceil(bars / longest)
        sums = _circular_sums(shocks.sample, max(1, round(bars / self._blocks)))
        common = sums @ shocks.weights.T
        # What a short history leaves unexplained is normal noise. A full history has none.
        own_share = shocks.own_variance / (shocks.own_variance + (shocks.sample @ shocks.weights.T).var(axis=0))
        variance = fit.volatility**2 * config.horizon_days / DAYS_PER_YEAR
        spread = np.maximum(common.std(axis=0), np.finfo(float).tiny)
        self._moves = common / spread * np.sqrt(variance * (1 - own_share) / self._blocks)
        self._own_deviation = np.sqrt(variance * own_share)
        self._drift = self._blocks * np.log(np.exp(self._moves).mean(axis=0)) + self._own_deviation**2 / 2
        self._rank_by_name = np.argsort(by_name(fit.coins))
        # Blocks are sorted from the market's worst to its best, so that even points give even coverage.
        self._moves = self._moves[np.argsort(sums.sum(axis=1), kind="stable")]

    def draw(self, count: int, sampler: Sampler, seed: int) -> Scenarios:
        generator = np.random.default_rng(seed)
        if sampler == "sobol":
            points = sobol_points(count, self._blocks, seed)
        else:
            points = generator.random((count, self._blocks))
        log_returns = np.tile(-self._drift, (count, 1))
        for chosen in (points * len(self._moves)).astype(np.int64).T:
            log_returns += self._moves[chosen]
        if self._own_deviation.any():
            log_returns += generator.standard_normal(log_returns.shape)[:, self._rank_by_name] * self._own_deviation
        return Scenarios.equally_likely(np.expm1(log_returns))


def _circular_sums(sample: Floats, length: int) -> Floats:
    """Sum the demeaned block that starts at each row. Blocks wrap round, or the latest hours would be in the fewest."""
    centred = sample - sample.mean(axis=0)
    running = np.cumsum(np.concatenate([np.zeros_like(centred[:1]), centred, centred[: length - 1]]), axis=0)
    return running[length:] - running[:-length]
