"""A trust radius for each dual, enforced by damping the Newton system's diagonal as Levenberg and Marquardt do."""

import numpy as np

from adlcli.core.arrays import Flags, Floats
from adlcli.jit.kernels import exact_kernel
from adlcli.solver.cholesky import eliminate, substitute

RIDGE = 1e-12  # This share of the Hessian's diagonal is added to it, against rounding.
HESSIAN_CREDIT = 0.75  # This share of a dual's own curvature counts towards the damping that its radius asks for.
LEAST_DAMPING = 0.3  # This share of that damping always stays, for the directions in which the Hessian is singular.
STILL_LARGE = 0.5  # A step that leaves this share of a dual's gradient, with either sign, changes its radius.
RADIUS_GROWTH = 2.5  # After a step that fell short, the radius is this multiple of the step.
RADIUS_SHRINKAGE = 0.5  # After a step that overshot, it is this multiple,
MOST_SHRINKAGE = 0.1  # but at least this share of what it was.
WORTH_SHRINKING = 0.8  # An overshoot below this share of the market's tolerance leaves the radius alone.
RADIUS_FLOOR = 0.5  # No price's radius is below this share of the median step, or it would pin the prices tied to it.
LEAST_RADIUS, MOST_RADIUS = 1e-15, 1e6


@exact_kernel
def damp_and_eliminate(system: Floats, markets: int, noise: Floats, radius: Floats) -> None:
    """Damp the system so that each step stays about within its radius, and eliminate the prices, which come first.

    `noise` is added to the size of each right-hand side, so that the damping is never zero.
    """
    size = len(system)
    for n in range(size):
        wanted, curvature = (abs(system[n, size]) + noise[n]) / radius[n], system[n, n]
        system[n, n] += RIDGE * curvature + max(wanted - HESSIAN_CREDIT * curvature, LEAST_DAMPING * wanted)
    eliminate(system, markets, size)


@exact_kernel
def solve_for_prices(system: Floats, markets: int, step: Floats) -> None:
    """After `damp_and_eliminate`, fill in the prices' part of the step, given the rest of it."""
    substitute(system, markets, len(system), step)


@exact_kernel
def _adjust(
    radius: Floats, just_overshot: Flags, size: Floats, before: Floats, after: Floats, tolerance: Floats, median: float
) -> None:
    for n in range(len(radius)):
        kept, large, is_price = after[n] * before[n], STILL_LARGE * before[n] * before[n], n < len(tolerance)
        if kept < -large and size[n] > 0 and (not is_price or abs(after[n]) > WORTH_SHRINKING * tolerance[n]):
            radius[n], just_overshot[n] = max(RADIUS_SHRINKAGE * size[n], MOST_SHRINKAGE * radius[n]), True
        elif kept > large and just_overshot[n]:
            just_overshot[n] = False
        elif kept > large:
            radius[n] = max(RADIUS_GROWTH * size[n], radius[n])
        radius[n] = min(max(radius[n], LEAST_RADIUS + RADIUS_FLOOR * median * is_price), MOST_RADIUS)


class TrustRegion:
    """How far each dual may move in one step. The first `markets` duals are the prices."""

    def __init__(self, radius: Floats, *, markets: int) -> None:
        self.radius, self._just_overshot = radius.copy(), np.zeros(len(radius), bool)
        self.of_prices = self.radius[:markets]

    def adjust(self, step: Floats, before: Floats, after: Floats, tolerance: Floats) -> None:
        """Given the gradients around a step, shrink the radius where it overshot, and grow it where it fell short.

        Just after an overshoot the answer is near, and growing again at once would circle a jump for ever.
        """
        size, markets = np.abs(step), len(self.of_prices)
        median = np.sort(size[:markets])[markets // 2]
        _adjust(self.radius, self._just_overshot, size, before, after, tolerance, median)

    def shrink_at_jumps(self, step: Floats, before: Floats, after: Floats, *, curvature: Floats) -> None:
        """A market without curvature that overshot has met a jump. Its old radius would spoil the next step too."""
        jumped = (after * before < -STILL_LARGE * before**2) & (curvature <= 0) & (step[: len(before)] != 0)
        self.of_prices[jumped] = RADIUS_SHRINKAGE * np.abs(step[: len(before)][jumped])
