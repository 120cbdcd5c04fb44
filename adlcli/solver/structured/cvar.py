"""CVaR, and mixes of CVaR levels, on the structured solver.

The rounds are those of the expected loss, with the scenarios' weights searched for beside the prices. They see only the
scenarios that have been near the tail. Whenever another one turns out to be in it, that joins and they begin again.

The least loss under any one reweighting bounds the CVaR from below, which gives the certificate.
"""

from dataclasses import replace

import numpy as np

from adlcli.core import progress
from adlcli.core.arrays import Flags, Floats
from adlcli.jit.kernels import clock
from adlcli.risk.loss import Losses
from adlcli.risk.measures import SpectralRisk
from adlcli.solver.certificate import can_be_ruined, loss_changes
from adlcli.solver.problem import Certified, Optimum, Problem, WarmStart, conclude, some_accounts, some_scenarios
from adlcli.solver.structured.cvar_newton import CvarNewton, above_var, worst_weights
from adlcli.solver.structured.proximal_point import ProximalPoint, first_duals
from adlcli.solver.structured.subproblems import Subproblems
from adlcli.solver.ties import TieTerm

NEAR = 1.5  # The scenarios near the tail are the worst ones, up to this multiple of its probability,
SPARE = 16  # and this many more.


class Cvar:
    """The measure on all the scenarios.

    Each level's losses are kept as those with nothing closed, measured from their VaR, and a change. So the effect of
    a tiny target is not lost in the rounding of a large loss.
    """

    def __init__(self, problem: Problem, losses: Losses, spectrum: SpectralRisk) -> None:
        self.problem, weight = problem, problem.data.weight
        self.shares = np.array([share for _, share in spectrum.levels])
        self.caps = np.array([share * weight / (1 - beta) for beta, share in spectrum.levels])
        self._probability = 1 - spectrum.levels[0][0]
        at_risk = can_be_ruined(problem)
        self._at_risk, self._variables = some_accounts(problem.data, at_risk), at_risk[problem.owner]
        nothing = losses.by_scenario()[losses.scenarios.weights > 0]
        self.nothing = above_var(np.tile(nothing, (len(self.shares), 1)), self.caps, self.shares)
        self._first_weights = worst_weights(self.nothing, self.caps, self.shares)
        # No scenario's loss, and so no VaR, differs by more than this between two feasible points.
        self.largest_change = float(2 * problem.target @ np.abs(problem.data.slope).max(axis=1))

    def changes_at(self, dollars: Floats) -> Floats:
        """Per scenario, by how much these dollars raise the loss."""
        closed = dollars[self._variables]
        return loss_changes(self._at_risk, np.zeros(len(closed)), closed, self.problem.threads)

    def removed(self, changes: Floats, weights: Floats) -> float:
        """The fall in the measure, given the worst weights after these changes."""
        return float(((self._first_weights - weights) * self.nothing - weights * changes).sum())

    def near(self, changes: Floats) -> Flags:
        """Mark the scenarios that are in or near the widest tail after these changes."""
        order, near = np.argsort(-self.nothing[0] - changes), np.zeros(len(changes), bool)
        count = np.searchsorted(np.cumsum(self.problem.data.weight[order]), NEAR * self._probability)
        near[order[: count + SPARE]] = True
        return near


class CvarProximalPoint(ProximalPoint):
    """A solve on the scenarios `seen`. It stops at a point whose tail has others, and `missed` then marks those."""

    newton: CvarNewton

    def __init__(self, measure: Cvar, tie: TieTerm, start: WarmStart, *, seen: Flags, deadline: float) -> None:
        self.measure, changes = measure, measure.changes_at(start.dollars)
        self.seen = seen = seen | measure.near(changes)
        self.missed = np.zeros(len(seen), bool)
        caps, losses = (np.ascontiguousarray(each[:, seen]) for each in (measure.caps, measure.nothing + changes))
        weights = worst_weights(losses, caps, measure.shares)
        problem = replace(measure.problem, data=some_scenarios(measure.problem.data, seen, weights.sum(axis=0)))
        subproblems = Subproblems(problem, start.dollars, tie, fixed_weights=False)
        prices, radius, parameter = first_duals(subproblems, start)
        newton = CvarNewton(
            subproblems, prices=prices, radius=radius, deadline=deadline, weights=weights, caps=caps, losses=losses
        )
        super().__init__(subproblems, newton, parameter)

    @property
    def must_stop(self) -> bool:
        return super().must_stop or bool(self.missed.any())

    def certify(self, dollars: Floats) -> Certified:
        measure, newton, reweighted = self.measure, self.newton, super().certify(dollars)
        changes = measure.changes_at(dollars)
        above = above_var(measure.nothing + changes, measure.caps, measure.shares)
        weights = np.zeros(above.shape)
        weights[:, self.seen] = newton.weights
        misplaced = np.where(above > 0, measure.caps - weights, -weights) * above
        # The bound holds only inside CVaR's set, so what rounding left of a level's share is charged to the gap.
        unplaced = np.abs(weights.sum(axis=1) - measure.shares).sum() * measure.largest_change
        gap = reweighted.gap + float(misplaced.sum() + unplaced)
        worst = worst_weights(above, measure.caps, measure.shares)
        removed = measure.removed(changes, worst)
        among_seen = np.zeros(above.shape)
        among_seen[:, self.seen] = worst_weights(above[:, self.seen], newton.caps, measure.shares)
        if ((worst - among_seen) * above).sum() > newton.noise:
            self.missed = measure.near(changes) & ~self.seen
        return replace(reweighted, gap=gap, removed=removed)


def solve_cvar(
    problem: Problem, tie: TieTerm, losses: Losses, spectrum: SpectralRisk, seconds: float, start: WarmStart | None
) -> Optimum:
    """The least risk by this measure. `start` changes how soon the answer comes, not what it is."""
    began, start, steps = clock(), start or WarmStart(dollars=tie.centre, prices=None), 0
    with progress.task("Solving for tail risk"):
        measure, seen = Cvar(problem, losses, spectrum), np.zeros(len(problem.data.weight), bool)
        deadline = began + seconds - (clock() - began)  # Certifying takes about as long as setting up just did.
        for _ in range(len(seen)):  # Each pass but the last adds a scenario.
            rounds = CvarProximalPoint(measure, tie, start, seen=seen, deadline=deadline)
            outcome = rounds.run(tie)
            steps += rounds.newton.steps
            if not rounds.missed.any() or rounds.newton.out_of_time:
                break
            seen, start = rounds.seen | rounds.missed, WarmStart(outcome.point.dollars, outcome.point.prices)
    stopped = "time_limit" if rounds.newton.out_of_time else "stalled"
    optimum = conclude(problem, outcome.point, iterations=steps, otherwise=stopped)
    return replace(optimum, ties_broken=outcome.ties_broken)
