"""A small quadratic programme: Newton's step for weights that have bounds, and a fixed total in each group."""

from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.jit.kernels import exact_kernel, kernel_part
from adlcli.solver.cholesky import eliminate, substitute
from adlcli.solver.deficits import integer

MAX_PIVOTS_PER_VARIABLE = 4  # An unfinished step still raises the dual, and the next one carries on.


class BoundedStep(NamedTuple):
    """Maximise slope . step - step' curvature step / 2, for low <= step <= high, with each group's sum at zero."""

    slope: Floats
    curvature: Floats
    low: Floats
    high: Floats
    group: Ints  # in rising order


@kernel_part
def _move_on_active_set(qp: BoundedStep, indices: Ints, work: Floats, system: Floats) -> None:
    """Fill in the move of the free variables to their optimum. In each group, a basic variable offsets the rest."""
    bound, basic, others, move, solution = indices[0], indices[1], indices[2], work[0], work[1]
    curvature, count = qp.curvature, integer(0)
    for group in range(qp.group[-1] + 1):
        basic[group] = -1
    for n in range(len(qp.slope)):
        move[n], chosen = 0.0, basic[qp.group[n]]
        if bound[n] == 0 and (chosen < 0 or curvature[n, n] < curvature[chosen, chosen]):
            basic[qp.group[n]] = n
    for n in range(len(qp.slope)):
        if bound[n] == 0 and basic[qp.group[n]] != n:
            others[count] = n
            count += 1
    for row in range(count):
        one, its_basic = others[row], basic[qp.group[others[row]]]
        system[row, count] = qp.slope[one] - qp.slope[its_basic]
        for column in range(row, count):
            other, chosen = others[column], basic[qp.group[others[column]]]
            own = curvature[one, other] - curvature[one, chosen]
            system[row, column] = own - (curvature[its_basic, other] - curvature[its_basic, chosen])
    eliminate(system, count, count)
    substitute(system, count, count, solution)
    for row in range(count):
        move[others[row]] = solution[row]
        move[basic[qp.group[others[row]]]] -= solution[row]


@exact_kernel
def _maximise(qp: BoundedStep, step: Floats, indices: Ints, work: Floats, system: Floats) -> None:
    """A primal active-set method. `bound` is -1 at the low bound, 1 at the high one, and 0 for a free variable."""
    size, slope, bound, basic, move = len(qp.slope), qp.slope, indices[0], indices[1], work[0]
    for n in range(1, size):
        if qp.group[n] == qp.group[n - 1]:
            bound[n] = 1 if qp.high[n] <= 0 else -1 if qp.low[n] >= 0 else 0
    for _ in range(MAX_PIVOTS_PER_VARIABLE * size):
        _move_on_active_set(qp, indices, work, system)
        length, blocking = 1.0, -1
        for n in range(size):
            room = (qp.high[n] if move[n] > 0 else qp.low[n]) - step[n]
            if abs(room) < length * abs(move[n]):
                length, blocking = max(room / move[n], 0.0), n
        for n in range(size if length > 0 else 0):
            if move[n] != 0:
                step[n] += length * move[n]
                for other in range(size):
                    slope[other] -= length * move[n] * qp.curvature[n, other]
        if blocking >= 0:
            bound[blocking] = 1 if move[blocking] > 0 else -1
            step[blocking] = qp.high[blocking] if move[blocking] > 0 else qp.low[blocking]
            continue
        most, released = 0.0, -1
        for n in range(size):
            gain = -bound[n] * (slope[n] - slope[basic[qp.group[n]]])
            if gain > most:
                most, released = gain, n
        if released < 0:
            return
        bound[released] = 0


def solve_bounded_step(qp: BoundedStep, step: Floats) -> None:
    """Fill in `step`, which must be zeros. Each group's first variable begins free. The slope is used up."""
    size = len(step)
    _maximise(qp, step, np.zeros((3, size), np.int64), np.empty((2, size)), np.empty((size, size + 1)))
