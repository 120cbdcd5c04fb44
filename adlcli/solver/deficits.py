"""The two passes over an account's scenarios that every kernel here is built from."""

from adlcli.core.arrays import Floats
from adlcli.jit.kernels import kernel_part, lanes, summed
from adlcli.solver.problem import Arrays


@kernel_part
def deficits_before(arrays: Arrays, account: int, deficit: Floats) -> None:
    """The account's deficit in each scenario with nothing closed. Four positions a turn spare loads and stores."""
    returns, coin, notional = arrays.returns, arrays.held_coin, arrays.held_notional
    equity, at, end = arrays.equity[account], arrays.held_from[account], arrays.held_to[account]
    row, held = returns[coin[at]], notional[at]
    for s in lanes(len(deficit)):
        deficit[s] = -equity - held * row[s]
    at += 1
    while at + 4 <= end:
        a, b, c, d = returns[coin[at]], returns[coin[at + 1]], returns[coin[at + 2]], returns[coin[at + 3]]
        of_a, of_b, of_c, of_d = notional[at], notional[at + 1], notional[at + 2], notional[at + 3]
        for s in lanes(len(deficit)):
            deficit[s] -= of_a * a[s] + of_b * b[s] + of_c * c[s] + of_d * d[s]
        at += 4
    for position in range(at, end):
        row, held = returns[coin[position]], notional[position]
        for s in lanes(len(deficit)):
            deficit[s] -= held * row[s]


@kernel_part
def add_closing(arrays: Arrays, account: int, dollars: Floats, deficit: Floats) -> None:
    """Add what closing `dollars` does to the account's deficits."""
    for j in range(arrays.start[account], arrays.start[account + 1]):
        slope, closed = arrays.slope[arrays.market[j]], dollars[j]
        if closed != 0:
            for s in lanes(len(deficit)):
                deficit[s] += closed * slope[s]


@kernel_part
def deficits_at(arrays: Arrays, account: int, dollars: Floats, deficit: Floats) -> None:
    deficits_before(arrays, account, deficit)
    add_closing(arrays, account, dollars, deficit)


@kernel_part
def weigh_slopes(arrays: Arrays, account: int, weight: Floats, gradient: Floats) -> None:
    """The gradient of the account's deficits, summed with these weights."""
    for j in range(arrays.start[account], arrays.start[account + 1]):
        slope, total = arrays.slope[arrays.market[j]], 0.0
        for s in lanes(len(weight)):
            total += summed(weight[s] * slope[s])
        gradient[j] = total
