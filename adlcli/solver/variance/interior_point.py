"""The safe path: Mehrotra's predictor-corrector method, for where active sets cycle, as under a singular covariance."""

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.jit.kernels import clock
from adlcli.solver.problem import Problem
from adlcli.solver.variance.newton import NewtonSystem
from adlcli.solver.variance.programme import Iterate, Programme

MOST_STEPS = 200
MOST_FACTOR_ENTRIES = 1 << 27
PRECISION = 1e-11  # of each market's target
TO_BOUNDARY = 0.995  # the share of the way to the nearest bound that a step may go
SIDES = np.array([[1.0], [-1.0]])  # how a dollar closed changes the slack to the lower bound, and to the upper


class _InteriorPoint:
    """Slacks and multipliers have a row for the lower bounds and one for the upper."""

    def __init__(self, programme: Programme) -> None:
        problem, data = programme.problem, programme.problem.data
        self.point = point = Iterate(programme, problem.pro_rata(), np.zeros(len(problem.target)))
        self._free = free = np.flatnonzero(point.between_bounds())
        self._bounds = np.stack([data.low[free], data.high[free]])
        self._slack = SIDES * (point.dollars[free] - self._bounds)
        # Weighting each bound by its box makes a thin market converge as fast as a deep one.
        width = self._slack.sum(axis=0)
        self._weight = programme.equity[free] * width
        size = np.abs(point.gain[free]) + programme.scale[data.market[free]] * width
        self._multiplier = (size / programme.equity[free]).max(initial=0) * self._weight / self._slack
        self._noise = PRECISION * problem.target[data.market[free]]
        self._least_curvature = programme.least_curvature[data.market[free]]

    def _pull(self) -> Floats:
        """Return the most that each variable could move, in dollars, if a bound let go of it."""
        return self._multiplier / self._least_curvature

    @property
    def has_converged(self) -> bool:
        """Whether each variable is either at a bound or free of it."""
        return bool((np.minimum(self._slack, self._pull()) <= self._noise).all())

    def _direction(self, system: NewtonSystem, products: Floats) -> tuple[Floats, Floats, Floats, float]:
        """Aim at these products of slack and multiplier. Returns the three steps, and how much of them is allowed."""
        point = self.point
        force = products / self._slack
        excess = point.programme.problem.excess(point.dollars)
        step, price_change = system.step(point.gain[self._free] + force[0] - force[1], excess)
        multiplier_step = force - self._multiplier * (1 + SIDES * step / self._slack)
        fastest_fall = -min((SIDES * step / self._slack).min(), (multiplier_step / self._multiplier).min())
        return step, price_change, multiplier_step, TO_BOUNDARY / max(fastest_fall, TO_BOUNDARY)

    def step(self) -> None:
        point, slack, multiplier = self.point, self._slack, self._multiplier
        system = NewtonSystem(point.programme, self._free, added=(multiplier / slack).sum(axis=0))
        step, _, multiplier_step, length = self._direction(system, np.zeros_like(slack))
        barrier = (slack * multiplier / self._weight).mean()
        predicted = ((slack + length * SIDES * step) * (multiplier + length * multiplier_step) / self._weight).mean()
        ratio = predicted / barrier
        # Mehrotra's rule cubes the ratio. A library's power function could differ between machines.
        products = barrier * ratio * ratio * ratio * self._weight - length * SIDES * step * multiplier_step
        step, price_change, multiplier_step, length = self._direction(system, products)
        point.move(self._free, length * step, length * price_change)
        self._slack, self._multiplier = slack + length * SIDES * step, multiplier + length * multiplier_step
        point.dollars[self._free] = self._from_nearest_bound(self._slack)
        point.correct_drift()

    def _from_nearest_bound(self, slack: Floats) -> Floats:
        return np.where(slack[0] <= slack[1], self._bounds[0] + slack[0], self._bounds[1] - slack[1])

    def snap_to_bounds(self) -> None:
        point, snapped = self.point, self._from_nearest_bound(np.where(self._slack < self._pull(), 0.0, self._slack))
        point.move(self._free, snapped - point.dollars[self._free], np.zeros(len(point.prices)))
        point.dollars[self._free] = snapped


def fits_in_memory(problem: Problem) -> bool:
    """Every variable is free on this path, so each account has a whole factor."""
    return bool((np.diff(problem.data.start) ** 2).sum() // 2 <= MOST_FACTOR_ENTRIES)


def solve_by_interior_point(programme: Programme, deadline: float) -> tuple[Iterate, int]:
    """Return a point at or very near the optimum, and the number of Newton steps."""
    path, steps = _InteriorPoint(programme), 0
    while steps < MOST_STEPS and not path.has_converged and clock() < deadline:
        path.step()
        steps += 1
    path.snap_to_bounds()
    return path.point, steps
