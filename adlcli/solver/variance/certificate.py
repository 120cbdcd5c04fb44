"""The proof that a point has the least variance, or of how far from that it can be.

The objective is convex, so it lies above its tangent at the point. The tangent's minimum over the boxes, with the
targets priced in, is a lower bound whatever the prices are. Gains are computed afresh, so drift cannot reach the bound.
"""

from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.solver.problem import Problem
from adlcli.solver.variance.programme import RIDGE, Programme

# `optimal` stands for a gap within the first tolerance, unless hedges cancel so much that the second is larger.
TOLERANCE = 1e-7  # of the variance removed
GROSS_TOLERANCE = 2 * RIDGE  # of the variance that would be removed if the coins were uncorrelated
# A distance from a bound is rounding noise if it is below both of these.
DUST_OF_TARGET = 1e-13
DUST_OF_BOX = 1e-6


@dataclass(frozen=True, eq=False)
class LeastVariance:
    """A feasible point, with what is proven of it. Variances are over equity, in dollars."""

    dollars: Floats  # per variable
    prices: Floats  # per market: the variance that its last dollar removes
    leverage: Floats  # per variable: (Σ n) / (Σ's diagonal * equity), signed as closing lowers it; Σ has its ridge
    removed: float  # by how much the objective lies below that of closing nothing
    gap: float  # no feasible point removes more than `removed` plus this
    status: str  # optimal, time_limit or stalled
    iterations: int


def _without_dust(problem: Problem, dollars: Floats) -> Floats:
    low, high = problem.data.low, problem.data.high
    dust = np.minimum((DUST_OF_TARGET * problem.target)[problem.data.market], DUST_OF_BOX * (high - low))
    return np.where(dollars <= low + dust, low, np.where(dollars >= high - dust, high, dollars))


def _shadow_prices(problem: Problem, dollars: Floats, marginal: Floats, prices: Floats) -> Floats:
    """Where no position is partly closed a range of prices clears the market, and this takes the last dollar's."""
    data, closes = problem.data, np.flatnonzero(dollars)
    market, last_dollar = data.market[closes], np.full(len(prices), np.inf)
    np.minimum.at(last_dollar, market, marginal[closes])
    partly = np.bincount(market[dollars[closes] < data.high[closes]], minlength=len(prices)) > 0
    return np.where(partly | np.isinf(last_dollar), prices, last_dollar)


def certify(programme: Programme, dollars: Floats, prices: Floats, *, iterations: int, otherwise: str) -> LeastVariance:
    """Make the point feasible, and bound its gap. `otherwise` is the status if that gap is too wide for `optimal`."""
    problem, data = programme.problem, programme.problem.data
    dollars = problem.cleared(_without_dust(problem, dollars))
    gain = programme.first_gain - programme.curvature_times(dollars)
    marginal = gain / programme.equity
    prices = _shadow_prices(problem, dollars, marginal, prices)
    reduced = marginal - prices[data.market]
    to_best_corner = np.where(reduced > 0, data.high, data.low) - dollars
    gap = float((reduced * to_best_corner).sum() + np.abs(prices * problem.excess(dollars)).sum())

    # The ridge's term only falls as dollars are closed, so it cannot have cost more than it has fallen.
    half_over_equity = dollars / (2 * programme.equity)
    gross = float((half_over_equity * programme.scale[data.market] * (2 * problem.held - dollars)).sum())
    removed = float((half_over_equity * (programme.first_gain + gain)).sum()) - programme.ridge * gross
    gap += programme.ridge * gross
    allowed = max(TOLERANCE * abs(removed), max(GROSS_TOLERANCE, 2 * programme.ridge) * gross)
    return LeastVariance(
        dollars=dollars,
        prices=prices,
        leverage=marginal / programme.curvature.diagonal()[data.market],
        removed=removed,
        gap=gap,
        status="optimal" if gap <= allowed else otherwise,
        iterations=iterations,
    )
