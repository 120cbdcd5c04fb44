"""Least variance over equity: sweeps, then active sets, and an interior-point method for where those cycle.

No step calls BLAS, reorders a sum or fuses a product with one, so the same input gives the same bits on any machine.
"""

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.jit.kernels import clock
from adlcli.solver.problem import Problem
from adlcli.solver.variance.active_set import solve_by_active_sets
from adlcli.solver.variance.certificate import LeastVariance, certify
from adlcli.solver.variance.interior_point import fits_in_memory, solve_by_interior_point
from adlcli.solver.variance.programme import Iterate, Programme
from adlcli.solver.variance.sweeps import Sweeps


def solve_variance(
    problem: Problem, covariance: Floats, *, start: Floats | None = None, seconds: float = np.inf
) -> LeastVariance:
    """Find the point of `problem`'s boxes that meets its targets and leaves the least variance over equity.

    `covariance` is of the book's coins, and its scale changes only the prices and the figures. `start` is dollars
    within the boxes, such as an earlier answer. It changes how soon the answer comes, and its last bits.
    """
    deadline = clock() + seconds
    programme = Programme(problem, covariance)
    sweeps = Sweeps(programme)
    point = Iterate(programme, problem.data.low if start is None else start, np.zeros(len(problem.target)))
    sweeps.run(point)
    best, steps = solve_by_active_sets(point, sweeps, deadline)
    if best is None and clock() < deadline and fits_in_memory(problem):
        point, path_steps = solve_by_interior_point(programme, deadline)
        best, last_steps = solve_by_active_sets(point, sweeps, deadline)
        steps += path_steps + last_steps
    best = best or point
    stopped = "time_limit" if clock() >= deadline else "stalled"
    return certify(programme, best.dollars, best.prices, iterations=steps, otherwise=stopped)
