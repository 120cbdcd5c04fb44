"""The fast path, a primal-dual active-set method: guess which variables lie between their bounds, and solve for that.

A free variable that the step takes out of its box is fixed there, and a fixed one that would then gain by moving is
freed. When neither happens the point is optimal. The method can cycle, so its steps are few.
"""

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints
from adlcli.jit.kernels import clock, exact_kernel, unsigned
from adlcli.solver.variance.newton import NewtonSystem
from adlcli.solver.variance.programme import Iterate, Variables
from adlcli.solver.variance.sweeps import Sweeps, add_dollars

MOST_STEPS = 16
PRECISION = 1e-12  # of each market's target: a smaller move changes no active set


@exact_kernel
def _take_step(
    free: Ints, step: Floats, price_change: Floats, variables: Variables, least_gain: Floats, is_free: Flags
) -> None:
    """Move, mark the fixed variables that would then leave their bounds, and clip the free ones to their boxes."""
    market, equity, low, high = variables.market, variables.equity, variables.low, variables.high
    dollars, gain = variables.dollars, variables.gain
    for j in range(len(free)):
        add_dollars(free[j], step[j], variables)
    for n in range(len(gain)):
        net = 0.0 if is_free[n] else gain[n] - equity[n] * price_change[market[n]]  # A free one's is rounding.
        rises = (net > least_gain[market[n]]) & (dollars[n] < high[n])
        falls = (net < -least_gain[market[n]]) & (dollars[n] > low[n])
        gain[n], is_free[n] = net, rises | falls | ((low[n] < dollars[n]) & (dollars[n] < high[n]))
    for n in free:
        bound = low[n] if dollars[n] < low[n] else high[n]
        if not low[n] <= dollars[n] <= high[n]:
            add_dollars(n, bound - dollars[n], variables)
            dollars[n] = bound


def solve_by_active_sets(start: Iterate, sweeps: Sweeps, deadline: float) -> tuple[Iterate | None, int]:
    """Return the optimum, or None if it was not reached, and the number of Newton steps. `start` stays as it is."""
    point, programme, problem = start.copy(), start.programme, start.programme.problem
    noise = PRECISION * problem.target
    least_gain = noise * programme.least_curvature
    is_free, excess = point.between_bounds(), problem.excess(point.dollars)
    for steps in range(MOST_STEPS):
        if clock() >= deadline:
            return None, steps
        free, was_free = np.flatnonzero(is_free), is_free.copy()
        step, price_change = NewtonSystem(programme, free).step(point.gain[free], excess)
        unclipped = point.dollars[free] + step
        _take_step(unsigned(free), step, price_change, point.variables(), least_gain, is_free)
        point.prices += price_change
        excess = problem.excess(point.dollars)
        clipped = np.abs(unclipped - point.dollars[free]) > noise[problem.data.market[free]]
        if not (clipped.any() or (is_free > was_free).any() or (np.abs(excess) > noise).any()):
            if not point.correct_drift():
                return point, steps + 1
        elif _lacks_a_free_variable(problem.data.market[is_free], np.abs(excess) > noise):
            sweeps.run(point)
            is_free, excess = point.between_bounds(), problem.excess(point.dollars)
    return None, MOST_STEPS


def _lacks_a_free_variable(free_markets: Ints, misses_target: Flags) -> bool:
    """Whether some market misses its target, and has nothing that a Newton step could move."""
    return bool((misses_target & (np.bincount(free_markets, minlength=len(misses_target)) == 0)).any())
