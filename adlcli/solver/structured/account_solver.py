"""One account's subproblem, solved exactly by a warm-started primal active-set method.

The account minimises its loss, plus the prices of what it closes, plus a diagonal quadratic, over its box. It steps to
the minimum that its active set allows, and leaves the bounds or the kink whose multipliers say so, until none does.
"""

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.jit.kernels import kernel_part
from adlcli.solver.deficits import deficits_at, integer
from adlcli.solver.problem import ProblemData
from adlcli.solver.structured.active_set import ActiveSets, Scratch, leave_kink
from adlcli.solver.structured.factorisation import (
    add_variable,
    back_substitute,
    drop_kink,
    drop_variable,
    factorise,
    project,
)
from adlcli.solver.structured.line_search import ON_THE_WAY, advance

DUAL_TOLERANCE = 1e-14  # A multiplier may be out of its range by this many dollars of loss per dollar closed.
ROUNDING = 1e-15  # Projecting a step may leave this share of it, though the kinks allow no move.
RELEASED_TOGETHER = 0.01  # A bound is left along with the worst one if it promises this share of that one's descent.
FREE_PER_KINK = 2  # With fewer free variables per kink than this, bounds are left one at a time.
FEW_CROSSINGS = 8  # The first line search crosses about this many hinges at most.
CROSSINGS_GROWTH = 4  # Each search that was cut short lets the next cross this many times more.
MAX_PIVOTS, MAX_PIVOTS_PER_VARIABLE = 80, 30  # Their sum ends a cycle on a degenerate vertex.
UNSETTLED = -1


@kernel_part
def _reduced_costs(data: ProblemData, active: ActiveSets, work: Scratch, account: int) -> None:
    """Fill in the objective's slope in each variable, with the kinks at their multipliers."""
    first, last = data.start[account], data.start[account + 1]
    market, gradient, reduced, linear = (
        data.market[first:last],
        active.gradient[first:last],
        work.reduced_cost,
        work.linear,
    )
    for n in range(len(market)):
        reduced[n] = gradient[n] + linear[n]
    end = first + active.kinks[account]
    for slot in range(first, end, 2):
        other = min(slot + 1, end - 1)
        a, b = data.slope_by_scenario[active.kink[slot]], data.slope_by_scenario[active.kink[other]]
        of_a, of_b = active.multiplier[slot], active.multiplier[other] * (other > slot)
        for n in range(len(market)):
            reduced[n] += of_a * a[np.uint32(market[n])] + of_b * b[np.uint32(market[n])]


@kernel_part
def _kink_margin(data: ProblemData, active: ActiveSets, slot: int) -> float:
    return min(active.multiplier[slot], data.weight[active.kink[slot]] - active.multiplier[slot])


@kernel_part
def _release(data: ProblemData, active: ActiveSets, work: Scratch, account: int, free: int, alone: bool) -> int:
    """Leave what holds the account back most. Returns how many variables are then free, or -1 if nothing does.

    Unless `alone`, other bounds that promise a similar descent are left at the same time.
    """
    first, last, kinks = data.start[account], data.start[account + 1], active.kinks[account]
    bound, descent, worst, kink = active.bound[first:last], work.spread, 0.0, -1
    for n in range(len(bound)):
        margin = -bound[n] * work.reduced_cost[n]
        descent[n] = 0.0
        if margin < -DUAL_TOLERANCE and data.low[first + n] < data.high[first + n]:
            descent[n] = margin * margin / work.curvature[n]
            worst = max(worst, descent[n])
    for row in range(kinks):
        margin = _kink_margin(data, active, first + row)
        if margin < -DUAL_TOLERANCE and (margin * work.triangle[row, row]) ** 2 > worst:
            worst, kink = (margin * work.triangle[row, row]) ** 2, row
    if kink >= 0:
        drop_kink(work, kinks, free, kink)
        leave_kink(data, active, account, first + kink)
        return free
    if worst == 0:
        return -1
    for n in range(len(bound)):
        if descent[n] >= (worst if alone else RELEASED_TOGETHER * worst):
            bound[n] = 0
            work.free[free], work.free_market[free] = first + n, data.market[first + n]
            work.root[free] = 1 / np.sqrt(work.curvature[n])
            add_variable(data, active, work, account, free)
            free += 1
    return free


@kernel_part
def set_price_ranges(data: ProblemData, active: ActiveSets, work: Scratch, account: int, prices: Floats) -> None:
    """For an account at a vertex, find a box of prices in which all its multipliers stay in range."""
    first, last, kinks = data.start[account], data.start[account + 1], active.kinks[account]
    market, bound, spread = data.market[first:last], active.bound[first:last], work.spread
    sensitivity, column = work.step[:kinks], work.along[:kinks]  # The first is each multiplier's, to the free prices.
    for row in range(kinks):
        sensitivity[row] = 0.0
    for n in range(kinks):
        for row in range(kinks):
            column[row] = work.basis[row, n] * work.root[n]
        back_substitute(work.triangle, column)
        for row in range(kinks):
            sensitivity[row] += abs(column[row])
    for n in range(len(market)):
        spread[n] = 0.0
    radius = np.inf if kinks else 0.0  # The free variables' prices may move this far.
    for row in range(kinks):
        radius = min(radius, _kink_margin(data, active, first + row) / sensitivity[row])
        slope = data.slope_by_scenario[active.kink[first + row]]
        for n in range(len(market)):
            spread[n] += sensitivity[row] * abs(slope[np.uint32(market[n])])
    for n in range(len(market) if kinks else 0):
        margin = -bound[n] * work.reduced_cost[n]
        if margin < radius * (1 + spread[n]) and bound[n] != 0 and data.low[first + n] < data.high[first + n]:
            radius = margin / (1 + spread[n])
    for n in range(len(market)):
        price, room = prices[np.uint32(market[n])], -bound[n] * work.reduced_cost[n] - radius * spread[n]
        if data.low[first + n] >= data.high[first + n]:
            room = np.inf
        active.lowest_price[first + n] = price - (radius if bound[n] == 0 else room if bound[n] < 0 else np.inf)
        active.highest_price[first + n] = price + (radius if bound[n] == 0 else room if bound[n] > 0 else np.inf)


@kernel_part
def list_free(data: ProblemData, active: ActiveSets, work: Scratch, account: int) -> int:
    """List the account's free variables, scaled by `work.curvature`. Returns how many there are."""
    first, last, free = data.start[account], data.start[account + 1], integer(0)
    bound = active.bound[first:last]
    for n in range(len(bound)):
        work.free[np.uint32(free)] = first + n
        free += bound[n] == 0
    for n in range(free):
        work.free_market[n] = data.market[np.uint32(work.free[n])]
        work.root[n] = 1 / np.sqrt(work.curvature[np.uint32(work.free[n] - first)])
    return free


@kernel_part
def solve_account(data: ProblemData, active: ActiveSets, work: Scratch, account: int) -> int:
    """Returns how many variables end free, with their factorisation left in `work`; or UNSETTLED.

    The caller fills in `work.linear` and `work.curvature`. An unsettled account carries on at the next call, and the
    certificate judges the result.
    """
    first, last = data.start[account], data.start[account + 1]
    free = list_free(data, active, work, account)
    factorised, few, row = integer(0), integer(FEW_CROSSINGS), active.kept_row[account]
    deficit = active.kept_deficits[row] if row >= 0 else work.deficit[: len(data.weight) * active.at_risk[account]]
    has_deficits = active.is_kept[account] or not active.at_risk[account]
    for _ in range(MAX_PIVOTS + MAX_PIVOTS_PER_VARIABLE * (last - first)):
        factorise(data, active, work, account, free, factorised)
        factorised = kinks = active.kinks[account]
        noise = 0.0
        for n in range(free):
            j = np.uint32(work.free[n])
            work.step[n] = -work.root[n] * (active.gradient[j] + work.linear[np.uint32(work.free[n] - first)])
            noise += (ROUNDING * work.step[n]) ** 2
        multiplier = active.multiplier[first : first + kinks]
        descent = project(work.basis, kinks, work.step[:free], multiplier)
        if free > kinks and descent > noise:
            if not has_deficits:
                deficits_at(data, account, active.dollars, deficit)
                has_deficits, active.is_kept[account] = True, row >= 0
            stop = advance(data, active, work, account, deficit, free, descent, few)
            if stop == ON_THE_WAY:
                if active.kinks[account] == kinks:
                    few = min(CROSSINGS_GROWTH * few, len(data.weight))
                continue
            if stop >= 0:
                factorised = drop_variable(work, kinks, free, stop)
                free -= 1
                continue
        back_substitute(work.triangle, multiplier)
        _reduced_costs(data, active, work, account)
        freed = _release(data, active, work, account, free, free < FREE_PER_KINK * kinks)
        if freed < 0:
            return free
        free, factorised = freed, active.kinks[account]
    return UNSETTLED
