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
from adlcli.solver.crowd import Crowd
from adlcli.solver.price_search import PriceSearch
from adlcli.solver.problem import Certified, Guess, Optimum, Problem, conclude
from adlcli.solver.starting import cold_start, start_from

LOOSENING = 3.3
MOST_LOOSENESS = 1e7  # beyond it, rounding in the prices moves positions by more than the tolerance
ROUNDS = 200
TIE_STRENGTHS = (1e-6, 1e-8, 1e-10)  # dollars of loss per dollar closed and unit of leverage; the first that certifies
TIE_LOOSENING = 20.0
TIE_PRECISION = 1e-9  # of the whole target
TIE_PRECISION_AT_WORST = 1e-7  # where rounding in the prices allows no better
TIE_STEPS = 400


class Rounds:
    """The state of one solve."""

    def __init__(self, search: PriceSearch, centre: Floats, looseness: float) -> None:
        self.search, self.crowd, self.problem = search, search.crowd, search.crowd.problem
        self.centre, self.looseness = centre, looseness

    @property
    def must_stop(self) -> bool:
        return self.search.out_of_time

    def linear_gap(self) -> tuple[Floats, Floats, float]:
        """The crowd's point made feasible, its prices, and its gap under the scenarios' present weights."""
        dollars = self.problem.cleared(self.crowd.dollars())
        linear = self.crowd.linearised(dollars, self.search.prices)
        gap, prices = proven_gap(self.problem, dollars, linear, self.search.prices)
        return dollars, prices, gap

    def certify(self) -> Certified:
        dollars, prices, gap = self.linear_gap()
        return Certified(dollars=dollars, prices=prices, gap=gap, removed=self.removed(dollars))

    def removed(self, after: Floats, before: Floats | None = None) -> float:
        return loss_removed(self.problem, after, before)

    def _loosen(self, factor: float) -> None:
        self.looseness *= factor
        self.search.trust /= factor

    def _move_centre(self, reach: Floats) -> None:
        """That slackens the springs. The prices take over their force, or everyone would slide on at once."""
        crowd, markets = self.crowd, len(self.problem.target)
        point, sliding = crowd.point(), crowd.sliding()
        moved = sum_by(crowd.market, (point - self.centre) * sliding, markets)
        self.search.duals[:markets] += moved / np.maximum(sum_by(crowd.market, reach * sliding, markets), 1e-300)
        self.centre = point

    def reach_optimum(self) -> Certified:
        """Leaves half the gap allowed, if it can, for the tie rule to use."""
        crowd, search, goal = self.crowd, self.search, self.problem.allowed_gap / 2
        within = np.minimum(goal, 1e-4 * self.problem.target)  # the last few dollars cost far less than their amount
        for _ in range(ROUNDS):
            reach = crowd.size * self.looseness
            crowd.tether(self.centre, reach)
            search.clear_markets()
            if search.out_of_time:
                break
            # The springs' force is by how much the prices miss optimality, so this estimates the gap.
            strain = (np.abs(crowd.point() - self.centre) / reach * crowd.width).sum()
            if strain <= goal:
                search.clear_markets(within)
                found = self.certify()
                goal = self.problem.gap_allowed_for(found.removed) / 2
                if found.gap <= goal or self.must_stop:
                    return found
                within = within / 1000
            self._move_centre(reach)
            if strain > 0.1 * goal and self.looseness < MOST_LOOSENESS:
                self._loosen(LOOSENING)
        return self.certify()

    def _settle(self, strength: float) -> bool:
        """Solve with the tie rule's term at this strength. Returns whether the targets were met."""
        crowd, search, target = self.crowd, self.search, self.problem.target
        crowd.break_ties(strength)
        search.trust = np.maximum(search.trust, 8 * strength)
        while self.looseness * strength < 10 and not search.out_of_time:
            crowd.tether(crowd.point(), crowd.size * self.looseness)
            search.clear_markets()
            self._loosen(TIE_LOOSENING)
            search.trust = np.maximum(search.trust, 0.1 * strength)
        crowd.tether(crowd.point(), np.full(len(crowd.size), np.inf))
        met = search.clear_markets(np.full(len(target), TIE_PRECISION * target.sum()), TIE_STEPS)
        return met or bool(np.abs(self.problem.excess(crowd.dollars())).sum() <= TIE_PRECISION_AT_WORST * target.sum())

    def break_ties(self, optimum: Certified) -> Certified | None:
        """The tie rule's choice, under the bound that `optimum` proved."""
        resting, allowed = self.looseness, self.problem.gap_allowed_for(optimum.removed)
        if optimum.gap > allowed or self.must_stop:
            return None
        for strength in TIE_STRENGTHS:
            self.looseness = resting
            met = self._settle(strength)
            if self.search.out_of_time and not met:
                return None
            dollars = self.problem.cleared(self.crowd.dollars())
            cost = -self.removed(dollars, before=optimum.dollars)
            if met and not self.must_stop and cost <= min(allowed / 2, allowed - optimum.gap):
                gap, removed = max(optimum.gap + cost, 0.0), optimum.removed - cost
                return Certified(dollars=dollars, prices=optimum.prices, gap=gap, removed=removed)
            if self.must_stop:
                break
        return None


def solve_structured(problem: Problem, seconds: float = np.inf, start: Guess | None = None) -> Optimum:
    """`start` changes how soon the answer comes, not what it is."""
    began = clock()
    with progress.task("Solving"):
        crowd = Crowd(problem)
        first = start_from(crowd, start) if start else cold_start(crowd, deadline=began + seconds / 4)
        # Certifying takes about as long as setting up just did, and has to fit in the limit too.
        search = PriceSearch(crowd, first.prices, deadline=began + seconds - (clock() - began), trust=first.trust)
        if search.out_of_time:  # even one step and its certificate would overrun the limit
            unproven = Certified(dollars=problem.pro_rata(), prices=first.prices, gap=np.inf, removed=0.0)
            return conclude(problem, unproven, iterations=0, otherwise="time_limit")
        rounds = Rounds(search, first.centre, first.looseness)
        optimum = rounds.reach_optimum()
        chosen = rounds.break_ties(optimum)
    stopped = "time_limit" if search.out_of_time else "stalled"
    result = conclude(problem, chosen or optimum, iterations=search.steps, otherwise=stopped)
    return replace(result, ties_broken=chosen is not None)
