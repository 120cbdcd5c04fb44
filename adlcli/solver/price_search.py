"""Newton's method on the shadow prices, for a crowd that is held by springs.

The dual is concave. The step is damped per market: thin markets move in jumps, deep ones smoothly.
"""

from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Flags, Floats
from adlcli.jit.kernels import clock, exact_kernel
from adlcli.solver.accounts import Response
from adlcli.solver.cholesky import solve_each
from adlcli.solver.crowd import Crowd

MOST_STEPS = 120  # of one search
ROUGH_STEPS = 12  # the first of a loose search, which make do with a rough sensitivity
MOST_RETREATS = 12  # of one step
FIRST_TRUST = 0.02
PRICE_NOISE = 4e-16  # dollars of loss per dollar closed: what rounding leaves of a gradient


class Reading(NamedTuple):
    """What the crowd does at some duals."""

    response: Response
    excess: Floats  # the dual's slope: per market, the dollars closed beyond the target


def overshot(excess: Floats, after: Floats) -> Flags:
    """The markets whose excess changed sign, and kept over half its size."""
    return after * excess < -0.5 * excess**2


@exact_kernel
def _adjust_trust(trust: Floats, turned: Flags, step: Floats, excess: Floats, after: Floats) -> None:
    """How far each price may move next: less where this step overshot, more where it fell short.

    Just after an overshoot the answer lies within reach, and trusting more again would circle a jump for ever.
    """
    for n in range(len(trust)):
        kept, half = after[n] * excess[n], 0.5 * excess[n] ** 2
        if kept < -half and step[n] != 0:
            trust[n], turned[n] = max(0.5 * abs(step[n]), 0.1 * trust[n]), True
        elif kept > half and turned[n]:
            turned[n] = False
        elif kept > half:
            trust[n] = max(2.3 * abs(step[n]), trust[n])
        trust[n] = min(max(trust[n], 1e-15), 1e6)


class PriceSearch:
    def __init__(self, crowd: Crowd, prices: Floats, deadline: float, trust: float = FIRST_TRUST) -> None:
        self.crowd, self.duals, self.deadline = crowd, prices.copy(), deadline
        self.trust = np.full(len(prices), trust)
        self._recent_sensitivity: Floats | None = None
        self.steps, self._rough_until = 0, 0
        self.target = crowd.problem.target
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

    def read(self, duals: Floats) -> Reading:
        self.steps += 1
        response = self.crowd.respond(duals, roughly=self._roughly)
        return Reading(response=response, excess=response.closed - self.target)

    def is_clear(self, now: Reading, within: Floats | None) -> bool:
        """Without `within`, whether the excess is small beside the round's movement, which the next round redoes."""
        moved = now.response.moved
        if within is None:
            within = 0.2 * moved + 0.25 * moved.sum() * self._typical_share
        noise = self.negligible + PRICE_NOISE * now.response.sensitivity.diagonal()
        return bool((np.abs(now.excess[: len(moved)]) <= noise + within).all())

    def damped_sensitivity(self, now: Reading) -> Floats:
        sensitivity, markets = now.response.sensitivity.copy(), len(self.target)
        if self._roughly:  # a long step passes many kinks, so the recent mean says more than the slope just here
            if self._recent_sensitivity is not None:
                sensitivity = (sensitivity + self._recent_sensitivity) / 2
            self._recent_sensitivity = sensitivity.copy()
        damping = (np.abs(now.excess[:markets]) + self.negligible) / self.trust[:markets]
        sensitivity.flat[:: markets + 1] = np.abs(sensitivity.diagonal()) * (1 + 1e-12) + damping
        return sensitivity

    def direction(self, now: Reading) -> Floats:
        return solve_each(self.damped_sensitivity(now), now.excess[None, :])[0]

    def clear_markets(self, within: Floats | None = None, most_steps: int = MOST_STEPS) -> bool:
        """Move the prices until the targets are met. Returns whether they are."""
        last_step = self.steps + most_steps
        self._recent_sensitivity, self._turned = None, np.zeros(len(self.trust), bool)
        self._rough_until = self.steps + ROUGH_STEPS if within is None else 0
        now = self.read(self.duals)
        while not self.is_clear(now, within):
            if self.steps >= last_step or self.out_of_time:
                return False
            now = self._step(now)
        return True

    def _step(self, now: Reading) -> Reading:
        step, markets = self.direction(now), len(self.target)
        for retreat in range(MOST_RETREATS + 1):
            then = self.read(self.duals + step)
            rise, rise_left = abs(float(step @ now.excess)), float(step @ then.excess)
            if rise_left >= -0.65 * rise or retreat == MOST_RETREATS or self.out_of_time:
                break
            # A market where no one is at the margin jumps. Left as trusting, it would spoil the next step too.
            no_one = now.response.sensitivity.diagonal() <= 0
            jumped = np.flatnonzero(overshot(now.excess, then.excess)[:markets] & no_one)
            self.trust[jumped] = 0.5 * np.abs(step[jumped])
            step *= max(rise / (rise - rise_left), 0.1)
        _adjust_trust(self.trust, self._turned, step, now.excess, then.excess)
        self.duals = self.duals + step
        return then
