"""What the accounts do when the scenarios' weights change, and what that does to each scenario's loss."""

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.jit.kernels import kernel
from adlcli.solver.accounts import Accounts
from adlcli.solver.faces import Faces, Scratch, integer
from adlcli.solver.factorisation import factorise, project
from adlcli.solver.problem import Arrays
from adlcli.solver.response import list_free


@kernel
def _reweigh(arrays: Arrays, faces: Faces, scenarios: Ints, change: Floats) -> None:
    for account in range(len(arrays.equity)):
        for n in range(len(scenarios)):
            side = faces.side[account, scenarios[n]]
            if side == 0:
                faces.radius[account] = 0.0
            elif side > 0:
                slope = arrays.slope_by_scenario[scenarios[n]]
                for j in range(arrays.start[account], arrays.start[account + 1]):
                    faces.gradient[j] += change[n] * slope[arrays.market[j]]
                    faces.pull_seen[j] -= change[n] * slope[arrays.market[j]]  # it counts like a change in price


def reweigh(accounts: Accounts, weight: Floats) -> None:
    arrays = accounts.arrays
    changed = np.flatnonzero(weight != arrays.weight)
    _reweigh(arrays, accounts.faces, changed, (weight - arrays.weight)[changed])
    arrays.weight[:] = weight


@kernel
def _couple(
    arrays: Arrays,
    faces: Faces,
    work: Scratch,
    reach: Floats,
    watched: Ints,
    pushes: Floats,
    counted: Ints,
    with_prices: Floats,
    with_weights: Floats,
) -> None:
    for account in range(len(arrays.equity)):
        if faces.radius[account] > 0:
            continue
        free = list_free(arrays, faces, work, account, reach)
        if free <= faces.kinks[account]:
            continue
        factorise(arrays, faces, work, account, free, integer(0))
        count = 0
        for row in range(len(watched)):
            if faces.side[account, watched[row]] <= 0:
                continue
            push, slope = pushes[count, :free], arrays.slope_by_scenario[watched[row]]
            for n in range(free):
                push[n] = slope[arrays.market[work.free[n]]] * work.root[n]
            project(work.basis, faces.kinks[account], push, work.along)
            for n in range(free):
                with_prices[row, arrays.market[work.free[n]]] += push[n] * work.root[n]
            counted[count] = row
            count += 1
            for earlier in range(count):
                product, other = 0.0, pushes[earlier]
                for n in range(free):
                    product += push[n] * other[n]
                with_weights[row, counted[earlier]] += product


def coupling(accounts: Accounts, reach: Floats, watched: Ints) -> tuple[Floats, Floats]:
    """The fall in each watched scenario's loss per unit rise in each price, and in each watched scenario's weight."""
    arrays, count, work = accounts.arrays, len(watched), accounts.scratch[0]
    with_prices, lower = np.zeros((count, len(arrays.slope))), np.zeros((count, count))
    pushes, counted = np.empty((count, len(work.free))), np.empty(count, np.int64)
    _couple(arrays, accounts.faces, work, reach, watched, pushes, counted, with_prices, lower)
    with_weights = lower + lower.T
    with_weights.flat[:: count + 1] /= 2
    return with_prices, with_weights
