"""The passes over an account's scenarios that every kernel here is built from."""

from typing import Any

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.jit.kernels import either, kernel_part, lanes, summed
from adlcli.solver.problem import ProblemData

integer: Any = np.int64  # numba would compile a helper again for each literal that it is called with.


@kernel_part
def _next_nonzero(factors: Floats, after: int) -> int:
    place = after + 1
    while place < len(factors) and factors[place] == 0:
        place += 1
    return place


@kernel_part
def add_rows(matrix: Floats, rows: Ints, factors: Floats, sign: float, total: Floats) -> None:
    """Add these rows to `total`, each times its factor and `sign`. Four rows a turn spare loads and stores."""
    count = len(factors)
    first = _next_nonzero(factors, integer(-1))
    while first < count:
        second = _next_nonzero(factors, first)
        a, of_a = matrix[rows[first]], sign * factors[first]
        if second >= count:
            for s in lanes(len(total)):
                total[s] += of_a * a[s]
            return
        third = _next_nonzero(factors, second)
        fourth = _next_nonzero(factors, third)
        b, of_b = matrix[rows[second]], sign * factors[second]
        c, of_c = (matrix[rows[third]], sign * factors[third]) if third < count else (a, 0.0)
        d, of_d = (matrix[rows[fourth]], sign * factors[fourth]) if fourth < count else (a, 0.0)
        for s in lanes(len(total)):
            total[s] += of_a * a[s] + of_b * b[s] + of_c * c[s] + of_d * d[s]
        first = _next_nonzero(factors, fourth)


@kernel_part
def deficits_before(data: ProblemData, account: int, deficit: Floats) -> None:
    """Fill in the account's deficit in each scenario with nothing closed."""
    first, last, equity = data.held_from[account], data.held_to[account], data.equity[account]
    for s in lanes(len(deficit)):
        deficit[s] = -equity
    add_rows(data.returns, data.held_coin[first:last], data.held_notional[first:last], -1.0, deficit)


@kernel_part
def add_closing(data: ProblemData, account: int, dollars: Floats, deficit: Floats) -> None:
    """Add what closing `dollars` does to the account's deficits."""
    first, last = data.start[account], data.start[account + 1]
    add_rows(data.slope, data.market[first:last], dollars[first:last], 1.0, deficit)


@kernel_part
def deficits_at(data: ProblemData, account: int, dollars: Floats, deficit: Floats) -> None:
    """Fill in the account's deficit in each scenario once `dollars` are closed."""
    deficits_before(data, account, deficit)
    add_closing(data, account, dollars, deficit)


@kernel_part
def weigh_slopes(data: ProblemData, account: int, weight: Floats, gradient: Floats) -> None:
    """Fill in the gradient of the account's deficits, summed with these weights. Two variables share each load."""
    last = data.start[account + 1] - 1
    for j in range(data.start[account], last + 1, 2):
        other = min(j + 1, last)
        a, b, of_a, of_b = data.slope[data.market[j]], data.slope[data.market[other]], 0.0, 0.0
        for s in lanes(len(weight)):
            of_a += summed(weight[s] * a[s])
            of_b += summed(weight[s] * b[s])
        gradient[j], gradient[other] = of_a, of_b


@kernel_part
def hinge_rise(deficit: Floats, change: Floats) -> Floats:
    """The rise in a hinge, computed without subtracting one large deficit from another."""
    rise = change + either(deficit < 0, deficit, 0.0)
    floor = either(deficit > 0, -deficit, 0.0)
    return either(rise > floor, rise, floor)
