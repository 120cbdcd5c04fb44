"""Newton's method on the shadow prices. The dual is concave and piecewise quadratic, so a few steps reach its top.

The Hessian knows only the variables that are free just here, and a thin market may have none. So each market's own
water-filling, which sees every breakpoint on the way to its target, corrects the Hessian's diagonal.
"""

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.jit.kernels import clock, exact_kernel
from adlcli.solver.variance.accounts import Accounts, Response, Variables, extend_factor, substitute

MOST_EVALUATIONS = 300  # of one search
MOST_BACKTRACKS = 20  # of one step
PRECISION = 1e-12  # of a market's target
SUFFICIENT_RISE = 1e-4  # of the rise in the dual that its slope promised
DAMPING = 1e-13  # of the Hessian's diagonal


@exact_kernel
def _factorise_and_solve(matrix: Floats, index: Ints, factor: Floats, values: Floats) -> float:
    least_pivot = extend_factor(matrix, index, factor, 0, len(index))
    substitute(factor, values, 0, len(index))
    return least_pivot


def solve_positive_definite(matrix: Floats, values: Floats) -> Floats:
    solution = values.copy()
    _factorise_and_solve(matrix, np.arange(len(matrix)), np.empty_like(matrix), solution)
    return solution


def is_positive_definite(matrix: Floats) -> bool:
    size = len(matrix)
    return bool(_factorise_and_solve(matrix, np.arange(size), np.empty_like(matrix), np.zeros(size)) > 0)


@exact_kernel
def _level_change(
    variables: Variables, rows: Ints, equity: Floats, curvature: float, excess: float, work: Floats, found: Floats
) -> None:
    """The change in one market's price that clears it if no other market's variable moves, by variable fixing.

    `found` gets that change, and the slope of the market's dollars here by the same model.
    """
    _, low, high, dollars, gain = variables
    pull, slope, room = work[0], work[1], work[2]
    direction, wanted = (1.0, -excess) if excess < 0 else (-1.0, excess)
    size, pulls, slopes, local = 0, 0.0, 0.0, 0.0
    for n in rows:
        pull[size], slope[size] = direction * gain[n], equity[n]
        room[size] = curvature * (high[n] - dollars[n] if excess < 0 else dollars[n] - low[n])
        local += equity[n] if (low[n] < dollars[n]) & (dollars[n] < high[n]) else 0.0
        size += room[size] > 0
    wanted, change = wanted * curvature, 0.0
    while size:
        pulls, slopes = 0.0, 0.0
        for j in range(size):
            pulls += pull[j]
            slopes += slope[j]
        change = (wanted - pulls) / slopes
        under, over = 0.0, 0.0
        for j in range(size):
            moved = pull[j] + slope[j] * change
            under += -moved if moved < 0 else 0.0
            over += moved - room[j] if moved > room[j] else 0.0
        kept = 0
        for j in range(size):
            moved = pull[j] + slope[j] * change
            fixed = moved < 0 if under > over else moved > room[j]
            wanted -= room[j] if fixed & (moved > 0) else 0.0
            pull[kept], slope[kept], room[kept] = pull[j], slope[j], room[j]
            kept += not fixed
        size = kept if kept < size else 0
    found[0], found[1] = -direction * change, local / curvature


class PriceSearch:
    """Moves the prices until every market meets its target."""

    def __init__(self, accounts: Accounts, *, equity: Floats, target: Floats, prices: Floats, deadline: float) -> None:
        """`equity` is that of each variable's account."""
        self.accounts, self.prices, self.evaluations = accounts, prices, 0
        self._equity, self._target, self._deadline = equity, target, deadline
        market = accounts.variables.market
        counts = np.bincount(market)
        self._rows = np.split(np.argsort(market.astype(np.int16), kind="stable"), np.cumsum(counts)[:-1])
        self._work = np.empty((3, counts.max()))

    @property
    def out_of_time(self) -> bool:
        return clock() >= self._deadline

    def level_changes(self, curvature: Floats, excess: Floats) -> Floats:
        found = np.zeros((len(excess), 2))
        for market in np.flatnonzero(excess):
            _level_change(
                self.accounts.variables,
                self._rows[market],
                self._equity,
                curvature[market, market],
                excess[market],
                self._work,
                found[market],
            )
        return found.T

    def move(self, curvature: Floats, change: Floats) -> Response:
        self.prices = self.prices + change
        self.evaluations += 1
        return self.accounts.respond(curvature, change)

    def _direction(self, curvature: Floats, now: Response, excess: Floats) -> Floats:
        change, local = self.level_changes(curvature, np.where(np.abs(excess) > PRECISION * self._target, excess, 0))
        known = change * excess > 0
        secant = np.where(known, excess / np.where(known, change, 1.0), local)
        diagonal = now.hessian.diagonal()
        corrected = diagonal * (1 + DAMPING) + np.maximum(secant - local, 0)
        hessian = now.hessian.copy()
        idle = corrected <= 0
        np.fill_diagonal(hessian, np.where(idle, 1.0, corrected))
        return solve_positive_definite(hessian, np.where(idle, 0.0, excess))

    def _step(self, curvature: Floats, now: Response) -> Response:
        excess = now.closed - self._target
        step = self._direction(curvature, now, excess)
        first_slope = float((step * excess).sum())
        slope, length, next_length, rise = first_slope, 0.0, 1.0, 0.0
        for _ in range(MOST_BACKTRACKS):
            now = self.move(curvature, (next_length - length) * step)
            rise += (next_length - length) * slope - now.surplus
            slope, length = float((step * (now.closed - self._target)).sum()), next_length
            if slope >= 0 or rise >= SUFFICIENT_RISE * length * first_slope or self.out_of_time:
                break
            next_length = length * min(max(first_slope * length / (2 * (first_slope * length - rise)), 0.1), 0.5)
        return now

    def clear_markets(self, curvature: Floats, change: Floats, precision: float = PRECISION) -> bool:
        """Begins with this change of prices. Returns whether the targets are met."""
        last = self.evaluations + MOST_EVALUATIONS
        now = self.move(curvature, change)
        while (np.abs(now.closed - self._target) > precision * self._target).any():
            if self.evaluations >= last or self.out_of_time:
                return False
            now = self._step(curvature, now)
        return True
