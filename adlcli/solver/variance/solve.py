"""Least variance over equity, with its certificate.

A covariance that is singular, or nearly so, leaves many optima. Its diagonal is then raised by a part in a billion,
which picks the one with the least sum of squared notional over equity. The bound is on the objective without that ridge.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.jit.kernels import clock
from adlcli.solver.problem import Problem, WarmStart
from adlcli.solver.variance.accounts import Accounts, Variables
from adlcli.solver.variance.newton import PriceSearch, is_positive_definite
from adlcli.solver.variance.objective import covariance_with_account

# `optimal` stands for a gap within the first tolerance, unless hedges cancel so much that the second is larger.
TOLERANCE = 1e-7  # of the variance removed
GROSS_TOLERANCE = 1e-8  # of the variance that would be removed if the coins were uncorrelated
WELL_CONDITIONED = 1e-4  # the least eigenvalue of a correlation matrix that needs no ridge
RIDGES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9)  # of each coin's variance; each starts the next
ROUGH_PRECISION = 1e-3  # of a target, for all ridges but the last
MOST_RESTARTS = 3


@dataclass(frozen=True, eq=False)
class LeastVariance:
    """A feasible point, with what is proven of it. Variances are over equity, in dollars."""

    dollars: Floats  # per variable
    prices: Floats  # per market: the variance that its last dollar removes
    leverage: Floats  # per variable: (Σ n) / (Σ's diagonal * equity), signed as closing lowers it; Σ has its ridge
    removed: float  # by how much the objective lies below that of closing nothing
    gap: float  # no feasible point removes more than this much more
    status: str  # optimal, time_limit or stalled
    iterations: int


class _Programme:
    """Maximise the sum over accounts of (first_gain . x - x' curvature x / 2) / equity."""

    def __init__(self, problem: Problem, covariance: Floats, equity: Floats) -> None:
        book, self.problem, self._covariance = problem.book, problem, covariance
        market = problem.data.market
        side = np.sign(book.target[problem.coins])
        self.equity, self._side = equity[problem.data.owner], side[market]
        self.curvature = 2 * covariance[np.ix_(problem.coins, problem.coins)] * np.outer(side, side)
        diagonal = self.curvature.diagonal()
        self.ridge_unit = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
        self.first_gain = 2 * self._side * covariance_with_account(book, covariance, book.notional, book.movable)

    def with_ridge(self, ridge: float) -> Floats:
        return self.curvature + np.diag(ridge * self.ridge_unit)

    def ridge_gain(self, dollars: Floats) -> Floats:
        return self.ridge_unit[self.problem.data.market] * (self.problem.held - dollars)

    def gain(self, dollars: Floats) -> Floats:
        """Per variable, the variance that its next dollar removes, computed afresh from the book."""
        book = self.problem.book
        left = book.notional.copy()
        left[book.movable] -= self._side * dollars
        return 2 * self._side * covariance_with_account(book, self._covariance, left, book.movable)

    def ridges(self) -> tuple[float, ...]:
        if (self.curvature.diagonal() > 0).all() and is_positive_definite(self.with_ridge(-WELL_CONDITIONED)):
            return (0.0,)
        return RIDGES

    def certify(self, dollars: Floats, prices: Floats, ridge: float) -> tuple[Floats, Floats, float, float, bool]:
        problem, data = self.problem, self.problem.data
        gain, ridge_gain = self.gain(dollars), self.ridge_gain(dollars)
        marginal, prices = (gain + ridge * ridge_gain) / self.equity, prices.copy()
        for market in np.flatnonzero(problem.per_market(data.high - dollars) == 0):
            prices[market] = marginal[data.market == market].min()
        reduced = marginal - prices[data.market]
        gap = (reduced * (np.where(reduced > 0, data.high, data.low) - dollars)).sum()
        gap += np.abs(prices * problem.excess(dollars)).sum()
        per_equity = dollars / (2 * self.equity)
        removed = float((per_equity * (self.first_gain + gain)).sum())
        gross = float((per_equity * (self.ridge_unit[data.market] * problem.held + ridge_gain)).sum())
        gap = float(max(gap, 0) + ridge * gross)
        leverage = marginal / self.with_ridge(ridge).diagonal()[data.market]
        return prices, leverage, removed, gap, gap <= max(TOLERANCE * abs(removed), GROSS_TOLERANCE * gross)


def solve_variance(
    problem: Problem,
    covariance: Floats,
    *,
    equity: Floats | None = None,
    start: WarmStart | None = None,
    seconds: float = np.inf,
) -> LeastVariance:
    """The point of `problem`'s boxes that meets its targets and leaves the least variance over equity.

    `covariance` is of the book's coins, and its scale changes only the prices and the figures. `equity`, per account of
    the problem and above zero, replaces the problem's. `start` changes how soon the answer comes, not what it is.
    """
    data, deadline = problem.data, clock() + seconds
    equity = data.equity if equity is None else equity
    programme = _Programme(problem, covariance, equity)
    ridges = programme.ridges()
    warm = start is not None and start.prices is not None
    dollars = start.dollars.copy() if warm else data.low.copy()
    gain = programme.gain(dollars) if dollars.any() else programme.first_gain.copy()
    variables = Variables(market=data.market, low=data.low, high=data.high, dollars=dollars, gain=gain)
    accounts = Accounts(variables, start=data.start, equity=equity, threads=problem.threads)
    still = np.zeros(len(problem.target))
    search = PriceSearch(accounts, equity=programme.equity, target=problem.target, prices=still, deadline=deadline)
    gain += ridges[0] * programme.ridge_gain(dollars)
    change = start.prices if warm else search.level_changes(programme.with_ridge(ridges[0]), problem.excess(dollars))[0]
    for ridge, smaller in pairwise(ridges):
        search.clear_markets(programme.with_ridge(ridge), change, ROUGH_PRECISION)
        gain += (smaller - ridge) * programme.ridge_gain(dollars)
        change = still
    for _ in range(MOST_RESTARTS):
        search.clear_markets(programme.with_ridge(ridges[-1]), change)
        feasible = problem.cleared(dollars)
        prices, leverage, removed, gap, certified = programme.certify(feasible, search.prices, ridges[-1])
        if certified or search.out_of_time:
            break
        gain[:] = programme.gain(dollars) + ridges[-1] * programme.ridge_gain(dollars)
        gain -= programme.equity * search.prices[data.market]
        change = still
    status = "optimal" if certified else "time_limit" if search.out_of_time else "stalled"
    return LeastVariance(
        dollars=feasible,
        prices=prices,
        leverage=leverage,
        removed=removed,
        gap=gap,
        status=status,
        iterations=search.evaluations,
    )
