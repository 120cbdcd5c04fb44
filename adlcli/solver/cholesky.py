"""Small positive definite systems. LAPACK would wake its threads for each, which on a busy machine takes far longer.

A system of some size is the upper triangle of a matrix, with the right-hand side in the column after it.
"""

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.jit.kernels import kernel_part, lanes, summed

LEAST_PIVOT = 1e-14  # A pivot below this share of its diagonal entry is rounding noise, and is raised to it.
TINY = 1e-300  # This keeps the pivot of a row of zeros positive.


@kernel_part
def eliminate(system: Floats, pivots: int, size: int) -> None:
    """Replace the first rows with their Cholesky factor, which leaves the Schur complement's system in the others.

    Four earlier rows a turn spare loads and stores.
    """
    for row in range(size):
        rest, diagonal, earlier = system[row, row : size + 1], system[row, row], row if row < pivots else pivots
        for first in range(0, earlier, 4):
            second = first + (first + 1 < earlier)
            third = second + (second + 1 < earlier)
            fourth = third + (third + 1 < earlier)
            a, b, c, d = system[first, row:], system[second, row:], system[third, row:], system[fourth, row:]
            of_a, of_b, of_c, of_d = a[0], b[0] * (second > first), c[0] * (third > second), d[0] * (fourth > third)
            for n in lanes(len(rest)):
                rest[n] -= of_a * a[n] + of_b * b[n] + of_c * c[n] + of_d * d[n]
        if row < pivots:
            pivot = np.sqrt(max(rest[0], LEAST_PIVOT * abs(diagonal) + TINY))
            inverse = 1 / pivot
            for n in lanes(len(rest)):
                rest[n] *= inverse
            rest[0] = pivot


@kernel_part
def substitute(system: Floats, pivots: int, size: int, values: Floats) -> None:
    """After `eliminate`, fill in the first unknowns, given the values of the others."""
    for row in range(pivots - 1, -1, -1):
        total, later, known = 0.0, values[row + 1 : size], system[row, row + 1 : size]
        for n in lanes(len(later)):
            total += summed(known[n] * later[n])
        values[row] = (system[row, size] - total) / system[row, row]
