"""A semismooth Newton method on the dual of one proximal subproblem.

The dual is concave and piecewise quadratic. Its gradient is the excess of dollars closed over the targets. The step is
damped by a trust radius per market, because thin markets move in jumps and deep ones smoothly.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Flags, Floats
from adlcli.jit.kernels import clock
from adlcli.solver.cholesky import solve_each
from adlcli.solver.structured.accounts import Response

# A loose solve ends when the excess is small beside the distance moved, which the next round would redo anyway.
LOOSE_TOTAL = 0.13  # The total excess may be this share of the total distance.
LOOSE_OWN = 0.4  # A market counts as clear with this share of its own distance,
LOOSE_TYPICAL = 0.005  # plus this share of the distance that is typical of its size.
LOOSE_UNCLEAR = 0.7  # This share of the markets need not be clear.
MAX_LOOSE_STEPS = 60
MAX_TIGHT_STEPS = 400

NEGLIGIBLE = 1e-11  # An excess below this share of its target is rounding noise.
NEGLIGIBLE_OF_MEAN = 1e-12  # So is one below this share of the mean target.
PRICE_NOISE = 4e-16  # Rounding leaves this many dollars of loss per dollar closed of a gradient.

RIDGE = 1e-12  # This share of the Hessian's diagonal is added to it, against rounding.
HESSIAN_CREDIT = 0.75  # This share of a market's own curvature counts towards the damping that its radius asks for.
LEAST_DAMPING = 0.3  # This share of that damping always stays, for the directions in which the Hessian is singular.
STILL_LARGE = 0.5  # A step that leaves this share of a market's excess, with either sign, changes its radius.
RADIUS_GROWTH = 2.0  # After a step that fell short, the radius is this multiple of the step.
RADIUS_SHRINKAGE = 0.5  # After a step that overshot, it is this multiple,
MOST_SHRINKAGE = 0.1  # but at least this share of what it was.
WORTH_SHRINKING = 0.8  # An overshoot below this share of the tolerance leaves the radius alone.
RADIUS_FLOOR = 0.5  # No radius is below this share of the median step, or a cleared market would pin its neighbours.
LEAST_RADIUS, MOST_RADIUS = 1e-15, 1e6

MAX_OVERSHOOT = 0.7  # A step is accepted if the dual's slope along it stays above minus this share of its first.
MAX_UNDERSHOOT = 0.9  # A shortened step must also bring that slope below this share.
MAX_BACKTRACKS = 12
INSIDE_BRACKET = 0.01  # A length from the Hessian is used if it lies this share of the bracket from both its ends.
LEAST_SECANT_SHARE = 0.2  # Otherwise the secant's is, kept this share from both ends.


class DualEvaluation(NamedTuple):
    """The subproblems' solutions at some duals, and the dual's gradient there."""

    response: Response
    excess: Floats  # per dual: for a price, the dollars closed beyond the target


def _overshot(excess: Floats, after: Floats) -> Flags:
    """Mark the duals whose gradient changed sign and stayed large."""
    return after * excess < -STILL_LARGE * excess**2


def damping(excess: Floats, curvature: Floats, radius: Floats) -> Floats:
    """What to add to the Hessian's diagonal so that each dual's step stays about within its radius."""
    wanted = excess / radius
    return RIDGE * curvature + np.maximum(wanted - HESSIAN_CREDIT * curvature, LEAST_DAMPING * wanted)


class DualNewton:
    """Moves the duals until the subproblems that `respond` solves meet the targets. `steps` counts the evaluations."""

    def __init__(
        self, respond: Callable[[Floats], Response], *, target: Floats, prices: Floats, radius: Floats, deadline: float
    ) -> None:
        self._respond, self.target, self.deadline = respond, target, deadline
        self.duals, self.trust_radius, self.steps = prices.copy(), radius.copy(), 0
        self.negligible = NEGLIGIBLE * target + NEGLIGIBLE_OF_MEAN * target.mean()
        self._typical_share = np.sqrt(target / target.sum() / len(target))
        self._just_overshot = np.zeros(len(prices), bool)

    @property
    def prices(self) -> Floats:
        return self.duals[: len(self.target)]

    @property
    def out_of_time(self) -> bool:
        return clock() >= self.deadline

    def evaluate(self, duals: Floats) -> DualEvaluation:
        """Solve the subproblems at these duals."""
        self.steps += 1
        response = self._respond(duals)
        return DualEvaluation(response=response, excess=response.closed - self.target)

    def infeasibility(self, now: DualEvaluation) -> float:
        """The dollars by which the solutions miss the constraints that the duals price."""
        return float(np.abs(now.excess).sum())

    def tolerance(self, now: DualEvaluation, within: float | None) -> Floats:
        """Per dual, the gradient that counts as zero: `within` dollars, or in a loose solve a share of the movement."""
        moved = now.response.moved
        noise = self.negligible + PRICE_NOISE * now.response.hessian.diagonal()
        if within is not None:
            return noise + within
        return noise + LOOSE_OWN * moved + LOOSE_TYPICAL * moved.sum() * self._typical_share

    def unclear(self, now: DualEvaluation, tolerance: Floats) -> float:
        """The share of the markets that are outside their tolerance."""
        return np.count_nonzero(np.abs(now.excess) > tolerance) / len(tolerance)

    def damped_hessian(self, now: DualEvaluation, excess: Floats) -> Floats:
        hessian, markets = now.response.hessian.copy(), len(self.target)
        added = damping(np.abs(excess) + self.negligible, hessian.diagonal(), self.trust_radius[:markets])
        hessian.flat[:: markets + 1] += added
        return hessian

    def direction(self, now: DualEvaluation, *, growth: float | None = None) -> Floats:
        """Newton's step. With `growth`, it is for the next subproblem, whose parameter is that many times larger."""
        excess = now.excess if growth is None else now.response.drift + now.excess / growth
        return solve_each(self.damped_hessian(now, excess), excess[None, :])[0]

    def curvature_along(self, now: DualEvaluation, step: Floats) -> float:
        """Minus the dual's second derivative along this step."""
        return float(step @ now.response.hessian @ step)

    def solve(self, now: DualEvaluation, within: float | None = None) -> tuple[DualEvaluation, bool]:
        """Step from `now`, the evaluation at the present duals. Returns the last one, and whether it is good enough.

        That means within so many dollars of each target, or loosely if `within` is None.
        """
        last_step = self.steps + (MAX_LOOSE_STEPS if within is None else MAX_TIGHT_STEPS)
        while self.steps < last_step and not self.out_of_time:
            tolerance = self.tolerance(now, within)
            if self._is_solved(now, tolerance, loosely=within is None):
                return now, True
            now = self._step(now, tolerance)
        return now, False

    def _is_solved(self, now: DualEvaluation, tolerance: Floats, *, loosely: bool) -> bool:
        unclear = self.unclear(now, tolerance)
        if not loosely or unclear > LOOSE_UNCLEAR:
            return unclear == 0
        if self.infeasibility(now) <= LOOSE_TOTAL * now.response.moved.sum():
            return True
        return self.unclear(now, self.tolerance(now, within=0.0)) == 0

    def _step(self, now: DualEvaluation, tolerance: Floats) -> DualEvaluation:
        step = self.direction(now)
        then = self.evaluate(self.duals + step)
        if step @ then.excess < -MAX_OVERSHOOT * abs(step @ now.excess):
            # A market with no one at the margin has jumped. Its old radius would spoil the next step too.
            markets = len(self.target)
            jumped = _overshot(now.excess, then.excess)[:markets] & (now.response.hessian.diagonal() <= 0)
            self.trust_radius[:markets][jumped] = RADIUS_SHRINKAGE * np.abs(step[:markets][jumped])
            step, then = self._backtrack(step, now, then)
        self._adjust_radii(step, now.excess, then.excess, tolerance)
        self.duals = self.duals + step
        return then

    def _backtrack(self, step: Floats, now: DualEvaluation, then: DualEvaluation) -> tuple[Floats, DualEvaluation]:
        """Search between the two for the dual's maximum along the step, by a safeguarded Newton method in the length.

        A secant alone would stop short of a steep piece again and again. This lands on it, so the next Hessian has it.
        """
        first_slope, slope = abs(float(step @ now.excess)), float(step @ then.excess)
        short, short_slope, long, long_slope, length = 0.0, first_slope, 1.0, slope, 1.0
        for _ in range(MAX_BACKTRACKS):
            curvature, margin = self.curvature_along(then, step), INSIDE_BRACKET * (long - short)
            length = length + slope / curvature if curvature > 0 else short
            if not short + margin < length < long - margin:
                share = short_slope / (short_slope - long_slope)
                length = short + (long - short) * min(max(share, LEAST_SECANT_SHARE), 1 - LEAST_SECANT_SHARE)
            then = self.evaluate(self.duals + length * step)
            slope = float(step @ then.excess)
            if -MAX_OVERSHOOT * first_slope <= slope <= MAX_UNDERSHOOT * first_slope or self.out_of_time:
                break
            if slope < 0:
                long, long_slope = length, slope
            else:
                short, short_slope = length, slope
        return length * step, then

    def _adjust_radii(self, step: Floats, excess: Floats, after: Floats, tolerance: Floats) -> None:
        """Shrink the radius where the step overshot, and grow it where the step fell short.

        Just after an overshoot the answer is near, and growing again at once would circle a jump for ever.
        """
        size, radius = np.abs(step), self.trust_radius
        overshot = _overshot(excess, after) & (size > 0) & (np.abs(after) > WORTH_SHRINKING * tolerance)
        fell_short = after * excess > STILL_LARGE * excess**2
        np.maximum(radius, RADIUS_GROWTH * size, out=radius, where=fell_short & ~self._just_overshot)
        np.maximum(RADIUS_SHRINKAGE * size, MOST_SHRINKAGE * radius, out=radius, where=overshot)
        self._just_overshot = overshot | (self._just_overshot & ~fell_short)
        markets = len(self.target)
        floor = RADIUS_FLOOR * np.sort(size[:markets])[markets // 2]
        np.maximum(radius[:markets], floor, out=radius[:markets])
        np.minimum(np.maximum(radius, LEAST_RADIUS), MOST_RADIUS, out=radius)
