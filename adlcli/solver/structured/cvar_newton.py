"""Newton's method on the shadow prices and the scenarios' weights together.

A CVaR is the largest expected loss over the reweightings that give no scenario more than a cap. So its weights are
duals like the prices, and the dual's slope in a weight is that scenario's loss. Few weights lie strictly between zero
and the cap, and each step moves only those and the scenarios next in line.
"""

import numpy as np

from adlcli.core.arrays import Floats, Ints, fill_in_order
from adlcli.solver.certificate import loss_changes
from adlcli.solver.cholesky import solve_each
from adlcli.solver.structured.bounded_step import Programme, bounded_step
from adlcli.solver.structured.newton import DualEvaluation, DualNewton
from adlcli.solver.structured.reweighting import coupling, reweight
from adlcli.solver.structured.subproblems import Subproblems

NEXT_IN_LINE = 10  # scenarios watched at zero, and as many at their cap, per level
AT_A_BOUND = 1e-12  # of the cap


def worst_weights(losses: Floats, caps: Floats, shares: Floats) -> Floats:
    """Per level and scenario, the weights under which `losses` are largest."""
    order, weights = np.argsort(-losses), np.empty(caps.shape)
    for level, share in enumerate(shares):
        weights[level, order] = fill_in_order(caps[level, order], share)
    return weights


class CvarNewton(DualNewton):
    """Its duals are the prices, then each level's weights. `losses` are those where the crowd stands."""

    def __init__(
        self,
        subproblems: Subproblems,
        prices: Floats,
        deadline: float,
        *,
        weights: Floats,
        caps: Floats,
        losses: Floats,
    ) -> None:
        super().__init__(subproblems, prices, deadline)
        self.caps, self.shares = caps, weights.sum(axis=1)
        self.duals = np.concatenate([prices, weights.ravel()])
        self.trust_radius = np.concatenate([self.trust_radius, caps.ravel()])
        self._losses, self._scored = losses - np.median(losses), subproblems.accounts.active.dollars.copy()
        self._swing = float(np.abs(subproblems.accounts.data.slope).mean())  # loss per dollar moved

    def weights_in(self, duals: Floats) -> Floats:
        return np.minimum(np.maximum(duals[len(self.target) :].reshape(self.caps.shape), 0.0), self.caps)

    def read(self, duals: Floats) -> DualEvaluation:
        accounts, weights = self.subproblems.accounts, self.weights_in(duals)
        reweight(accounts, weights.sum(axis=0))
        markets = super().read(duals[: len(self.target)])
        threads = self.subproblems.problem.threads
        self._losses = self._losses + loss_changes(accounts.data, self._scored, accounts.active.dollars, threads)
        self._scored = accounts.active.dollars.copy()
        # Measured from each level's VaR, the loss of the last scenario that its worst weights reach.
        order = np.argsort(-self._losses)
        reached = (np.cumsum(self.caps[:, order], axis=1) < self.shares[:, None] * (1 - AT_A_BOUND)).sum(axis=1)
        above = self._losses - self._losses[order[np.minimum(reached, len(order) - 1)], None]
        return DualEvaluation(response=markets.response, excess=np.concatenate([markets.excess, above.ravel()]))

    def _misplaced(self, now: DualEvaluation) -> Floats:
        """Per level and scenario: the dollars of loss by which it lies on the wrong side of VaR for its weight."""
        weights, above = self.weights_in(self.duals), now.excess[len(self.target) :].reshape(self.caps.shape)
        room = np.where(above > 0, self.caps - weights, weights)
        return np.abs(above) * (room > AT_A_BOUND * self.caps)

    def is_clear(self, now: DualEvaluation, within: Floats | None) -> bool:
        if not super().is_clear(now, within):
            return False
        dollars = 0.1 * now.response.moved.sum() if within is None else float(np.median(within))
        noise = self.negligible.sum() + 4e-16 * now.response.hessian.trace()
        return bool(self._misplaced(now).max() <= self._swing * (dollars + noise))

    def _watched(self, weights: Floats, above: Floats) -> tuple[Ints, Ints]:
        """The duals among the weights that this step may move; and among those, one of each level to start from."""
        chosen: list[Ints] = []
        first, scenarios = [], self.caps.shape[1]
        for level, caps in enumerate(self.caps):
            order = np.argsort(-above[level])
            empty = weights[level, order] <= AT_A_BOUND * caps[order]
            full = weights[level, order] >= (1 - AT_A_BOUND) * caps[order]
            between, next_up, next_down = order[~empty & ~full], order[empty], order[full][::-1]
            first.append(sum(map(len, chosen)))
            chosen.append(
                level * scenarios + np.concatenate([between, next_down[:NEXT_IN_LINE], next_up[:NEXT_IN_LINE]])
            )
        return np.concatenate(chosen), np.array(first)

    def direction(self, now: DualEvaluation) -> Floats:
        markets, weights = len(self.target), self.weights_in(self.duals)
        above = now.excess[markets:]
        watched, first = self._watched(weights, above.reshape(self.caps.shape))
        level, scenario = np.divmod(watched, self.caps.shape[1])
        with_prices, curvature = coupling(self.subproblems.accounts, self.subproblems.proximal.step_size, scenario)
        damping = (np.abs(above[watched]) + self.negligible.sum()) / self.trust_radius[markets + watched]
        curvature.flat[:: len(watched) + 1] = curvature.diagonal() * (1 + 1e-11) + damping
        # The prices have no bounds, so they are solved for first, as a function of the weights' step.
        solved = solve_each(self.damped_hessian(now), np.vstack([now.excess[:markets], with_prices]))
        at_rest, per_weight = solved[0], solved[1:].T
        weight = weights.ravel()[watched]
        programme = Programme(
            slope=above[watched] - with_prices @ at_rest,
            curvature=curvature - with_prices @ per_weight,
            low=-weight,
            high=self.caps.ravel()[watched] - weight,
            group=level,
        )
        step = np.zeros(len(self.duals))
        step[markets + watched] = bounded_step(programme, free=first)
        step[:markets] = at_rest - per_weight @ step[markets + watched]
        return step
