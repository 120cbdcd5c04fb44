"""Where each account rests between two sets of prices, and the scratch space for moving it.

An account rests on a face of its loss: some variables are at a bound, and some hinges are held on their kink, at a
deficit of exactly zero. Only accounts of many positions keep their deficits: for the rest, computing them again is as
quick as fetching them from memory.
"""

from typing import Any, NamedTuple

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.jit.kernels import kernel_part
from adlcli.solver.problem import ProblemData

DEPENDENT = 1e-11  # relative size below which a direction counts as rounding noise
PADDING = 24  # unused entries that keep two threads' arrays off one cache line
MANY_POSITIONS = 6  # held or closable, from which deficits are worth keeping
KEPT_SHARE = 0.35  # of the accounts, the most that keep them, unless the positions themselves take more memory
integer: Any = np.int64  # numba would compile a helper again for each literal that it is called with


class ActiveSets(NamedTuple):
    """An account's kinks use its variables' slots, as it never has more of them."""

    dollars: Floats
    bound: Ints  # -1 at the low bound, 1 at the high one, 0 free
    side: Ints  # account x scenario: 1 where the hinge counts as positive, -1 as zero, 0 on its kink
    gradient: Floats  # per variable: of the hinges that count as positive
    kinks: Ints  # per account: how many
    kink: Ints  # the scenario
    multiplier: Floats  # of that kink, between 0 and its scenario's weight
    linear_seen: Floats  # per variable: price plus the spring's pull, when last solved
    radius: Floats  # per account: how far that may move before its vertex could change
    kept_row: Ints  # per account: its row in `kept_deficits`, or -1
    kept_deficits: Floats


class Proximal(NamedTuple):
    """Each variable pays (dollars - centre)^2 / (2 * reach)."""

    centre: Floats
    step_size: Floats


class Scratch(NamedTuple):
    free: Ints  # the free variables
    root: Floats  # square roots of their reach, which scale them
    step: Floats
    along: Floats
    basis: Floats  # orthonormal rows that span the kinks' scaled slopes
    triangle: Floats  # the R of that QR factorisation, transposed
    reduced_cost: Floats  # per variable of the account
    by_market: Floats
    deficit: Floats
    change: Floats  # of each deficit along the step
    crossing_at: Floats
    crossing: Ints
    due: Ints  # the accounts of a chunk that must be solved again


def _keeping_deficits(data: ProblemData) -> Ints:
    """The accounts with the most positions."""
    positions = data.held_to - data.held_from + np.diff(data.start)
    most = max(KEPT_SHARE * len(positions), 4 * positions.sum() / len(data.weight))
    at_least = np.cumsum(np.bincount(positions)[::-1])[::-1]  # per number of positions: the accounts with so many
    return np.flatnonzero(positions >= max(MANY_POSITIONS, np.count_nonzero(at_least > most)))


def new_active_sets(data: ProblemData) -> ActiveSets:
    """Not yet placed anywhere."""
    accounts, variables = len(data.equity), len(data.market)
    keeping, kept_row = _keeping_deficits(data), np.full(accounts, -1)
    kept_row[keeping] = np.arange(len(keeping))
    return ActiveSets(
        dollars=np.full(variables, np.nan),
        bound=np.zeros(variables, np.int8),
        side=np.empty((accounts, len(data.weight)), np.int8),
        gradient=np.zeros(variables),
        kinks=np.zeros(accounts, np.int64),
        kink=np.zeros(variables, np.int64),
        multiplier=np.zeros(variables),
        linear_seen=np.zeros(variables),
        radius=np.zeros(accounts),
        kept_row=kept_row,
        kept_deficits=np.empty((len(keeping), len(data.weight))),
    )


def new_scratch(data: ProblemData) -> Scratch:
    widest = int(np.diff(data.start).max(initial=0)) + PADDING
    scenarios = len(data.weight) + PADDING
    return Scratch(
        free=np.zeros(widest, np.int64),
        root=np.zeros(widest),
        step=np.zeros(widest),
        along=np.zeros(widest),
        basis=np.zeros((widest, widest)),
        triangle=np.zeros((widest, widest)),
        reduced_cost=np.zeros(widest),
        by_market=np.zeros((4, len(data.slope) + PADDING)),
        deficit=np.zeros(scenarios),
        change=np.zeros(scenarios),
        crossing_at=np.zeros(scenarios),
        crossing=np.zeros(scenarios, np.int64),
        due=np.empty(len(data.market) + 1, np.int64),
    )


@kernel_part
def set_side(data: ProblemData, active: ActiveSets, account: int, scenario: int, side: int) -> None:
    weight = data.weight[scenario] * (int(side > 0) - int(active.side[account, scenario] > 0))
    active.side[account, scenario] = side
    if weight != 0:
        slope = data.slope_by_scenario[scenario]
        for j in range(data.start[account], data.start[account + 1]):
            active.gradient[j] += weight * slope[np.uint32(data.market[j])]


@kernel_part
def leave_kink(data: ProblemData, active: ActiveSets, account: int, slot: int) -> None:
    scenario, last = active.kink[slot], data.start[account] + active.kinks[account] - 1
    positive = active.multiplier[slot] > data.weight[scenario] / 2
    set_side(data, active, account, scenario, integer(1 if positive else -1))
    for later in range(slot, last):
        active.kink[later], active.multiplier[later] = active.kink[later + 1], active.multiplier[later + 1]
    active.kinks[account] -= 1
