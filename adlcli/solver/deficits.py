"""The two passes over an account's scenarios that every kernel here is built from."""

from adlcli.core.arrays import Floats
from adlcli.jit.kernels import kernel_part, lanes, summed
from adlcli.solver.problem import ProblemData


@kernel_part
def deficits_before(data: ProblemData, account: int, deficit: Floats) -> None:
    """The account's deficit in each scenario with nothing closed. Four positions a turn spare loads and stores."""
    returns, coin, notional = data.returns, data.held_coin, data.held_notional
    equity, at, end = data.equity[account], data.held_from[account], data.held_to[account]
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
def add_closing(data: ProblemData, account: int, dollars: Floats, deficit: Floats) -> None:
    """Add what closing `dollars` does to the account's deficits."""
    for j in range(data.start[account], data.start[account + 1]):
        slope, closed = data.slope[data.market[j]], dollars[j]
        if closed != 0:
            for s in lanes(len(deficit)):
                deficit[s] += closed * slope[s]


@kernel_part
def deficits_at(data: ProblemData, account: int, dollars: Floats, deficit: Floats) -> None:
    deficits_before(data, account, deficit)
    add_closing(data, account, dollars, deficit)


@kernel_part
def weigh_slopes(data: ProblemData, account: int, weight: Floats, gradient: Floats) -> None:
    """The gradient of the account's deficits, summed with these weights."""
    for j in range(data.start[account], data.start[account + 1]):
        slope, total = data.slope[data.market[j]], 0.0
        for s in lanes(len(weight)):
            total += summed(weight[s] * slope[s])
        gradient[j] = total
