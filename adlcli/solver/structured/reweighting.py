"""What the accounts do when the scenarios' weights change, and what that does to each scenario's loss."""

from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.jit.kernels import kernel
from adlcli.solver.deficits import integer
from adlcli.solver.problem import ProblemData
from adlcli.solver.structured.account_solver import list_free
from adlcli.solver.structured.accounts import AccountSubproblems, Quadratic, proximal_push
from adlcli.solver.structured.active_set import OFF_A_VERTEX, ActiveSets, Scratch
from adlcli.solver.structured.factorisation import factorise, project


class Coupling(NamedTuple):
    """The rows of minus the dual's Hessian for the weights of some scenarios, and those scenarios' drift."""

    with_prices: Floats  # scenario x market: the fall in its loss per unit rise in the price
    with_weights: Floats  # scenario x scenario: the same per unit rise in the other's weight
    drift: Floats  # the rise in its loss, on the same active sets, if the proximal centre moved to the solutions


@kernel
def _reweight(data: ProblemData, active: ActiveSets, scenarios: Ints, change: Floats) -> None:
    for account in range(len(data.equity)):
        for n in range(len(scenarios) * active.at_risk[account]):
            side = active.side[account, scenarios[n]]
            if side == 0:
                active.status[account] = OFF_A_VERTEX
            elif side > 0:
                slope = data.slope_by_scenario[scenarios[n]]
                for j in range(np.uint32(data.start[account]), np.uint32(data.start[account + 1])):
                    shift = change[n] * slope[np.uint32(data.market[j])]  # It acts like a change in the price.
                    active.gradient[j] += shift
                    active.lowest_price[j] -= shift
                    active.highest_price[j] -= shift


def reweight(accounts: AccountSubproblems, weight: Floats) -> None:
    """Give the scenarios these weights from the next response."""
    data = accounts.data
    change = weight - data.weight
    changed = change.nonzero()[0]
    if len(changed):
        _reweight(data, accounts.active, changed, change[changed])
        data.weight[:] = weight


@kernel
def _couple(
    data: ProblemData,
    active: ActiveSets,
    work: Scratch,
    quadratic: Quadratic,
    watched: Ints,
    pushes: Floats,
    counted: Ints,
    coupling: Coupling,
) -> None:
    """Only the lower triangle of `with_weights` is filled, with the diagonal at half its value."""
    proximal_weight, tie_weight = quadratic.weights[0], quadratic.weights[1]
    for account in range(len(data.equity)):
        if active.status[account] != OFF_A_VERTEX or not active.at_risk[account]:
            continue
        first = data.start[account]
        for j in range(first, data.start[account + 1]):
            work.curvature[j - first] = (
                proximal_weight * quadratic.curvature[j] + tie_weight * quadratic.tie_curvature[j]
            )
        free = list_free(data, active, work, account)
        if free <= active.kinks[account]:
            continue
        factorise(data, active, work, account, free, integer(0))
        proximal_push(active, work, quadratic, free, active.kinks[account], work.step)
        count = 0
        for row in range(len(watched)):
            if active.side[account, watched[row]] <= 0:
                continue
            push, slope = pushes[count, :free], data.slope_by_scenario[watched[row]]
            for n in range(free):
                push[n] = slope[np.uint32(work.free_market[n])] * work.root[n]
            project(work.basis, active.kinks[account], push, work.along)
            for n in range(free):
                coupling.with_prices[row, np.uint32(work.free_market[n])] += push[n] * work.root[n]
                coupling.drift[row] += push[n] * work.step[n]
            counted[count] = row
            count += 1
            for earlier in range(count):
                product, other = 0.0, pushes[earlier]
                for n in range(free):
                    product += push[n] * other[n]
                coupling.with_weights[row, counted[earlier]] += product if earlier < count - 1 else product / 2


def coupling(accounts: AccountSubproblems, watched: Ints) -> Coupling:
    """How the watched scenarios' losses respond, on the accounts' present active sets."""
    data, count, work = accounts.data, len(watched), accounts.scratch[0]
    sums = Coupling(
        with_prices=np.zeros((count, len(data.slope))), with_weights=np.zeros((count, count)), drift=np.zeros(count)
    )
    pushes, counted = np.empty((count, len(work.free))), np.empty(count, np.int64)
    _couple(data, accounts.active, work, accounts.quadratic, watched, pushes, counted, sums)
    return sums._replace(with_weights=sums.with_weights + sums.with_weights.T)
