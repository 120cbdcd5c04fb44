"""Small positive definite systems. LAPACK would wake its threads for each, which on a busy machine takes far longer."""

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.jit.kernels import kernel, kernel_part, lanes, summed

LEAST_PIVOT = 1e-14  # of the diagonal: less is rounding noise


@kernel_part
def _dot(one: Floats, other: Floats, length: int) -> float:
    total = 0.0
    for k in lanes(length):
        total += summed(one[k] * other[k])
    return total


@kernel_part
def factorise_in_place(matrix: Floats, size: int) -> None:
    """Reads and replaces the lower triangle."""
    for row in range(size):
        for column in range(row):
            known = _dot(matrix[row], matrix[column], column)
            matrix[row, column] = (matrix[row, column] - known) / matrix[column, column]
        diagonal = matrix[row, row]
        rest = diagonal - _dot(matrix[row], matrix[row], row)
        matrix[row, row] = np.sqrt(max(rest, LEAST_PIVOT * abs(diagonal) + 1e-300))


@kernel_part
def solve_in_place(factor: Floats, values: Floats, size: int) -> None:
    for row in range(size):
        values[row] = (values[row] - _dot(factor[row], values, row)) / factor[row, row]
    for row in range(size - 1, -1, -1):
        values[row] /= factor[row, row]
        solved, earlier = values[row], factor[row]
        for column in lanes(row):
            values[column] -= earlier[column] * solved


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
