"""A small quadratic programme: Newton's step for weights that have bounds, and a fixed total in each group."""

from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.jit.kernels import exact_kernel, kernel_part
from adlcli.solver.cholesky import factorise_in_place, solve_in_place


class Programme(NamedTuple):
    """Maximise slope . step - step' curvature step / 2, for low <= step <= high, with each group's sum at zero."""

    slope: Floats
    curvature: Floats
    low: Floats
    high: Floats
    group: Ints  # in rising order


class _State(NamedTuple):
    step: Floats
    bound: Ints  # -1 at the low bound, 1 at the high one, 0 free
    pivot: Ints  # per group: the free variable that makes up for the others
    others: Ints
    move: Floats
    reduced: Floats
    factor: Floats


@kernel_part
def _move_on_face(qp: Programme, state: _State, slope: Floats) -> None:
    """The move of the free variables to their best point."""
    count = 0
    for group in range(len(state.pivot)):
        state.pivot[group] = -1
    for n in range(len(slope)):
        state.move[n], pivot = 0.0, state.pivot[qp.group[n]]
        if state.bound[n] == 0 and (pivot < 0 or qp.curvature[n, n] < qp.curvature[pivot, pivot]):
            state.pivot[qp.group[n]] = n
    for n in range(len(slope)):
        if state.bound[n] == 0 and state.pivot[qp.group[n]] != n:
            state.others[count] = n
            count += 1
    for row in range(count):
        one, its_pivot = state.others[row], state.pivot[qp.group[state.others[row]]]
        state.reduced[row] = slope[one] - slope[its_pivot]
        for column in range(row + 1):
            other, pivot = state.others[column], state.pivot[qp.group[state.others[column]]]
            state.factor[column, row] = (qp.curvature[one, other] - qp.curvature[one, pivot]) - (
                qp.curvature[its_pivot, other] - qp.curvature[its_pivot, pivot]
            )
    factorise_in_place(state.factor, count)
    solve_in_place(state.factor, state.reduced, count)
    for row in range(count):
        state.move[state.others[row]] = state.reduced[row]
        state.move[state.pivot[qp.group[state.others[row]]]] -= state.reduced[row]


@exact_kernel
def _maximise(qp: Programme, state: _State, slope: Floats) -> None:
    size = len(slope)
    for _ in range(4 * size):
        _move_on_face(qp, state, slope)
        length, blocking = 1.0, -1
        for n in range(size):
            room = (qp.high[n] if state.move[n] > 0 else qp.low[n]) - state.step[n]
            if abs(room) < length * abs(state.move[n]):
                length, blocking = max(room / state.move[n], 0.0), n
        for n in range(size if length > 0 else 0):
            if state.move[n] != 0:
                state.step[n] += length * state.move[n]
                for other in range(size):
                    slope[other] -= length * state.move[n] * qp.curvature[n, other]
        if blocking >= 0:
            state.bound[blocking] = 1 if state.move[blocking] > 0 else -1
            state.step[blocking] = qp.high[blocking] if state.move[blocking] > 0 else qp.low[blocking]
            continue
        most, released = 0.0, -1
        for n in range(size):
            gain = -state.bound[n] * (slope[n] - slope[state.pivot[qp.group[n]]])
            if gain > most:
                most, released = gain, n
        if released < 0:
            return
        state.bound[released] = 0


def bounded_step(qp: Programme, free: Ints) -> Floats:
    """Begins at zero with the variables at a bound held there, but for `free`, which has one of each group."""
    size = len(qp.slope)
    bound = (qp.high <= 0).astype(np.int64) - (qp.low >= 0)
    bound[free] = 0
    state = _State(
        step=np.zeros(size),
        bound=bound,
        pivot=np.zeros(qp.group[-1] + 1, np.int64),
        others=np.zeros(size, np.int64),
        move=np.zeros(size),
        reduced=np.zeros(size),
        factor=np.empty((size, size)),
    )
    _maximise(qp, state, qp.slope.copy())
    return state.step
