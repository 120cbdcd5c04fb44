"""One account's exact best response to shadow prices, by a warm-started active-set method.

The account minimises  loss(y) + price . y + its springs  over its box. It steps to the minimum of its face, and leaves
a bound or a kink whose multiplier says so, until none does.
"""

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.jit.kernels import kernel_part
from adlcli.solver.deficits import deficits_at
from adlcli.solver.problem import ProblemData
from adlcli.solver.structured.active_set import ActiveSets, Proximal, Scratch, integer, leave_kink
from adlcli.solver.structured.factorisation import (
    add_variable,
    back_substitute,
    drop_kink,
    drop_variable,
    factorise,
    project,
)
from adlcli.solver.structured.line_search import ON_THE_WAY, advance

SLACK = 1e-14  # dollars of loss per dollar closed by which a multiplier may be off
ROUNDING = 1e-15  # of a step: what projecting it may leave, though the kinks allow no move
FEW_CROSSINGS = 8
UNSETTLED = -1


@kernel_part
def _linear_term(data: ProblemData, active: ActiveSets, prices: Floats, proximal: Proximal, j: int) -> float:
    return prices[np.uint32(data.market[j])] + (active.dollars[j] - proximal.centre[j]) / proximal.step_size[j]


@kernel_part
def _reduced_costs(
    data: ProblemData, active: ActiveSets, work: Scratch, account: int, prices: Floats, proximal: Proximal
) -> None:
    """The objective's slope in each variable, with the kinks at their multipliers. Only a bound holds it off zero."""
    first, last = data.start[account], data.start[account + 1]
    for j in range(first, last):
        active.linear_seen[j] = _linear_term(data, active, prices, proximal, j)
        work.reduced_cost[j - first] = active.gradient[j] + active.linear_seen[j]
    market = data.market[first:last]
    for slot in range(first, first + active.kinks[account]):
        multiplier, slope = active.multiplier[slot], data.slope_by_scenario[active.kink[slot]]
        for n in range(len(market)):
            work.reduced_cost[n] += multiplier * slope[np.uint32(market[n])]


@kernel_part
def _kink_margin(data: ProblemData, active: ActiveSets, slot: int) -> float:
    return min(active.multiplier[slot], data.weight[active.kink[slot]] - active.multiplier[slot])


@kernel_part
def _release(data: ProblemData, active: ActiveSets, work: Scratch, account: int, free: int, step_size: Floats) -> int:
    """Let go of what holds the account back most. Returns how many variables are then free, or -1 if nothing does."""
    first, kinks = data.start[account], active.kinks[account]
    worst, variable, kink = 0.0, -1, -1
    for j in range(first, data.start[account + 1]):
        margin = -active.bound[j] * work.reduced_cost[j - first]
        if margin < -SLACK and data.low[j] < data.high[j] and margin * margin * step_size[j] > worst:
            worst, variable = margin * margin * step_size[j], j
    for row in range(kinks):
        margin = _kink_margin(data, active, first + row)
        if margin < -SLACK and (margin * work.triangle[row, row]) ** 2 > worst:
            worst, kink = (margin * work.triangle[row, row]) ** 2, row
    if kink >= 0:
        drop_kink(work, kinks, free, kink)
        leave_kink(data, active, account, first + kink)
        return free
    if variable >= 0:
        active.bound[variable] = 0
        work.free[free], work.root[free] = variable, np.sqrt(step_size[variable])
        add_variable(data, active, work, account, free)
        return free + 1
    return -1


@kernel_part
def vertex_radius(data: ProblemData, active: ActiveSets, work: Scratch, account: int) -> float:
    """A change in every price below this leaves all of a vertex's multipliers in range."""
    first, kinks = data.start[account], active.kinks[account]
    hessian, column = work.step[:kinks], work.along[:kinks]
    for row in range(kinks):
        hessian[row] = 0.0
    for n in range(kinks):
        for row in range(kinks):
            column[row] = work.basis[row, n] * work.root[n]
        back_substitute(work.triangle, column)
        for row in range(kinks):
            hessian[row] += abs(column[row])
    radius = np.inf
    for row in range(kinks):
        radius = min(radius, _kink_margin(data, active, first + row) / hessian[row])
    for j in range(first, data.start[account + 1]):
        if active.bound[j] != 0 and data.low[j] < data.high[j]:
            spread = 1.0
            for row in range(kinks):
                spread += hessian[row] * abs(data.slope_by_scenario[active.kink[first + row], data.market[j]])
            radius = min(radius, -active.bound[j] * work.reduced_cost[j - first] / spread)
    return radius


@kernel_part
def list_free(data: ProblemData, active: ActiveSets, work: Scratch, account: int, step_size: Floats) -> int:
    free = integer(0)
    for j in range(data.start[account], data.start[account + 1]):
        if active.bound[j] == 0:
            work.free[free], work.root[free] = j, np.sqrt(step_size[j])
            free += 1
    return free


@kernel_part
def solve_account(
    data: ProblemData, active: ActiveSets, work: Scratch, account: int, prices: Floats, proximal: Proximal
) -> int:
    """Returns how many variables end free, with their factorisation left in `work`; or UNSETTLED."""
    first, last = data.start[account], data.start[account + 1]
    free = list_free(data, active, work, account, proximal.step_size)
    factorised, few = integer(0), integer(FEW_CROSSINGS)
    has_deficits = active.kept_row[account] >= 0
    deficit = active.kept_deficits[active.kept_row[account]] if has_deficits else work.deficit[: len(data.weight)]
    # The cap ends a cycle on a degenerate vertex. The next call carries on, and the certificate judges the result.
    for _ in range(80 + 30 * (last - first)):
        factorise(data, active, work, account, free, factorised)
        factorised = kinks = active.kinks[account]
        noise = 0.0
        for n in range(free):
            j = work.free[n]
            work.step[n] = -work.root[n] * (active.gradient[j] + _linear_term(data, active, prices, proximal, j))
            noise += (ROUNDING * work.step[n]) ** 2
        multiplier = active.multiplier[first : first + kinks]
        descent = project(work.basis, kinks, work.step[:free], multiplier)
        back_substitute(work.triangle, multiplier)
        if free > kinks and descent > noise:
            if not has_deficits:
                deficits_at(data, account, active.dollars, deficit)
                has_deficits = True
            stop = advance(data, active, work, account, deficit, free, descent, few)
            if stop == ON_THE_WAY:
                if active.kinks[account] == kinks:
                    few = min(4 * few, len(data.weight))
                continue
            if stop >= 0:
                factorised = drop_variable(work, kinks, free, stop)
                free -= 1
                continue
        _reduced_costs(data, active, work, account, prices, proximal)
        freed = _release(data, active, work, account, free, proximal.step_size)
        if freed < 0:
            return free
        free, factorised = freed, active.kinks[account]
    return UNSETTLED
