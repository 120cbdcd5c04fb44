"""The tie rule: of the allocations with the least loss, the one that minimises a quadratic model of the variance.

The model is centred on the least-variance allocation. It has the variance's own gradient there, so it keeps hedges, and
only the diagonal of its Hessian, so it costs the structured solver no more than the proximal term does.
"""

from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.solver.problem import Problem
from adlcli.solver.variance import solve_variance

LEVERAGE_CAP = 1000.0  # Beyond it leverage counts for ever less, so that a dust account cannot outweigh the loss.
MAX_EQUITY_PER_TARGET = 1000.0  # With more, the term would vary less over a tiny target than the prices' rounding.


def saturated(leverage: Floats) -> Floats:
    """The leverage itself up to the cap, and beyond it a rising function that stays below twice the cap."""
    size = np.abs(leverage)
    beyond = LEVERAGE_CAP * (1 - LEVERAGE_CAP / np.maximum(size, LEVERAGE_CAP))
    return np.sign(leverage) * (np.minimum(size, LEVERAGE_CAP) + beyond)


@dataclass(frozen=True, eq=False)
class TieTerm:
    """The sum over variables of (x - centre)^2 / (2 * equity) - advantage * (x - centre)."""

    centre: Floats  # per variable: the dollars that least variance closes
    advantage: Floats  # per variable: its marginal leverage at the centre, less its market's level
    equity: Floats  # per variable: its account's, within limits that keep the term well scaled
    level: Floats  # per market: the marginal leverage of the last dollar that least variance closes
    is_exact: bool  # whether the centre was certified


def tie_term(problem: Problem, covariance: Floats, seconds: float = np.inf) -> TieTerm:
    """The term around the least-variance allocation, which is its only minimum among the feasible points."""
    least = solve_variance(problem, covariance, seconds=seconds)
    data, leverage = problem.data, saturated(least.leverage)
    # Any level gives the same rule, as a market's total is fixed. This one keeps the term out of the shadow prices.
    level = np.full(len(problem.target), np.inf)
    closes = least.dollars > data.low
    np.minimum.at(level, data.market[closes], leverage[closes])
    level[np.isinf(level)] = 0.0
    equity = np.maximum(data.equity[data.owner], problem.held / LEVERAGE_CAP)
    return TieTerm(
        centre=least.dollars,
        advantage=leverage - level[data.market],
        equity=np.minimum(equity, MAX_EQUITY_PER_TARGET * problem.target[data.market]),
        level=level,
        is_exact=least.status == "optimal",
    )


def no_tie_term(problem: Problem) -> TieTerm:
    """For a solve that needs only the least loss, and may return any allocation that has it."""
    variables, markets = len(problem.held), len(problem.target)
    return TieTerm(
        centre=problem.pro_rata(),
        advantage=np.zeros(variables),
        equity=np.ones(variables),
        level=np.zeros(markets),
        is_exact=False,
    )
