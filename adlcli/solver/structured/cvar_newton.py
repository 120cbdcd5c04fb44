"""Newton's method on the shadow prices and the scenarios' weights together.

A CVaR is the largest expected loss over the reweightings that give no scenario more than a cap. So its weights are
duals like the prices, and the dual's slope in a weight is that scenario's loss. Few weights lie strictly between zero
and the cap, and each step moves only those and the scenarios next in line.
"""

import numpy as np

from adlcli.core.arrays import Floats, Ints, fill_in_order
from adlcli.jit.kernels import exact_kernel
from adlcli.solver.certificate import loss_changes
from adlcli.solver.cholesky import solve_each
from adlcli.solver.structured.bounded_step import Programme, bounded_step
from adlcli.solver.structured.newton import PRICE_NOISE, DualEvaluation, DualNewton, damping
from adlcli.solver.structured.reweighting import coupling, reweight
from adlcli.solver.structured.subproblems import Subproblems

NEXT_IN_LINE = 10  # Each level watches this many scenarios at zero, and as many at their cap.
AT_A_BOUND = 1e-12  # A weight within this share of its cap from a bound is at that bound.
LOOSE_MISPLACEMENT = 0.1  # In a loose solve, a loss may be on the wrong side of VaR by this share of the movement's.
TINY = 1e-300  # This keeps a division finite where no scenario moves any price.


def worst_weights(losses: Floats, caps: Floats, shares: Floats) -> Floats:
    """Per level and scenario, the weights under which that level's `losses` are largest."""
    weights = np.empty(caps.shape)
    for level, order in enumerate(np.argsort(-losses)):
        weights[level, order] = fill_in_order(caps[level, order], shares[level])
    return weights


@exact_kernel
def _measure_from_var(losses: Floats, order: Ints, caps: Floats, shares: Floats) -> None:
    for level in range(len(shares)):
        reached, var = 0.0, 0.0
        for scenario in order[level]:
            reached, var = reached + caps[level, scenario], losses[level, scenario]
            if reached >= shares[level] * (1 - AT_A_BOUND):
                break
        for scenario in range(losses.shape[1]):
            losses[level, scenario] -= var


def above_var(losses: Floats, caps: Floats, shares: Floats) -> Floats:
    """Each level's losses less its VaR, which is the loss of the last scenario that its worst weights reach."""
    above = losses.copy()
    _measure_from_var(above, (-losses).argsort(), caps, shares)
    return above


@exact_kernel
def _snap(weights: Floats, caps: Floats) -> None:
    for n in range(len(caps)):
        if weights[n] >= (1 - AT_A_BOUND) * caps[n]:
            weights[n] = caps[n]
        elif weights[n] <= AT_A_BOUND * caps[n]:
            weights[n] = 0.0


@exact_kernel
def _list_watched(weights: Floats, caps: Floats, order: Ints, watched: Ints, leaders: Ints) -> int:
    """List each level's weights that lie between their bounds, then the full ones and the empty ones next in line."""
    count, scenarios = 0, order.shape[1]
    for level in range(len(leaders)):
        leaders[level] = count
        for group in range(3):
            room = scenarios if group == 0 else NEXT_IN_LINE
            for place in range(scenarios):
                n = level * scenarios + order[level, scenarios - 1 - place if group == 1 else place]
                if room and group == (1 if weights[n] == caps[n] else 2 if weights[n] == 0 else 0):
                    watched[count] = n
                    count, room = count + 1, room - 1
    return count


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
        super().__init__(self._accounts.respond, target=target, prices=duals, radius=radii, deadline=deadline)
        self.caps, self._flat_caps, self._shares = caps, caps.flatten(), weights.sum(axis=1)
        self._threads, self._noise = subproblems.problem.threads, float(self.negligible.sum())
        self._losses, self._scored = losses, self._accounts.active.dollars.copy()
        self._loss_per_dollar = max(float(np.abs(self._accounts.data.slope).mean()), TINY)

    def weights_in(self, duals: Floats) -> Floats:
        """The weights among these duals, level after level, with rounding at their bounds removed."""
        weights = duals[len(self.target) :].copy()
        _snap(weights, self._flat_caps)
        return weights

    def evaluate(self, duals: Floats) -> DualEvaluation:
        accounts, self._weights = self._accounts, self.weights_in(duals)
        reweight(accounts, self._weights.reshape(self.caps.shape).sum(axis=0))
        markets = super().evaluate(duals[: len(self.target)])
        changes = loss_changes(accounts.data, self._scored, accounts.active.dollars, self._threads)
        self._scored = accounts.active.dollars.copy()
        self._losses = above_var(self._losses + changes, self.caps, self._shares)
        above = self._losses.ravel()
        can_move = np.where(above > 0, self._weights < self._flat_caps, self._weights > 0)
        self._misplaced = float((np.abs(above) * can_move).max())  # The most by which a loss contradicts its weight.
        return DualEvaluation(response=markets.response, excess=np.concatenate([markets.excess, above]))

    def infeasibility(self, now: DualEvaluation) -> float:
        return float(np.abs(now.excess[: len(self.target)]).sum()) + self._misplaced / self._loss_per_dollar

    def tolerance(self, now: DualEvaluation, within: float | None) -> Floats:
        dollars = LOOSE_MISPLACEMENT * now.response.moved.sum() if within is None else within
        tolerance = np.empty(len(now.excess))
        tolerance[: len(self.target)] = super().tolerance(now, within)
        noise = self._noise + PRICE_NOISE * now.response.hessian.trace()
        tolerance[len(self.target) :] = self._loss_per_dollar * (dollars + noise)
        return tolerance

    def unclear(self, now: DualEvaluation, tolerance: Floats) -> float:
        if self._misplaced > tolerance[-1]:
            return 1.0
        markets = len(self.target)
        return np.count_nonzero(np.abs(now.excess[:markets]) > tolerance[:markets]) / markets

    def curvature_along(self, now: DualEvaluation, step: Floats) -> float:
        of_prices, of_weights = step[: len(self.target)], step[len(self.target) :].reshape(self.caps.shape).sum(axis=0)
        moving = np.flatnonzero(of_weights)
        coupled, change = coupling(self._accounts, moving), of_weights[moving]
        across = 2 * coupled.with_prices @ of_prices + coupled.with_weights @ change
        return super().curvature_along(now, of_prices) + float(change @ across)

    def direction(self, now: DualEvaluation, *, growth: float | None = None) -> Floats:
        markets, weights = len(self.target), self._weights
        watched, leaders = np.empty(len(weights), np.int64), np.empty(len(self.caps), np.int64)
        watched = watched[: _list_watched(weights, self._flat_caps, (-self._losses).argsort(), watched, leaders)]
        level, scenario = np.divmod(watched, self.caps.shape[1])
        with_prices, curvature, drift = coupling(self._accounts, scenario)
        excess, above = now.excess[:markets], now.excess[markets + watched]
        if growth is not None:
            excess, above = now.response.drift + excess / growth, drift + above / growth
        radius = self.trust_radius[markets + watched]
        curvature.flat[:: len(watched) + 1] += damping(np.abs(above) + self._noise, curvature.diagonal(), radius)
        # The prices have no bounds, so they are solved for first, as a function of the weights' step.
        solved = solve_each(self.damped_hessian(now, excess), np.concatenate([excess[None, :], with_prices]))
        at_rest, per_weight = solved[0], solved[1:].T
        programme = Programme(
            slope=above - with_prices @ at_rest,
            curvature=curvature - with_prices @ per_weight,
            low=-weights[watched],
            high=self._flat_caps[watched] - weights[watched],
            group=level,
        )
        step, of_weights = np.zeros(len(self.duals)), bounded_step(programme, free=leaders)
        step[:markets], step[markets + watched] = at_rest - per_weight @ of_weights, of_weights
        return step
