"""Newton's method on the shadow prices, for a crowd that is held by springs.

The dual is concave. The step is damped per market: thin markets move in jumps, deep ones smoothly.
"""

from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Flags, Floats
from adlcli.jit.kernels import clock, exact_kernel
from adlcli.solver.cholesky import solve_each
from adlcli.solver.structured.accounts import Response
from adlcli.solver.structured.subproblems import Subproblems

MOST_STEPS = 120  # of one search
ROUGH_STEPS = 12  # the first of a loose search, which make do with a rough sensitivity
MAX_BACKTRACKS = 12  # of one step
FIRST_TRUST_RADIUS = 0.02
PRICE_NOISE = 4e-16  # dollars of loss per dollar closed: what rounding leaves of a gradient


class DualEvaluation(NamedTuple):
    """What the crowd does at some duals."""

    response: Response
    excess: Floats  # the dual's slope: per market, the dollars closed beyond the target


def overshot(excess: Floats, after: Floats) -> Flags:
    """The markets whose excess changed sign, and kept over half its size."""
    return after * excess < -0.5 * excess**2


@exact_kernel
def _adjust_trust_radius(trust_radius: Floats, turned: Flags, step: Floats, excess: Floats, after: Floats) -> None:
    """How far each price may move next: less where this step overshot, more where it fell short.

    Just after an overshoot the answer lies within reach, and trusting more again would circle a jump for ever.
    """
    for n in range(len(trust_radius)):
        kept, half = after[n] * excess[n], 0.5 * excess[n] ** 2
        if kept < -half and step[n] != 0:
            trust_radius[n], turned[n] = max(0.5 * abs(step[n]), 0.1 * trust_radius[n]), True
        elif kept > half and turned[n]:
            turned[n] = False
        elif kept > half:
            trust_radius[n] = max(2.3 * abs(step[n]), trust_radius[n])
        trust_radius[n] = min(max(trust_radius[n], 1e-15), 1e6)


class DualNewton:
    def __init__(
        self, subproblems: Subproblems, prices: Floats, deadline: float, trust_radius: float = FIRST_TRUST_RADIUS
    ) -> None:
        self.subproblems, self.duals, self.deadline = subproblems, prices.copy(), deadline
        self.trust_radius = np.full(len(prices), trust_radius)
        self._recent_hessian: Floats | None = None
        self.steps, self._rough_until = 0, 0
        self.target = subproblems.problem.target
        self.negligible = 1e-11 * self.target + 1e-12 * self.target.mean()
        self._typical_share = np.sqrt(self.target * self.target.mean()) / self.target.sum()

    @property
    def prices(self) -> Floats:
        return self.duals[: len(self.target)]

    @property
    def out_of_time(self) -> bool:
        return clock() >= self.deadline

    @property
    def _roughly(self) -> bool:
        return self.steps < self._rough_until

    def read(self, duals: Floats) -> DualEvaluation:
        self.steps += 1
        response = self.subproblems.respond(duals, roughly=self._roughly)
        return DualEvaluation(response=response, excess=response.closed - self.target)

    def is_clear(self, now: DualEvaluation, within: Floats | None) -> bool:
        """Without `within`, whether the excess is small beside the round's movement, which the next round redoes."""
        moved = now.response.moved
        if within is None:
            within = 0.2 * moved + 0.25 * moved.sum() * self._typical_share
        noise = self.negligible + PRICE_NOISE * now.response.hessian.diagonal()
        return bool((np.abs(now.excess[: len(moved)]) <= noise + within).all())

    def damped_hessian(self, now: DualEvaluation) -> Floats:
        hessian, markets = now.response.hessian.copy(), len(self.target)
        if self._roughly:  # a long step passes many kinks, so the recent mean says more than the slope just here
            if self._recent_hessian is not None:
                hessian = (hessian + self._recent_hessian) / 2
            self._recent_hessian = hessian.copy()
        damping = (np.abs(now.excess[:markets]) + self.negligible) / self.trust_radius[:markets]
        hessian.flat[:: markets + 1] = np.abs(hessian.diagonal()) * (1 + 1e-12) + damping
        return hessian

    def direction(self, now: DualEvaluation) -> Floats:
        return solve_each(self.damped_hessian(now), now.excess[None, :])[0]

    def clear_markets(self, within: Floats | None = None, most_steps: int = MOST_STEPS) -> bool:
        """Move the prices until the targets are met. Returns whether they are."""
        last_step = self.steps + most_steps
        self._recent_hessian, self._turned = None, np.zeros(len(self.trust_radius), bool)
        self._rough_until = self.steps + ROUGH_STEPS if within is None else 0
        now = self.read(self.duals)
        while not self.is_clear(now, within):
            if self.steps >= last_step or self.out_of_time:
                return False
            now = self._step(now)
        return True

    def _step(self, now: DualEvaluation) -> DualEvaluation:
        step, markets = self.direction(now), len(self.target)
        for backtrack in range(MAX_BACKTRACKS + 1):
            then = self.read(self.duals + step)
            rise, rise_left = abs(float(step @ now.excess)), float(step @ then.excess)
            if rise_left >= -0.65 * rise or backtrack == MAX_BACKTRACKS or self.out_of_time:
                break
            # A market where no one is at the margin jumps. Left as trusting, it would spoil the next step too.
            no_one = now.response.hessian.diagonal() <= 0
            jumped = np.flatnonzero(overshot(now.excess, then.excess)[:markets] & no_one)
            self.trust_radius[jumped] = 0.5 * np.abs(step[jumped])
            step *= max(rise / (rise - rise_left), 0.1)
        _adjust_trust_radius(self.trust_radius, self._turned, step, now.excess, then.excess)
        self.duals = self.duals + step
        return then
