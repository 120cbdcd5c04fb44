"""Newton's method on the shadow prices and the scenarios' weights together.

A CVaR is the largest expected loss over the reweightings that give no scenario more than a cap. So its weights are
duals like the prices, and the dual's slope in a weight is that scenario's loss. Few weights lie strictly between zero
and the cap, and each step moves only those and the scenarios next in line.
"""

import numpy as np

from adlcli.core.arrays import Floats, Ints, fill_in_order
from adlcli.jit.kernels import exact_kernel
from adlcli.solver.structured.bounded_step import BoundedStep, solve_bounded_step
from adlcli.solver.structured.newton import DualEvaluation, DualNewton
from adlcli.solver.structured.reweighting import add_weight_rows, reweight
from adlcli.solver.structured.subproblems import Subproblems
from adlcli.solver.structured.trust_region import damp_and_eliminate, solve_for_prices

NEXT_IN_LINE = 6  # Each level watches this many scenarios at zero, and as many at their cap.
AT_A_BOUND = 1e-12  # A weight within this share of its cap from a bound is at that bound.
TINY = 1e-300  # This keeps a division finite where no scenario moves any price.
BETWEEN, FULL, EMPTY = range(3)  # A weight is between its bounds, at its cap, or at zero.


def worst_weights(losses: Floats, caps: Floats, shares: Floats) -> Floats:
    """Per level and scenario, the weights under which that level's `losses` are largest."""
    weights = np.empty(caps.shape)
    for level, order in enumerate(np.argsort(-losses)):
        weights[level, order] = fill_in_order(caps[level, order], shares[level])
    return weights


@exact_kernel
def _measure_from_var(losses: Floats, order: Ints, caps: Floats, shares: Floats, weights: Floats) -> float:
    """Take each level's VaR off its losses. Returns the most by which a loss is on the wrong side for its weight."""
    misplaced = 0.0
    for level in range(len(shares)):
        reached, var = 0.0, 0.0
        for place in range(losses.shape[1] - 1, -1, -1):
            reached, var = reached + caps[level, order[level, place]], losses[level, order[level, place]]
            if reached >= shares[level] * (1 - AT_A_BOUND):
                break
        for s in range(losses.shape[1]):
            losses[level, s] -= var
            if weights[level, s] != (caps[level, s] if losses[level, s] > 0 else 0.0):
                misplaced = max(misplaced, abs(losses[level, s]))
    return misplaced


def above_var(losses: Floats, caps: Floats, shares: Floats) -> Floats:
    """Each level's losses less its VaR, which is the loss of the last scenario that its worst weights reach."""
    above = losses.copy()
    _measure_from_var(above, losses.argsort(), caps, shares, caps)
    return above


@exact_kernel
def _read_weights(duals: Floats, caps: Floats, weights: Floats, total: Floats) -> None:
    """Copy the weights from the end of the duals, without rounding at their bounds, and sum them over the levels."""
    levels, scenarios = caps.shape
    for s in range(scenarios):
        total[s] = 0.0
        for level in range(levels):
            weight, cap = duals[len(duals) - (levels - level) * scenarios + s], caps[level, s]
            weights[level, s] = cap if weight >= (1 - AT_A_BOUND) * cap else weight * (weight > AT_A_BOUND * cap)
            total[s] += weights[level, s]


@exact_kernel
def _list_watched(weights: Floats, caps: Floats, order: Ints, markets: int, watched: Ints, bounds: Floats) -> int:
    """List each level's weights that are between their bounds, then the full ones and the empty ones next in line.

    `watched` gets their levels, scenarios and places among the duals, and `bounds` their steps'. Returns how many.
    """
    count, scenarios = 0, order.shape[1]
    for level in range(len(order)):
        for kind in range(EMPTY + 1):
            room = scenarios if kind == BETWEEN else NEXT_IN_LINE
            for place in range(scenarios):
                s = order[level, place if kind == FULL else scenarios - 1 - place]
                weight, cap = weights[level, s], caps[level, s]
                if room and kind == (FULL if weight == cap else EMPTY if weight == 0 else BETWEEN):
                    watched[0, count], watched[1, count], watched[2, count] = level, s, markets + level * scenarios + s
                    bounds[0, count], bounds[1, count] = -weight, cap - weight
                    count, room = count + 1, room - 1
    return count


@exact_kernel
def _copy_schur_complement(system: Floats, markets: int, slope: Floats, curvature: Floats) -> None:
    for row in range(len(slope)):
        slope[row] = system[markets + row, len(system)]
        for column in range(row, len(slope)):
            curvature[row, column] = curvature[column, row] = system[markets + row, markets + column]


class CvarNewton(DualNewton):
    """Its duals are the prices, then each level's weights. `losses` are each level's, where the accounts begin."""

    def __init__(
        self,
        subproblems: Subproblems,
        *,
        prices: Floats,
        radius: Floats,
        deadline: float,
        weights: Floats,
        caps: Floats,
        losses: Floats,
    ) -> None:
        target, self._accounts = subproblems.problem.target, subproblems.accounts
        duals, radii = np.append(prices, weights), np.append(radius, caps)
        super().__init__(self._accounts.respond, target=target, duals=duals, radius=radii, deadline=deadline)
        self.caps, self._shares = caps, weights.sum(axis=1)
        self.weights, self._total = weights.copy(), weights.sum(axis=0)  # These follow the last evaluation.
        self._losses, self._order = losses.copy(), losses.argsort()
        self._loss_per_dollar = max(float(np.abs(self._accounts.data.slope).mean()), TINY)
        self._noise_per_dual = np.append(self.negligible, np.full(caps.size, self.noise))
        self._watched, self._bounds = np.zeros((3, caps.size), np.int64), np.zeros((2, caps.size))

    def evaluate(self, duals: Floats) -> DualEvaluation:
        accounts = self._accounts
        _read_weights(duals, self.caps, self.weights, self._total)
        reweight(accounts, self._total)
        now = super().evaluate(duals[: len(self.target)])
        self._losses += accounts.take_loss_changes()
        self._order = self._losses.argsort()
        misplaced = _measure_from_var(self._losses, self._order, self.caps, self._shares, self.weights)
        misplaced /= self._loss_per_dollar
        gradient = np.concatenate([now.excess, self._losses.ravel()])
        return DualEvaluation(now.response, gradient, now.excess, now.moved, misplaced, now.infeasibility + misplaced)

    def curvature_along(self, now: DualEvaluation, step: Floats) -> float:
        markets = len(self.target)
        of_weights = step[markets:].reshape(self.caps.shape).sum(axis=0)
        moving = of_weights.nonzero()[0]
        along = np.concatenate([step[:markets], of_weights[moving]])
        upper = np.zeros((len(along), len(along) + 1))
        add_weight_rows(self._accounts, moving, upper, with_drift=False)
        across = 2 * along @ upper[:, :-1] @ along - upper.diagonal() @ along**2
        return super().curvature_along(now, step[:markets]) + float(across)

    def direction(self, now: DualEvaluation, *, growth: float | None = None) -> Floats:
        markets = len(self.target)
        count = _list_watched(self.weights, self.caps, self._order, markets, self._watched, self._bounds)
        moving, size = np.concatenate([np.arange(markets), self._watched[2, :count]]), markets + count
        system = np.zeros((size, size + 1))
        system[:, size] = now.gradient[moving] / (growth or 1.0)
        self.fill_price_rows(system, now, growth)
        add_weight_rows(self._accounts, self._watched[1, :count], system, with_drift=growth is not None)
        # The prices have no bounds, so they are eliminated, which leaves a small programme in the weights.
        damp_and_eliminate(system, markets, self._noise_per_dual, self.region.radius[moving])
        low, high, level = self._bounds[0, :count], self._bounds[1, :count], self._watched[0, :count]
        programme = BoundedStep(np.empty(count), np.empty((count, count)), low=low, high=high, group=level)
        _copy_schur_complement(system, markets, programme.slope, programme.curvature)
        moves, step = np.zeros(size), np.zeros(len(self.duals))
        solve_bounded_step(programme, moves[markets:])
        solve_for_prices(system, markets, moves)
        step[moving] = moves
        return step
