"""A semismooth Newton method on the dual of one proximal subproblem.

The dual is concave and piecewise quadratic. Its gradient is the excess of dollars closed over the targets. The step is
damped by a trust radius per market, because thin markets move in jumps and deep ones smoothly.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.jit.kernels import clock, exact_kernel
from adlcli.solver.structured.accounts import Response
from adlcli.solver.structured.trust_region import TrustRegion, damp_and_eliminate, solve_for_prices

# A loose solve ends when the excess is small beside the distance moved, which the next round would redo anyway.
LOOSE_TOTAL = 0.11  # The infeasibility may be this share of the total distance.
LOOSE_OWN = 0.4  # A market counts as clear with this share of its own distance,
LOOSE_TYPICAL = 0.005  # plus this share of the distance that is typical of its size.
LOOSE_UNCLEAR = 0.25  # This share of the markets need not be clear.
MAX_STEPS = 400
MAX_POLISH_STEPS = 6
POLISHED = 1e-12  # Polishing ends when each excess is below this share of its target,
POLISH_PROGRESS = 0.5  # or when a step leaves more than this share of the infeasibility.

NEGLIGIBLE = 1e-11  # An excess below this share of its target is rounding noise.
NEGLIGIBLE_OF_MEAN = 1e-12  # So is one below this share of the mean target.
PRICE_NOISE = 4e-16  # Rounding leaves this many dollars of loss per dollar closed of a gradient.

MAX_OVERSHOOT = 0.7  # A step is accepted if the dual's slope along it stays above minus this share of its first.
MAX_UNDERSHOOT = 0.9  # A shortened step must also bring that slope below this share.
MAX_BACKTRACKS = 12
INSIDE_BRACKET = 0.01  # A length from the Hessian is used if it lies this share of the bracket from both its ends.
LEAST_SECANT_SHARE = 0.2  # Otherwise the secant's is, kept this share from both ends.


class DualEvaluation(NamedTuple):
    """The subproblems' solutions at some duals, and the dual's gradient there."""

    response: Response
    gradient: Floats  # per dual
    excess: Floats  # per market: the dollars closed beyond the target, which are the gradient's first entries
    moved: float  # the total distance from the proximal centre
    misplaced: float  # how far the other duals, if there are any, are from optimal, in dollars closed
    infeasibility: float  # that, and the total excess


@exact_kernel
def _count_unclear(
    excess: Floats, response: Response, floor: Floats, own: float, moved: float, typical: Floats, tolerance: Floats
) -> tuple[float, int, int]:
    """Fill in each market's tolerance: its floor, rounding, and these shares of its own and the total distance moved.

    Returns the total for rounding, and how many markets miss their tolerance without those shares, and with them.
    """
    noise, unclear, loosely_unclear = 0.0, 0, 0
    for market in range(len(excess)):
        rounding, size = PRICE_NOISE * response.hessian[market, market], abs(excess[market])
        tolerance[market] = floor[market] + rounding + own * response.moved[market] + moved * typical[market]
        noise += rounding
        unclear += size > floor[market] + rounding
        loosely_unclear += size > tolerance[market]
    return noise, unclear, loosely_unclear


class DualNewton:
    """Moves the duals until the subproblems that `respond` solves meet the targets. `steps` counts the evaluations."""

    def __init__(
        self, respond: Callable[[Floats], Response], *, target: Floats, duals: Floats, radius: Floats, deadline: float
    ) -> None:
        self._respond, self.target, self.deadline = respond, target, deadline
        self.duals, self.region, self.steps = duals.copy(), TrustRegion(radius, markets=len(target)), 0
        self.negligible = NEGLIGIBLE * target + NEGLIGIBLE_OF_MEAN * target.mean()
        self.noise = float(self.negligible.sum())
        self._typical_share = LOOSE_TYPICAL * np.sqrt(target / target.sum() / len(target))

    @property
    def prices(self) -> Floats:
        return self.duals[: len(self.target)]

    @property
    def out_of_time(self) -> bool:
        return self.deadline < np.inf and clock() >= self.deadline

    def evaluate(self, duals: Floats) -> DualEvaluation:
        """Solve the subproblems at these duals."""
        self.steps += 1
        response = self._respond(duals)
        excess = response.closed - self.target
        moved, infeasibility = float(np.add.reduce(response.moved)), float(np.add.reduce(np.abs(excess)))
        return DualEvaluation(response, excess, excess, moved=moved, misplaced=0.0, infeasibility=infeasibility)

    def direction(self, now: DualEvaluation, *, growth: float | None = None) -> Floats:
        """Newton's step. With `growth`, it is for the next subproblem, whose parameter is that many times larger."""
        markets = len(self.target)
        system, step = np.empty((markets, markets + 1)), np.empty(markets)
        self.fill_price_rows(system, now, growth)
        damp_and_eliminate(system, markets, self.negligible, self.region.radius)
        solve_for_prices(system, markets, step)
        return step

    def fill_price_rows(self, system: Floats, now: DualEvaluation, growth: float | None) -> None:
        """Fill in the prices' block of the Newton system, and their right-hand side."""
        markets = len(self.target)
        system[:markets, :markets] = now.response.hessian
        system[:markets, -1] = now.excess if growth is None else now.response.drift + now.excess / growth

    def curvature_along(self, now: DualEvaluation, step: Floats) -> float:
        """Minus the dual's second derivative along this step."""
        return float(step @ now.response.hessian @ step)

    def solve(
        self, now: DualEvaluation, within: float = 0.0, *, loosely: bool = False, most_steps: int = MAX_STEPS
    ) -> tuple[DualEvaluation, bool]:
        """Step from `now`, the evaluation at the present duals. Returns the last one, and whether it is good enough.

        That means within so many dollars of each target, or `loosely` with an excess that is small beside the movement.
        """
        last_step, tolerance = (
            self.steps + most_steps,
            np.empty(len(self.target)),
        )
        floor, loose = within + self.negligible, float(loosely)
        while self.steps < last_step and not self.out_of_time:
            noise, unclear, loosely_unclear = _count_unclear(
                now.excess, now.response, floor, loose * LOOSE_OWN, loose * now.moved, self._typical_share, tolerance
            )
            if unclear == 0 and now.misplaced <= within + self.noise + noise:
                return now, True
            is_small = now.infeasibility <= LOOSE_TOTAL * now.moved
            if loosely and is_small and loosely_unclear <= LOOSE_UNCLEAR * len(tolerance):
                return now, True
            now = self._step(now, tolerance)
        return now, False

    def polish(self, now: DualEvaluation) -> None:
        """Take full steps from a solution until rounding stops them, so that whole lots do not depend on the path."""
        for _ in range(MAX_POLISH_STEPS):
            is_polished = (np.abs(now.excess) <= POLISHED * self.target).all() and now.misplaced <= self.noise
            if is_polished or self.out_of_time:
                return
            step = self.direction(now)
            then = self.evaluate(self.duals + step)
            if then.infeasibility > now.infeasibility:
                self.evaluate(self.duals)
                return
            self.duals = self.duals + step
            if then.infeasibility > POLISH_PROGRESS * now.infeasibility:
                return
            now = then

    def _step(self, now: DualEvaluation, tolerance: Floats) -> DualEvaluation:
        step = self.direction(now)
        then = self.evaluate(self.duals + step)
        if step @ then.gradient < -MAX_OVERSHOOT * abs(step @ now.gradient):
            self.region.shrink_at_jumps(step, now.excess, then.excess, curvature=now.response.hessian.diagonal())
            step, then = self._backtrack(step, now, then)
        self.region.adjust(step, now.gradient, then.gradient, tolerance)
        self.duals = self.duals + step
        return then

    def _backtrack(self, step: Floats, now: DualEvaluation, then: DualEvaluation) -> tuple[Floats, DualEvaluation]:
        """Search between the two for the dual's maximum along the step, by a safeguarded Newton method in the length.

        A secant alone would stop short of a steep piece again and again. This lands on it, so the next Hessian has it.
        """
        first_slope, slope = abs(float(step @ now.gradient)), float(step @ then.gradient)
        short, short_slope, long, long_slope, length = 0.0, first_slope, 1.0, slope, 1.0
        for _ in range(MAX_BACKTRACKS):
            curvature, margin = self.curvature_along(then, step), INSIDE_BRACKET * (long - short)
            length = length + slope / curvature if curvature > 0 else short
            if not short + margin < length < long - margin:
                share = short_slope / (short_slope - long_slope)
                length = short + (long - short) * min(max(share, LEAST_SECANT_SHARE), 1 - LEAST_SECANT_SHARE)
            then = self.evaluate(self.duals + length * step)
            slope = float(step @ then.gradient)
            if -MAX_OVERSHOOT * first_slope <= slope <= MAX_UNDERSHOOT * first_slope or self.out_of_time:
                break
            if slope < 0:
                long, long_slope = length, slope
            else:
                short, short_slope = length, slope
        return length * step, then
