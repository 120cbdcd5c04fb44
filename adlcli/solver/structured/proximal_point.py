"""The structured solver: the proximal point method, with each subproblem solved by Newton's method on its dual.

A proximal term makes what the accounts close a continuous function of the shadow prices, with a known derivative. Each
round solves loosely, moves the term's centre to the answer and weakens the term, until only the tie term is left. That
problem has one solution, wherever the search began. A few rounds without the tie term then find duals that prove it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adlcli.core import progress
from adlcli.core.arrays import Floats
from adlcli.jit.kernels import clock
from adlcli.solver.certificate import proven_gap
from adlcli.solver.problem import Certified, Optimum, Problem, WarmStart, conclude
from adlcli.solver.structured.newton import DualEvaluation, DualNewton
from adlcli.solver.structured.subproblems import Subproblems
from adlcli.solver.ties import TieTerm

# At a parameter of 50, a price that is off by 1/50 of a dollar per dollar moves a typical position across its box.
FIRST_PARAMETER = 50.0
FIRST_WARM_PARAMETER = 250.0
FIRST_RADIUS = 0.002  # A price may move this far in the first step, in dollars of loss per dollar closed,
THIN_MARKET_RADIUS = 0.015  # plus this over the number of positions that its first guess was a mean of.
FIRST_WARM_RADIUS = 0.001
RADIUS_PER_PARAMETER = 0.15  # A round begins with no trust radius below this over its parameter.

GROWTH = 2.0  # The parameter grows by this factor after a round whose first evaluation was as good as expected.
EXPECTED_MISS = 0.08  # That is an infeasibility of this share of the distance moved.
LEAST_GROWTH, MOST_GROWTH = 1.6, 10.0
EASY_STEPS, EASY_MISS = 1, 0.01  # A round is easy if this many steps leave this share of the distance moved,
EASY_GROWTH = 8.0  # and the parameter then grows by this factor at least.
SMALL_MOVE = 3e-5  # After a move below this share of the target, the parameter grows until a move would reach it,
MOST_JUMP = 100.0  # by this factor at most.
EVERYONE_FROM = 3000.0  # From this parameter on, the minor accounts move in every round.
MAX_ROUNDS = 200
MAX_LOOSE_STEPS = 30  # A round that needs more has run ahead of its active sets,
SETBACK, MAX_SETBACKS = 0.1, 4  # so the parameter is multiplied by this instead, this many times at most.

TIE_STRENGTHS = (1e-6, 1e-8, 1e-10)  # In dollars of loss per dollar closed and unit of leverage. The first to certify.
TIE_DOMINANCE = 10.0  # Once the parameter times the strength reaches this, the proximal term is dropped.
LAST_ROUND_STEPS = (60, 100, 400)  # If the last round needs more, it is approached again,
SECOND_APPROACH = 0.1  # from where the parameter times the strength is this.
TIE_PRECISION = 1e-9  # Each target is met within this share of the whole target,
TIE_PRECISION_AT_WORST = 1e-7  # or all of them together within this, where rounding in the prices allows no better.

PROOF_PARAMETER = 300.0  # The rounds without the tie term begin here.
PROOF_RADIUS = 10.0  # The prices may then move this multiple of the strength, to make up for the term.
MAX_PROOF_PARAMETER = 1e7  # Beyond it, rounding in the prices moves positions by more than the tolerance.
PROOF_GROWTH = 3.3
LOOSE_PROOF = 0.1  # They put up with an excess that explains a dual residual of this share of the gap allowed.
WORTH_A_CERTIFICATE = 0.3  # One is computed when the dual residual is below this share of the gap allowed.
NEAR_ENOUGH = 0.1  # A point within this share of the gap allowed shows whether the tie term cost too much.
PROOF_PRECISION = 0.01  # Such a point meets each target within this share of the gap allowed.


class RoundsResult(NamedTuple):
    point: Certified
    ties_broken: bool


class ProximalPoint:
    """The state of one solve."""

    def __init__(self, subproblems: Subproblems, newton: DualNewton, parameter: float) -> None:
        self.subproblems, self.newton, self.problem = subproblems, newton, subproblems.problem
        self.parameter, self._notional = parameter, float(self.problem.target.sum())

    @property
    def must_stop(self) -> bool:
        return self.newton.out_of_time

    def certify(self, dollars: Floats) -> Certified:
        """What the present duals prove of these feasible dollars."""
        linear = self.subproblems.linearised(dollars, self.newton.prices)
        gap, prices = proven_gap(
            self.problem, dollars, slack=linear.slack, gradient=linear.gradient, prices=self.newton.prices
        )
        return Certified(dollars=dollars, prices=prices, gap=gap, removed=linear.removed)

    def _feasible_point(self) -> Floats:
        return self.problem.cleared(self.subproblems.dollars())

    def _begin_round(self, parameter: float, *, everyone: bool = True) -> DualEvaluation:
        newton = self.newton
        self.parameter = parameter
        self.subproblems.begin_round(parameter, everyone=everyone)
        return newton.evaluate(newton.duals)

    def _recentre(self, now: DualEvaluation, growth: float) -> None:
        """Move the centre, and move the duals to where the next subproblem would clear if no active set changed."""
        newton = self.newton
        radius = newton.region.of_prices
        np.maximum(radius / growth, RADIUS_PER_PARAMETER / (self.parameter * growth), out=radius)
        newton.duals = newton.duals + newton.direction(now, growth=growth)
        self.subproblems.recentre()

    def _growth(self, first: DualEvaluation, last: DualEvaluation, *, steps: int) -> float:
        """How much to weaken the proximal term, by how well the duals were predicted and how far the point moved."""
        noise = self.newton.noise
        miss = (first.infeasibility + noise) / (first.moved + noise)
        by_prediction = min(max(GROWTH * EXPECTED_MISS / miss, LEAST_GROWTH), MOST_GROWTH)
        if steps <= EASY_STEPS and last.infeasibility <= EASY_MISS * last.moved:
            by_prediction = max(by_prediction, EASY_GROWTH)
        by_movement = min(SMALL_MOVE * self._notional / (last.moved + noise), MOST_JUMP)
        return float(max(by_prediction, by_movement))

    def _approach(self, parameter: float, last_parameter: float) -> None:
        """Run loose rounds until the parameter has grown from the one to the other."""
        newton, setbacks = self.newton, 0
        for _ in range(MAX_ROUNDS):
            if parameter >= last_parameter or newton.out_of_time:
                return
            first = self._begin_round(parameter, everyone=parameter >= EVERYONE_FROM or setbacks > 0)
            steps_before = newton.steps
            last, solved = newton.solve(first, loosely=True, most_steps=MAX_LOOSE_STEPS)
            growth = self._growth(first, last, steps=newton.steps - steps_before)
            if not solved and setbacks < MAX_SETBACKS:
                growth, setbacks = SETBACK, setbacks + 1
            self._recentre(last, growth)
            parameter *= growth

    def follow_path(self, strength: float) -> bool:
        """Solve with the tie term at this strength. Returns whether the targets were met."""
        newton, notional, parameter = self.newton, self._notional, self.parameter
        self.subproblems.set_tie_strength(strength)
        for most_steps in LAST_ROUND_STEPS:
            self._approach(parameter, TIE_DOMINANCE / strength)
            last, met = newton.solve(self._begin_round(np.inf), within=TIE_PRECISION * notional, most_steps=most_steps)
            if met or newton.out_of_time or most_steps == LAST_ROUND_STEPS[-1]:
                break
            parameter = SECOND_APPROACH / strength
            np.maximum(newton.region.of_prices, RADIUS_PER_PARAMETER / parameter, out=newton.region.of_prices)
            self.subproblems.recentre()
        if met:
            newton.polish(last)
        self.parameter = PROOF_PARAMETER
        np.maximum(newton.region.of_prices, PROOF_RADIUS * strength, out=newton.region.of_prices)
        return met or last.infeasibility <= TIE_PRECISION_AT_WORST * notional

    def _is_proven(self, point: Certified, share: float = 1.0) -> bool:
        return point.gap <= share * self.problem.gap_allowed_for(point.removed)

    def prove(self, candidate: Floats | None) -> RoundsResult:
        """Run rounds without the tie term until their duals prove the candidate, or else prove their own point."""
        newton, parameter, allowed = self.newton, self.parameter, self.problem.allowed_gap
        self.subproblems.set_tie_strength(0.0)
        for _ in range(MAX_ROUNDS):
            now = self._begin_round(parameter)
            # The proximal term's gradient is by how much the duals miss optimality, so this estimates the gap.
            if now.moved / parameter > WORTH_A_CERTIFICATE * allowed:
                now, _ = newton.solve(
                    now,
                    within=LOOSE_PROOF * allowed * parameter / len(newton.target),
                    loosely=True,
                    most_steps=MAX_LOOSE_STEPS,
                )
            if self.must_stop:
                break
            growth = PROOF_GROWTH if parameter < MAX_PROOF_PARAMETER else 1.0
            if now.moved / parameter <= WORTH_A_CERTIFICATE * allowed:
                if candidate is not None and self._is_proven(chosen := self.certify(candidate)):
                    return RoundsResult(chosen, ties_broken=True)
                if self.must_stop:
                    break
                now, _ = newton.solve(now, within=PROOF_PRECISION * allowed / len(newton.target))
                own = self.certify(self._feasible_point())
                if self._is_proven(own, NEAR_ENOUGH):
                    if candidate is not None and self._is_proven(chosen := self.certify(candidate)):
                        return RoundsResult(chosen, ties_broken=True)
                    return RoundsResult(own, ties_broken=False)
                allowed = self.problem.gap_allowed_for(own.removed)
            self._recentre(now, growth)
            parameter *= growth
        return RoundsResult(self.certify(self._feasible_point()), ties_broken=False)

    def run(self, tie: TieTerm) -> RoundsResult:
        """The tie rule's choice at the first strength that costs too little loss to matter, or else any optimum."""
        if not tie.is_exact:
            return self.prove(None)
        for strength in TIE_STRENGTHS:
            met = self.follow_path(strength)
            self.subproblems.recentre()
            outcome = self.prove(self._feasible_point() if met else None)
            if outcome.ties_broken or self.must_stop or not self._is_proven(outcome.point):
                break
            self.subproblems.recentre()
        return outcome


def first_duals(subproblems: Subproblems, start: WarmStart) -> tuple[Floats, Floats, float]:
    """The prices to begin at, their trust radii, and the first proximal parameter."""
    problem = subproblems.problem
    if start.prices is not None:
        return start.prices, np.full(len(start.prices), FIRST_WARM_RADIUS), FIRST_WARM_PARAMETER
    in_part = (start.dollars > problem.data.low) & (start.dollars < problem.data.high)
    radius = FIRST_RADIUS + THIN_MARKET_RADIUS / np.maximum(problem.per_market(in_part.astype(float)), 1)
    return subproblems.starting_prices(), radius, FIRST_PARAMETER


def solve_structured(
    problem: Problem, tie: TieTerm, seconds: float = np.inf, start: WarmStart | None = None
) -> Optimum:
    """The least expected loss. `start` changes how soon the answer comes, not what it is."""
    began, start = clock(), start or WarmStart(dollars=tie.centre, prices=None)
    with progress.task("Solving"):
        subproblems = Subproblems(problem, start.dollars, tie)
        prices, radius, parameter = first_duals(subproblems, start)
        # Certifying takes about as long as setting up just did, and has to fit in the limit too.
        deadline = began + seconds - (clock() - began)
        newton = DualNewton(subproblems.respond, target=problem.target, duals=prices, radius=radius, deadline=deadline)
        if newton.out_of_time:  # Even one step and its certificate would overrun the limit.
            unproven = Certified(dollars=problem.cleared(start.dollars), prices=prices, gap=np.inf, removed=0.0)
            return conclude(problem, unproven, iterations=0, otherwise="time_limit")
        outcome = ProximalPoint(subproblems, newton, parameter).run(tie)
    stopped = "time_limit" if newton.out_of_time else "stalled"
    optimum = conclude(problem, outcome.point, iterations=newton.steps, otherwise=stopped)
    return replace(optimum, ties_broken=outcome.ties_broken)
