"""What the accounts do when the scenarios' weights change, and what that does to each scenario's loss."""

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.jit.kernels import kernel
from adlcli.solver.deficits import integer
from adlcli.solver.problem import ProblemData
from adlcli.solver.structured.account_solver import list_free
from adlcli.solver.structured.accounts import AccountSubproblems, Quadratic, proximal_push
from adlcli.solver.structured.active_set import OFF_A_VERTEX, ActiveSets, Scratch
from adlcli.solver.structured.factorisation import factorise, project


@kernel
def _reweight(data: ProblemData, active: ActiveSets, weight: Floats, changed: Ints) -> None:
    count = 0
    for s in range(len(weight)):
        changed[count] = s
        count += weight[s] != data.weight[s]
    for account in range(len(data.equity)):
        for n in range(count * active.at_risk[account]):
            s = changed[n]
            if active.side[account, s] == 0:
                active.status[account] = OFF_A_VERTEX
            elif active.side[account, s] > 0:
                slope, change = data.slope_by_scenario[s], weight[s] - data.weight[s]
                for j in range(np.uint32(data.start[account]), np.uint32(data.start[account + 1])):
                    shift = change * slope[np.uint32(data.market[j])]  # It acts like a change in the price.
                    active.gradient[j] += shift
                    active.lowest_price[j] -= shift
                    active.highest_price[j] -= shift
    for s in range(len(weight)):
        data.weight[s] = weight[s]


def reweight(accounts: AccountSubproblems, weight: Floats) -> None:
    """Give the scenarios these weights from the next response."""
    _reweight(accounts.data, accounts.active, weight, np.empty(len(weight), np.int64))


@kernel
def _add_weight_rows(
    data: ProblemData,
    active: ActiveSets,
    work: Scratch,
    quadratic: Quadratic,
    watched: Ints,
    with_drift: bool,
    pushes: Floats,
    counted: Ints,
    system: Floats,
) -> None:
    markets, proximal_weight, tie_weight = len(data.slope), quadratic.weights[0], quadratic.weights[1]
    for account in range(len(data.equity)):
        if active.status[account] != OFF_A_VERTEX or not active.at_risk[account] or not active.may_move[account]:
            continue
        count, first = 0, data.start[account]
        for place in range(len(watched)):
            counted[count] = place
            count += active.side[account, watched[place]] > 0
        if count == 0:
            continue
        for j in range(first, data.start[account + 1]):
            work.curvature[j - first] = (
                proximal_weight * quadratic.curvature[j] + tie_weight * quadratic.tie_curvature[j]
            )
        free = list_free(data, active, work, account)
        if free <= active.kinks[account]:
            continue
        factorise(data, active, work, account, free, integer(0))
        proximal_push(active, work, quadratic, free, active.kinks[account], work.step)
        for latest in range(count):
            column, push = markets + counted[latest], pushes[latest, :free]
            slope, drift = data.slope_by_scenario[watched[counted[latest]]], 0.0
            for n in range(free):
                push[n] = slope[np.uint32(work.free_market[n])] * work.root[n]
            project(work.basis, active.kinks[account], push, work.along)
            for n in range(free):
                system[np.uint32(work.free_market[n]), column] += push[n] * work.root[n]
                drift += push[n] * work.step[n]
            system[column, len(system)] += drift * with_drift
            for earlier in range(latest + 1):
                product, other = 0.0, pushes[earlier]
                for n in range(free):
                    product += push[n] * other[n]
                system[markets + counted[earlier], column] += product


def add_weight_rows(accounts: AccountSubproblems, watched: Ints, system: Floats, *, with_drift: bool) -> None:
    """Add the watched scenarios' part to the upper triangle of a Newton system, in which they follow the prices.

    An entry is the fall in a scenario's loss per unit rise in a price or a weight, on the present active sets. The
    drift is the rise in its loss if the proximal centre moved to the solutions, and goes to the right-hand side.
    """
    work = accounts.scratch[0]
    pushes, counted = np.empty((len(watched), len(work.free))), np.empty(len(watched) + 1, np.int64)
    _add_weight_rows(
        accounts.data, accounts.active, work, accounts.quadratic, watched, with_drift, pushes, counted, system
    )
