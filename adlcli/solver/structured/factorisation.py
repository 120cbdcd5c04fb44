"""The QR factorisation of an account's kinks over its free variables, kept up to date as either set changes.

Each update is a sweep of plane rotations, and costs what projecting one vector does.
"""

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.jit.kernels import kernel_part
from adlcli.solver.problem import ProblemData
from adlcli.solver.structured.active_set import DEPENDENT, ActiveSets, Scratch, leave_kink

ENOUGH_LEFT = 0.01  # A projection that leaves this share of a squared length needs no second pass.
NEARLY_PINNED = 1e-8  # Below this squared distance of a variable from the kinks' span, an update would lose digits.


@kernel_part
def project(basis: Floats, rows: int, vector: Floats, along: Floats) -> float:
    """Remove from `vector` its parts `along` the first rows. Returns its squared length.

    Where most of the vector goes, what is left holds rounding errors, and a second pass removes those.
    """
    length = 0.0
    for n in range(len(vector)):
        length += vector[n] * vector[n]
    for row in range(rows):
        along[row] = 0.0
    for _ in range(2 if rows else 0):
        for row in range(rows):
            unit, dot = basis[row], 0.0
            for n in range(len(vector)):
                dot += unit[n] * vector[n]
            for n in range(len(vector)):
                vector[n] -= dot * unit[n]
            along[row] += dot
        before, length = length, 0.0
        for n in range(len(vector)):
            length += vector[n] * vector[n]
        if length > ENOUGH_LEFT * before:
            break
    return length


@kernel_part
def back_substitute(triangle: Floats, values: Floats) -> None:
    """Solve R x = values in place, which turns a gradient's parts along the basis into the kinks' multipliers."""
    for row in range(len(values) - 1, -1, -1):
        values[row] /= triangle[row, row]
        solved, column = values[row], triangle[row]
        for earlier in range(row):
            values[earlier] -= column[earlier] * solved


@kernel_part
def factorise(data: ProblemData, active: ActiveSets, work: Scratch, account: int, free: int, done: int) -> None:
    """Extend the factorisation from `done` kinks to all of them, dropping any that the others imply."""
    first = data.start[account]
    while done < active.kinks[account]:
        slope, row, before = data.slope_by_scenario[active.kink[first + done]], work.basis[done, :free], 0.0
        for n in range(free):
            row[n] = slope[np.uint32(work.free_market[n])] * work.root[n]
            before += row[n] * row[n]
        after = project(work.basis, done, row, work.triangle[done])
        if done >= free or after <= DEPENDENT * DEPENDENT * before:
            leave_kink(data, active, account, first + done)
            continue
        length = np.sqrt(after)
        work.triangle[done, done], inverse = length, 1 / length
        for n in range(free):
            row[n] *= inverse
        done += 1


@kernel_part
def _rotate(first: Floats, second: Floats, cosine: float, sine: float) -> None:
    for n in range(len(first)):
        first[n], second[n] = cosine * first[n] + sine * second[n], cosine * second[n] - sine * first[n]


@kernel_part
def _rotate_with_spare(work: Scratch, row: int, kinks: int, free: int, cosine: float, sine: float) -> None:
    """Turn a row of Q and of R against the spare ones: `basis[kinks]` and `along`."""
    _rotate(work.basis[row, :free], work.basis[kinks, :free], cosine, sine)
    for kink in range(row, kinks):
        kept, spare = work.triangle[kink, row], work.along[kink]
        work.triangle[kink, row], work.along[kink] = cosine * kept + sine * spare, cosine * spare - sine * kept


@kernel_part
def drop_variable(work: Scratch, kinks: int, free: int, place: int) -> int:
    """Take the free variable at `place` out. Returns how many kinks are still factorised."""
    spare = work.basis[kinks, :free]
    for n in range(free):
        spare[n] = 0.0
    spare[place] = 1.0
    distance = project(work.basis, kinks, spare, work.along)
    if distance < NEARLY_PINNED:
        kinks = 0
    inverse = 1 / np.sqrt(distance)
    for n in range(free if kinks else 0):
        spare[n] *= inverse
    for kink in range(kinks):
        work.along[kink] = 0.0
    for row in range(kinks - 1, -1, -1):
        length = np.sqrt(work.basis[row, place] ** 2 + spare[place] ** 2)
        _rotate_with_spare(work, row, kinks, free, spare[place] / length, -work.basis[row, place] / length)
        work.basis[row, place] = work.basis[row, free - 1]
    work.free[place], work.root[place] = work.free[free - 1], work.root[free - 1]
    work.free_market[place] = work.free_market[free - 1]
    return kinks


@kernel_part
def add_variable(data: ProblemData, active: ActiveSets, work: Scratch, account: int, free: int) -> None:
    """Take in the variable that has been put at the place `free`, after the others."""
    first, kinks, market = data.start[account], active.kinks[account], work.free_market[free]
    for n in range(free):
        work.basis[kinks, n] = 0.0
    work.basis[kinks, free] = 1.0
    for kink in range(kinks):
        work.basis[kink, free] = 0.0
        work.along[kink] = data.slope[market, active.kink[first + kink]] * work.root[free]
    for row in range(kinks):
        length = np.sqrt(work.triangle[row, row] ** 2 + work.along[row] ** 2)
        _rotate_with_spare(work, row, kinks, free + 1, work.triangle[row, row] / length, work.along[row] / length)


@kernel_part
def drop_kink(work: Scratch, kinks: int, free: int, gone: int) -> None:
    """Take out the kink numbered `gone`, of `kinks`."""
    triangle = work.triangle
    for kink in range(gone, kinks - 1):
        for row in range(kink + 2):
            triangle[kink, row] = triangle[kink + 1, row]
    for row in range(gone, kinks - 1):
        length = np.sqrt(triangle[row, row] ** 2 + triangle[row, row + 1] ** 2)
        cosine, sine = triangle[row, row] / length, triangle[row, row + 1] / length
        _rotate(work.basis[row, :free], work.basis[row + 1, :free], cosine, sine)
        for kink in range(row, kinks - 1):
            upper, lower = triangle[kink, row], triangle[kink, row + 1]
            triangle[kink, row], triangle[kink, row + 1] = cosine * upper + sine * lower, cosine * lower - sine * upper
