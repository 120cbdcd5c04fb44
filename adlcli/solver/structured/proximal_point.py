"""The structured solver: proximal-point rounds, each solved by Newton's method on the shadow prices.

A round ties every account to a centre with a quadratic spring, which makes the dollars it closes a continuous function
of the shadow prices, with a known derivative. Newton's method clears the markets, the answer becomes the next centre,
and the springs are weakened. On a linear programme this reaches an exact optimum after finitely many rounds.

Which optimum that is depends on the path. So the rounds go on with the tie rule's term added, too weak to cost any loss
that matters, until no other spring is left. That problem has one solution, wherever the search began.
"""

from dataclasses import replace

import numpy as np

from adlcli.core import progress
from adlcli.core.arrays import Floats, sum_by
from adlcli.jit.kernels import clock
from adlcli.solver.certificate import loss_removed, proven_gap
from adlcli.solver.problem import Certified, Optimum, Problem, WarmStart, conclude
from adlcli.solver.structured.newton import DualNewton
from adlcli.solver.structured.starting import cold_start, start_from
from adlcli.solver.structured.subproblems import Subproblems

PARAMETER_GROWTH = 3.3
MAX_PARAMETER = 1e7  # beyond it, rounding in the prices moves positions by more than the tolerance
ROUNDS = 200
TIE_STRENGTHS = (1e-6, 1e-8, 1e-10)  # dollars of loss per dollar closed and unit of leverage; the first that certifies
TIE_PARAMETER_GROWTH = 20.0
TIE_PRECISION = 1e-9  # of the whole target
TIE_PRECISION_AT_WORST = 1e-7  # where rounding in the prices allows no better
TIE_STEPS = 400


class ProximalPoint:
    """The state of one solve."""

    def __init__(self, newton: DualNewton, centre: Floats, parameter: float) -> None:
        self.newton, self.subproblems, self.problem = newton, newton.subproblems, newton.subproblems.problem
        self.centre, self.parameter = centre, parameter

    @property
    def must_stop(self) -> bool:
        return self.newton.out_of_time

    def linear_gap(self) -> tuple[Floats, Floats, float]:
        """The crowd's point made feasible, its prices, and its gap under the scenarios' present weights."""
        dollars = self.problem.cleared(self.subproblems.dollars())
        linear = self.subproblems.linearised(dollars, self.newton.prices)
        gap, prices = proven_gap(self.problem, dollars, linear, self.newton.prices)
        return dollars, prices, gap

    def certify(self) -> Certified:
        dollars, prices, gap = self.linear_gap()
        return Certified(dollars=dollars, prices=prices, gap=gap, removed=self.removed(dollars))

    def removed(self, after: Floats, before: Floats | None = None) -> float:
        return loss_removed(self.problem, after, before)

    def _grow_parameter(self, factor: float) -> None:
        self.parameter *= factor
        self.newton.trust_radius /= factor

    def _move_centre(self, step_size: Floats) -> None:
        """That slackens the springs. The prices take over their force, or everyone would slide on at once."""
        subproblems, markets = self.subproblems, len(self.problem.target)
        point, interior = subproblems.point(), subproblems.interior()
        moved = sum_by(subproblems.market, (point - self.centre) * interior, markets)
        self.newton.duals[:markets] += moved / np.maximum(
            sum_by(subproblems.market, step_size * interior, markets), 1e-300
        )
        self.centre = point

    def reach_optimum(self) -> Certified:
        """Leaves half the gap allowed, if it can, for the tie rule to use."""
        subproblems, newton, goal = self.subproblems, self.newton, self.problem.allowed_gap / 2
        within = np.minimum(goal, 1e-4 * self.problem.target)  # the last few dollars cost far less than their amount
        for _ in range(ROUNDS):
            step_size = subproblems.size * self.parameter
            subproblems.set_proximal(self.centre, step_size)
            newton.clear_markets()
            if newton.out_of_time:
                break
            # The springs' force is by how much the prices miss optimality, so this estimates the gap.
            dual_residual = (np.abs(subproblems.point() - self.centre) / step_size * subproblems.width).sum()
            if dual_residual <= goal:
                newton.clear_markets(within)
                found = self.certify()
                goal = self.problem.gap_allowed_for(found.removed) / 2
                if found.gap <= goal or self.must_stop:
                    return found
                within = within / 1000
            self._move_centre(step_size)
            if dual_residual > 0.1 * goal and self.parameter < MAX_PARAMETER:
                self._grow_parameter(PARAMETER_GROWTH)
        return self.certify()

    def _settle(self, strength: float) -> bool:
        """Solve with the tie rule's term at this strength. Returns whether the targets were met."""
        subproblems, newton, target = self.subproblems, self.newton, self.problem.target
        subproblems.break_ties(strength)
        newton.trust_radius = np.maximum(newton.trust_radius, 8 * strength)
        while self.parameter * strength < 10 and not newton.out_of_time:
            subproblems.set_proximal(subproblems.point(), subproblems.size * self.parameter)
            newton.clear_markets()
            self._grow_parameter(TIE_PARAMETER_GROWTH)
            newton.trust_radius = np.maximum(newton.trust_radius, 0.1 * strength)
        subproblems.set_proximal(subproblems.point(), np.full(len(subproblems.size), np.inf))
        met = newton.clear_markets(np.full(len(target), TIE_PRECISION * target.sum()), TIE_STEPS)
        return met or bool(
            np.abs(self.problem.excess(subproblems.dollars())).sum() <= TIE_PRECISION_AT_WORST * target.sum()
        )

    def break_ties(self, optimum: Certified) -> Certified | None:
        """The tie rule's choice, under the bound that `optimum` proved."""
        resting, allowed = self.parameter, self.problem.gap_allowed_for(optimum.removed)
        if optimum.gap > allowed or self.must_stop:
            return None
        for strength in TIE_STRENGTHS:
            self.parameter = resting
            met = self._settle(strength)
            if self.newton.out_of_time and not met:
                return None
            dollars = self.problem.cleared(self.subproblems.dollars())
            cost = -self.removed(dollars, before=optimum.dollars)
            if met and not self.must_stop and cost <= min(allowed / 2, allowed - optimum.gap):
                gap, removed = max(optimum.gap + cost, 0.0), optimum.removed - cost
                return Certified(dollars=dollars, prices=optimum.prices, gap=gap, removed=removed)
            if self.must_stop:
                break
        return None


def solve_structured(problem: Problem, seconds: float = np.inf, start: WarmStart | None = None) -> Optimum:
    """`start` changes how soon the answer comes, not what it is."""
    began = clock()
    with progress.task("Solving"):
        subproblems = Subproblems(problem)
        first = start_from(subproblems, start) if start else cold_start(subproblems, deadline=began + seconds / 4)
        # Certifying takes about as long as setting up just did, and has to fit in the limit too.
        newton = DualNewton(
            subproblems, first.prices, deadline=began + seconds - (clock() - began), trust_radius=first.trust_radius
        )
        if newton.out_of_time:  # even one step and its certificate would overrun the limit
            unproven = Certified(dollars=problem.pro_rata(), prices=first.prices, gap=np.inf, removed=0.0)
            return conclude(problem, unproven, iterations=0, otherwise="time_limit")
        rounds = ProximalPoint(newton, first.centre, first.parameter)
        optimum = rounds.reach_optimum()
        chosen = rounds.break_ties(optimum)
    stopped = "time_limit" if newton.out_of_time else "stalled"
    result = conclude(problem, chosen or optimum, iterations=newton.steps, otherwise=stopped)
    return replace(result, ties_broken=chosen is not None)
