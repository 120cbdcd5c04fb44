"""What the accounts do when the scenarios' weights change, and what that does to each scenario's loss."""

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.jit.kernels import kernel
from adlcli.solver.problem import ProblemData
from adlcli.solver.structured.account_solver import list_free
from adlcli.solver.structured.accounts import AccountSubproblems
from adlcli.solver.structured.active_set import ActiveSets, Scratch, integer
from adlcli.solver.structured.factorisation import factorise, project


@kernel
def _reweight(data: ProblemData, active: ActiveSets, scenarios: Ints, change: Floats) -> None:
    for account in range(len(data.equity)):
        for n in range(len(scenarios)):
            side = active.side[account, scenarios[n]]
            if side == 0:
                active.radius[account] = 0.0
            elif side > 0:
                slope = data.slope_by_scenario[scenarios[n]]
                for j in range(data.start[account], data.start[account + 1]):
                    active.gradient[j] += change[n] * slope[data.market[j]]
                    active.linear_seen[j] -= change[n] * slope[data.market[j]]  # it counts like a change in price


def reweight(accounts: AccountSubproblems, weight: Floats) -> None:
    data = accounts.data
    changed = np.flatnonzero(weight != data.weight)
    _reweight(data, accounts.active, changed, (weight - data.weight)[changed])
    data.weight[:] = weight


@kernel
def _couple(
    data: ProblemData,
    active: ActiveSets,
    work: Scratch,
    step_size: Floats,
    watched: Ints,
    pushes: Floats,
    counted: Ints,
    with_prices: Floats,
    with_weights: Floats,
) -> None:
    for account in range(len(data.equity)):
        if active.radius[account] > 0:
            continue
        free = list_free(data, active, work, account, step_size)
        if free <= active.kinks[account]:
            continue
        factorise(data, active, work, account, free, integer(0))
        count = 0
        for row in range(len(watched)):
            if active.side[account, watched[row]] <= 0:
                continue
            push, slope = pushes[count, :free], data.slope_by_scenario[watched[row]]
            for n in range(free):
                push[n] = slope[data.market[work.free[n]]] * work.root[n]
            project(work.basis, active.kinks[account], push, work.along)
            for n in range(free):
                with_prices[row, data.market[work.free[n]]] += push[n] * work.root[n]
            counted[count] = row
            count += 1
            for earlier in range(count):
                product, other = 0.0, pushes[earlier]
                for n in range(free):
                    product += push[n] * other[n]
                with_weights[row, counted[earlier]] += product


def coupling(accounts: AccountSubproblems, step_size: Floats, watched: Ints) -> tuple[Floats, Floats]:
    """The fall in each watched scenario's loss per unit rise in each price, and in each watched scenario's weight."""
    data, count, work = accounts.data, len(watched), accounts.scratch[0]
    with_prices, lower = np.zeros((count, len(data.slope))), np.zeros((count, count))
    pushes, counted = np.empty((count, len(work.free))), np.empty(count, np.int64)
    _couple(data, accounts.active, work, step_size, watched, pushes, counted, with_prices, lower)
    with_weights = lower + lower.T
    with_weights.flat[:: count + 1] /= 2
    return with_prices, with_weights
