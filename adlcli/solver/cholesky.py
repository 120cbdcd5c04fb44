"""Small positive definite systems. LAPACK would wake its threads for each, which on a busy machine takes far longer."""

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.jit.kernels import kernel, kernel_part, lanes, summed

LEAST_PIVOT = 1e-14  # A pivot below this share of its diagonal entry is rounding noise, and is raised to it.
TINY = 1e-300  # This keeps the pivot of a row of zeros positive.


@kernel_part
def factorise_in_place(matrix: Floats, size: int) -> None:
    """Replace the upper triangle with U, where U'U is the matrix. Four earlier rows a turn spare loads and stores."""
    for row in range(size):
        rest, diagonal = matrix[row, row:size], matrix[row, row]
        for first in range(0, row, 4):
            second, third, fourth = min(first + 1, row - 1), min(first + 2, row - 1), min(first + 3, row - 1)
            a, b = matrix[first, row:size], matrix[second, row:size]
            c, d = matrix[third, row:size], matrix[fourth, row:size]
            of_a, of_b, of_c, of_d = a[0], b[0] * (second > first), c[0] * (third > second), d[0] * (fourth > third)
            for n in lanes(len(rest)):
                rest[n] -= of_a * a[n] + of_b * b[n] + of_c * c[n] + of_d * d[n]
        pivot = np.sqrt(max(rest[0], LEAST_PIVOT * abs(diagonal) + TINY))
        inverse = 1 / pivot
        for n in lanes(len(rest)):
            rest[n] *= inverse
        rest[0] = pivot


@kernel_part
def solve_in_place(factor: Floats, values: Floats, size: int) -> None:
    """Solve U'U x = values."""
    for row in range(size):
        values[row] /= factor[row, row]
        solved, later, known = values[row], values[row + 1 : size], factor[row, row + 1 : size]
        for n in lanes(len(later)):
            later[n] -= known[n] * solved
    for row in range(size - 1, -1, -1):
        total, later, known = 0.0, values[row + 1 : size], factor[row, row + 1 : size]
        for n in lanes(len(later)):
            total += summed(known[n] * later[n])
        values[row] = (values[row] - total) / factor[row, row]


@kernel
def _solve_rows(matrix: Floats, rows: Floats) -> None:
    factorise_in_place(matrix, len(matrix))
    for row in range(len(rows)):
        solve_in_place(matrix, rows[row], len(matrix))


def solve_each(matrix: Floats, rows: Floats) -> Floats:
    """A solution for each row of right-hand sides. The matrix is used up."""
    solutions = rows.copy()
    _solve_rows(matrix, solutions)
    return solutions
