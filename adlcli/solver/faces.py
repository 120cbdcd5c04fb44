"""Where each account rests between two sets of prices, and the scratch space for moving it.

An account rests on a face of its loss: some variables are at a bound, and some hinges are held on their kink, at a
deficit of exactly zero. Deficits are not stored: computing them again is quicker than fetching them from memory.
"""

from typing import Any, NamedTuple

import numpy as np

from adlcli.arrays import Floats, Ints
from adlcli.kernels import kernel_part
from adlcli.solver.problem import Arrays

DEPENDENT = 1e-11  # relative size below which a direction counts as rounding noise
PADDING = 24  # unused entries that keep two threads' arrays off one cache line
integer: Any = np.int64  # numba would compile a helper again for each literal that it is called with


class Faces(NamedTuple):
    """An account's kinks use its variables' slots, as it never has more of them."""

    dollars: Floats
    bound: Ints  # -1 at the low bound, 1 at the high one, 0 free
    side: Ints  # account x scenario: 1 where the hinge counts as positive, -1 as zero, 0 on its kink
    gradient: Floats  # per variable: of the hinges that count as positive
    kinks: Ints  # per account: how many
    kink: Ints  # the scenario
    multiplier: Floats  # of that kink, between 0 and its scenario's weight
    pull_seen: Floats  # per variable: price plus the spring's pull, when last solved
    radius: Floats  # per account: how far that may move before its vertex could change


class Springs(NamedTuple):
    """Each variable pays (dollars - centre)^2 / (2 * reach)."""

    centre: Floats
    reach: Floats


class Scratch(NamedTuple):
    free: Ints  # the free variables
    root: Floats  # square roots of their reach, which scale them
    step: Floats
    along: Floats
    basis: Floats  # orthonormal rows that span the kinks' scaled slopes
    triangle: Floats  # the R of that QR factorisation, transposed
    force: Floats  # per variable of the account
    by_market: Floats
    deficit: Floats
    change: Floats  # of each deficit along the step
    crosses: Ints  # per scenario, a byte: whether the step crosses its kink
    crosses_by_word: Ints  # the same memory, eight scenarios at a time
    crossing_at: Floats
    crossing: Ints
    due: Ints  # the accounts of a chunk that must be solved again


def new_faces(arrays: Arrays) -> Faces:
    """Not yet placed anywhere."""
    accounts, variables = len(arrays.equity), len(arrays.market)
    return Faces(
        dollars=np.full(variables, np.nan),
        bound=np.zeros(variables, np.int8),
        side=np.empty((accounts, len(arrays.weight)), np.int8),
        gradient=np.zeros(variables),
        kinks=np.zeros(accounts, np.int64),
        kink=np.zeros(variables, np.int64),
        multiplier=np.zeros(variables),
        pull_seen=np.zeros(variables),
        radius=np.zeros(accounts),
    )


def new_scratch(arrays: Arrays) -> Scratch:
    widest = int(np.diff(arrays.start).max(initial=0)) + PADDING
    scenarios = len(arrays.weight) + PADDING
    words = np.zeros(scenarios // 8 + PADDING, np.int64)
    return Scratch(
        free=np.zeros(widest, np.int64),
        root=np.zeros(widest),
        step=np.zeros(widest),
        along=np.zeros(widest),
        basis=np.zeros((widest, widest)),
        triangle=np.zeros((widest, widest)),
        force=np.zeros(widest),
        by_market=np.zeros((4, len(arrays.slope) + PADDING)),
        deficit=np.zeros(scenarios),
        change=np.zeros(scenarios),
        crosses=words.view(np.int8),
        crosses_by_word=words,
        crossing_at=np.zeros(scenarios),
        crossing=np.zeros(scenarios, np.int64),
        due=np.empty(len(arrays.market) + 1, np.int64),
    )


@kernel_part
def set_side(arrays: Arrays, faces: Faces, account: int, scenario: int, side: int) -> None:
    weight = arrays.weight[scenario] * (int(side > 0) - int(faces.side[account, scenario] > 0))
    faces.side[account, scenario] = side
    if weight != 0:
        slope = arrays.slope_by_scenario[scenario]
        for j in range(arrays.start[account], arrays.start[account + 1]):
            faces.gradient[j] += weight * slope[np.uint32(arrays.market[j])]


@kernel_part
def leave_kink(arrays: Arrays, faces: Faces, account: int, slot: int) -> None:
    scenario, last = faces.kink[slot], arrays.start[account] + faces.kinks[account] - 1
    positive = faces.multiplier[slot] > arrays.weight[scenario] / 2
    set_side(arrays, faces, account, scenario, integer(1 if positive else -1))
    for later in range(slot, last):
        faces.kink[later], faces.multiplier[later] = faces.kink[later + 1], faces.multiplier[later + 1]
    faces.kinks[account] -= 1
