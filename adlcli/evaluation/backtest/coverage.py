"""How often the backtest's intervals hold the true mean, measured on simulated histories of the same book.

That depends on the book: the rarer its losses, the less a year of them says. The simulation shares no assumption with
the interval. It makes price paths whose volatility wanders for weeks and sometimes leaps, and reads the same windows.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book, Scenarios
from adlcli.evaluation.backtest.statistics import mean_intervals
from adlcli.policies.registry import RISK_OPTIMAL
from adlcli.risk.history import HOUR_MS
from adlcli.risk.lognormal import principal_loadings
from adlcli.risk.loss import Losses
from adlcli.risk.volatility import HOURS_PER_YEAR

HISTORIES = 400  # a coverage of 90% is then known to within 3 points
HISTORIES_AT_ONCE = 25  # bounds the memory: histories times windows times coins
MOST_WINDOWS = 120  # more are thinned to so many, since windows that nearly coincide add nothing
LEAST_WITH_INTERVAL = 40  # histories; fewer measure nothing
SEED = 95
NOMINAL_FROM = 0.9  # an interval that covers so often may be called 95%

LOG_VOLATILITY_DEVIATION = 0.35  # so one week in twenty is twice, or half, as volatile as the median
VOLATILITY_HALF_LIFE_HOURS = 240
CRASHES_PER_YEAR = 3
CRASH_HOURS = 240  # a crash moves prices at once by as much as they usually move in so long


@dataclass(frozen=True)
class IntervalCoverage:
    """The share of simulated histories in which each kind of interval held the true mean. None is not measurable."""

    realized: float | None = None  # of the loss with nothing closed
    removed: dict[str, float | None] = field(default_factory=dict)  # of the loss that each method removes
    over_optimal: dict[str, float | None] = field(default_factory=dict)  # of what each removes beyond risk-optimal


@dataclass(frozen=True, eq=False)
class SimulatedLosses:
    """Dollars lost, history x window, with nothing closed and after each allocation."""

    starts: Ints
    horizon_ms: int
    nothing_closed: Floats
    by_method: Mapping[str, Floats]

    def coverage(self) -> IntervalCoverage:
        optimal = self.by_method.get(RISK_OPTIMAL)
        by_method = self.by_method.items()
        return IntervalCoverage(
            realized=self._covered(self.nothing_closed),
            removed={name: self._covered(self.nothing_closed - losses) for name, losses in by_method},
            over_optimal={name: self._covered(optimal - losses) for name, losses in by_method if optimal is not None},
        )

    def _covered(self, values: Floats) -> float | None:
        """Only histories that give an interval count. The true mean is that of all the windows of all of them."""
        low, high = mean_intervals(values, self.starts, self.horizon_ms)
        given, true_mean = np.isfinite(low), values.mean()
        if given.sum() < LEAST_WITH_INTERVAL:
            return None
        return float(((low <= true_mean) & (true_mean <= high))[given].mean())


def simulate_losses(
    book: Book, allocations: Mapping[str, Floats], covariance: Floats, starts: Ints, *, horizon_ms: int, threads: int
) -> SimulatedLosses:
    """Hold each allocation through simulated windows at these starts. `covariance` is annualised."""
    starts = starts[:: -(-len(starts) // MOST_WINDOWS)]
    generator, loadings = np.random.default_rng(SEED), principal_loadings(covariance, book.coins)
    batches = []
    for _ in range(HISTORIES // HISTORIES_AT_ONCE):
        losses = Losses(book, window_returns(loadings, starts, horizon_ms, generator), threads)
        batches.append([losses.by_scenario(closed) for closed in (None, *allocations.values())])
    nothing_closed, *by_method = np.hstack(batches).reshape(len(allocations) + 1, HISTORIES, len(starts))
    return SimulatedLosses(starts, horizon_ms, nothing_closed, dict(zip(allocations, by_method, strict=True)))


def window_returns(loadings: Floats, starts: Ints, horizon_ms: int, generator: np.random.Generator) -> Scenarios:
    """Simulate a batch of histories, from each start or end of a window to the next. Return a scenario per window."""
    times = np.union1d(starts, starts + horizon_ms)
    years = _trading_hours(np.diff(times) / HOUR_MS, generator)[:, :, None] / HOURS_PER_YEAR
    normals = generator.standard_normal((*years.shape[:2], len(loadings)))
    steps = np.sqrt(years) * (normals @ loadings.T) - years * (loadings**2).sum(axis=1) / 2
    log_prices = np.concatenate([np.zeros_like(steps[:, :1]), steps.cumsum(axis=1)], axis=1)
    opened, closed = (log_prices[:, np.searchsorted(times, each)] for each in (starts, starts + horizon_ms))
    return Scenarios.equally_likely(np.expm1(closed - opened).reshape(-1, len(loadings)))


def _trading_hours(hours: Floats, generator: np.random.Generator) -> Floats:
    """Return, history x step, how many hours of the usual variance each step has. On average it is the step's own."""
    shocks = generator.standard_normal((HISTORIES_AT_ONCE, len(hours)))
    kept = 0.5 ** (hours / VOLATILITY_HALF_LIFE_HOURS)
    level = shocks.copy()
    for step in range(1, len(hours)):
        level[:, step] = kept[step - 1] * level[:, step - 1] + np.sqrt(1 - kept[step - 1] ** 2) * shocks[:, step]
    variance = np.exp(2 * LOG_VOLATILITY_DEVIATION * (level - LOG_VOLATILITY_DEVIATION))
    crashes = generator.poisson(CRASHES_PER_YEAR * hours / HOURS_PER_YEAR, level.shape)
    crash_share = CRASHES_PER_YEAR * CRASH_HOURS / HOURS_PER_YEAR
    return (1 - crash_share) * hours * variance + CRASH_HOURS * crashes
