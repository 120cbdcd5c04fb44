"""Each account's active set, which lasts from one set of prices to the next, and the scratch space for changing it.

An active set names the variables that are at a bound, and the hinges that are on their kink, at a deficit of exactly
zero. Only accounts of many positions keep their deficits: for the rest, computing them again is as quick as fetching
them from memory.
"""

from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints
from adlcli.jit.kernels import kernel_part
from adlcli.solver.deficits import integer
from adlcli.solver.problem import ProblemData

DEPENDENT = 1e-13  # A direction that is relatively smaller than this counts as rounding noise.
PADDING = 24  # These unused entries keep two threads' arrays off one cache line.
MANY_POSITIONS = 10  # From this many, held or closable, an account's deficits are worth keeping.
KEPT_SHARE = 0.25  # No more of the accounts keep them, unless the positions themselves take more memory.
NUMBERS_PER_POSITION = 4  # This is about what a position takes in the problem's data.

# An account's status says what would make its last answer out of date, besides a price that leaves its range.
AT_ITS_CENTRE = 0  # Only a change of its objective would.
OFF_ITS_CENTRE = 1  # So would moving the proximal centre.
OFF_A_VERTEX = 2  # Any change of prices would.


class ActiveSets(NamedTuple):
    """An account's kinks use its variables' slots, as it never has more of them."""

    dollars: Floats
    bound: Ints  # per variable: -1 at the low bound, 1 at the high one, 0 free
    side: Ints  # account x scenario: 1 where the hinge counts as positive, -1 as zero, 0 on its kink
    gradient: Floats  # per variable: of the hinges that count as positive
    kinks: Ints  # per account: how many
    kink: Ints  # per slot: the scenario
    multiplier: Floats  # per slot: of that kink, between 0 and its scenario's weight
    lowest_price: Floats  # per variable: the range of its price over which its account's vertex stays optimal
    highest_price: Floats
    status: Ints  # per account
    may_move: Flags  # per account: whether it takes part in this round
    at_risk: Flags  # per account: whether any scenario can ruin it; if none can, its hinges are never looked at
    kept_row: Ints  # per account: its row in `kept_deficits`, or -1
    is_kept: Flags  # per account: whether that row has been filled
    kept_deficits: Floats


class Scratch(NamedTuple):
    """One thread's space for the account that it is solving."""

    before: Floats  # per variable of the account: its dollars when the solve began
    linear: Floats  # per variable: the slope of all but the loss, which is the price and the quadratic terms
    curvature: Floats  # per variable: of the quadratic terms
    reduced_cost: Floats  # per variable
    spread: Floats  # per variable: how far the kinks' multipliers can move its reduced cost, per unit of price
    free: Ints  # the free variables
    free_market: Ints
    root: Floats  # per free variable: one over the square root of its curvature, which scales it
    step: Floats
    along: Floats
    basis: Floats  # orthonormal rows that span the kinks' scaled slopes
    triangle: Floats  # the R of that QR factorisation, transposed
    deficit: Floats
    change: Floats  # of each deficit along the step
    crossing_at: Floats
    crossing: Ints
    loss_change: Floats  # per scenario, since the chunk began; empty unless the losses are followed


def _keeping_deficits(data: ProblemData, at_risk: Flags) -> Ints:
    """The accounts with the most positions, as many as the memory allows."""
    positions = (data.held_to - data.held_from + np.diff(data.start)) * at_risk
    most = max(KEPT_SHARE * len(positions), NUMBERS_PER_POSITION * positions.sum() / len(data.weight))
    with_at_least = np.cumsum(np.bincount(positions)[::-1])[::-1]
    return np.flatnonzero(positions >= max(MANY_POSITIONS, np.count_nonzero(with_at_least > most)))


def new_active_sets(data: ProblemData, dollars: Floats, *, side: Ints, gradient: Floats, at_risk: Flags) -> ActiveSets:
    """Active sets at these dollars, without kinks. `side` and `gradient` are those of the loss's tangent there."""
    accounts, variables = len(data.equity), len(data.market)
    keeping, kept_row = _keeping_deficits(data, at_risk), np.full(accounts, -1)
    kept_row[keeping] = np.arange(len(keeping))
    at_low = dollars <= data.low
    return ActiveSets(
        dollars=dollars.copy(),
        bound=((dollars >= data.high) & ~at_low).astype(np.int8) - at_low,
        side=side,
        gradient=gradient,
        kinks=np.zeros(accounts, np.int64),
        kink=np.zeros(variables, np.int64),
        multiplier=np.zeros(variables),
        lowest_price=np.full(variables, -np.inf),
        highest_price=np.full(variables, np.inf),
        status=np.full(accounts, OFF_A_VERTEX, np.int8),
        may_move=np.ones(accounts, bool),
        at_risk=at_risk,
        kept_row=kept_row,
        is_kept=np.zeros(accounts, bool),
        kept_deficits=np.empty((len(keeping), len(data.weight))),
    )


def new_scratch(data: ProblemData, *, follow_losses: bool) -> Scratch:
    widest = int(np.diff(data.start).max(initial=0)) + PADDING
    scenarios = len(data.weight) + PADDING
    return Scratch(
        before=np.zeros(widest),
        linear=np.zeros(widest),
        curvature=np.zeros(widest),
        reduced_cost=np.zeros(widest),
        spread=np.zeros(widest),
        free=np.zeros(widest, np.int64),
        free_market=np.zeros(widest, np.int64),
        root=np.zeros(widest),
        step=np.zeros(widest),
        along=np.zeros(widest),
        basis=np.zeros((widest, widest)),
        triangle=np.zeros((widest, widest)),
        deficit=np.zeros(scenarios),
        change=np.zeros(scenarios),
        crossing_at=np.zeros(scenarios),
        crossing=np.zeros(scenarios, np.int64),
        loss_change=np.zeros(scenarios * follow_losses),
    )


@kernel_part
def set_side(data: ProblemData, active: ActiveSets, account: int, scenario: int, side: int) -> None:
    """Put a hinge on this side, and keep the gradient in step."""
    weight = data.weight[scenario] * (int(side > 0) - int(active.side[account, scenario] > 0))
    active.side[account, scenario] = side
    if weight != 0:
        first, last, slope = data.start[account], data.start[account + 1], data.slope_by_scenario[scenario]
        gradient, market = active.gradient[first:last], data.market[first:last]
        for n in range(len(market)):
            gradient[n] += weight * slope[np.uint32(market[n])]


@kernel_part
def leave_kink(data: ProblemData, active: ActiveSets, account: int, slot: int) -> None:
    """Take a hinge off its kink, to the side that its multiplier points to."""
    scenario, last = active.kink[slot], data.start[account] + active.kinks[account] - 1
    positive = active.multiplier[slot] > data.weight[scenario] / 2
    set_side(data, active, account, scenario, integer(1 if positive else -1))
    for later in range(slot, last):
        active.kink[later], active.multiplier[later] = active.kink[later + 1], active.multiplier[later + 1]
    active.kinks[account] -= 1
