"""One account's exact best response to shadow prices, by a warm-started active-set method.

The account minimises  loss(y) + price . y + its springs  over its box. It steps to the minimum of its face, and leaves
a bound or a kink whose multiplier says so, until none does.
"""

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.jit.kernels import kernel_part
from adlcli.solver.deficits import deficits_at
from adlcli.solver.faces import Faces, Scratch, Springs, integer, leave_kink
from adlcli.solver.factorisation import add_variable, back_substitute, drop_kink, drop_variable, factorise, project
from adlcli.solver.line_search import ON_THE_WAY, advance
from adlcli.solver.problem import Arrays

SLACK = 1e-14  # dollars of loss per dollar closed by which a multiplier may be off
ROUNDING = 1e-15  # of a step: what projecting it may leave, though the kinks allow no move
FEW_CROSSINGS = 8
UNSETTLED = -1


@kernel_part
def _pull(arrays: Arrays, faces: Faces, prices: Floats, springs: Springs, j: int) -> float:
    return prices[np.uint32(arrays.market[j])] + (faces.dollars[j] - springs.centre[j]) / springs.reach[j]


@kernel_part
def _net_forces(arrays: Arrays, faces: Faces, work: Scratch, account: int, prices: Floats, springs: Springs) -> None:
    """The objective's slope in each variable, with the kinks at their multipliers. Only a bound holds it off zero."""
    first, last = arrays.start[account], arrays.start[account + 1]
    for j in range(first, last):
        faces.pull_seen[j] = _pull(arrays, faces, prices, springs, j)
        work.force[j - first] = faces.gradient[j] + faces.pull_seen[j]
    market = arrays.market[first:last]
    for slot in range(first, first + faces.kinks[account]):
        multiplier, slope = faces.multiplier[slot], arrays.slope_by_scenario[faces.kink[slot]]
        for n in range(len(market)):
            work.force[n] += multiplier * slope[np.uint32(market[n])]


@kernel_part
def _kink_margin(arrays: Arrays, faces: Faces, slot: int) -> float:
    return min(faces.multiplier[slot], arrays.weight[faces.kink[slot]] - faces.multiplier[slot])


@kernel_part
def _release(arrays: Arrays, faces: Faces, work: Scratch, account: int, free: int, reach: Floats) -> int:
    """Let go of what holds the account back most. Returns how many variables are then free, or -1 if nothing does."""
    first, kinks = arrays.start[account], faces.kinks[account]
    worst, variable, kink = 0.0, -1, -1
    for j in range(first, arrays.start[account + 1]):
        margin = -faces.bound[j] * work.force[j - first]
        if margin < -SLACK and arrays.low[j] < arrays.high[j] and margin * margin * reach[j] > worst:
            worst, variable = margin * margin * reach[j], j
    for row in range(kinks):
        margin = _kink_margin(arrays, faces, first + row)
        if margin < -SLACK and (margin * work.triangle[row, row]) ** 2 > worst:
            worst, kink = (margin * work.triangle[row, row]) ** 2, row
    if kink >= 0:
        drop_kink(work, kinks, free, kink)
        leave_kink(arrays, faces, account, first + kink)
        return free
    if variable >= 0:
        faces.bound[variable] = 0
        work.free[free], work.root[free] = variable, np.sqrt(reach[variable])
        add_variable(arrays, faces, work, account, free)
        return free + 1
    return -1


@kernel_part
def vertex_radius(arrays: Arrays, faces: Faces, work: Scratch, account: int) -> float:
    """A change in every price below this leaves all of a vertex's multipliers in range."""
    first, kinks = arrays.start[account], faces.kinks[account]
    sensitivity, column = work.step[:kinks], work.along[:kinks]
    for row in range(kinks):
        sensitivity[row] = 0.0
    for n in range(kinks):
        for row in range(kinks):
            column[row] = work.basis[row, n] * work.root[n]
        back_substitute(work.triangle, column)
        for row in range(kinks):
            sensitivity[row] += abs(column[row])
    radius = np.inf
    for row in range(kinks):
        radius = min(radius, _kink_margin(arrays, faces, first + row) / sensitivity[row])
    for j in range(first, arrays.start[account + 1]):
        if faces.bound[j] != 0 and arrays.low[j] < arrays.high[j]:
            spread = 1.0
            for row in range(kinks):
                spread += sensitivity[row] * abs(arrays.slope_by_scenario[faces.kink[first + row], arrays.market[j]])
            radius = min(radius, -faces.bound[j] * work.force[j - first] / spread)
    return radius


@kernel_part
def list_free(arrays: Arrays, faces: Faces, work: Scratch, account: int, reach: Floats) -> int:
    free = integer(0)
    for j in range(arrays.start[account], arrays.start[account + 1]):
        if faces.bound[j] == 0:
            work.free[free], work.root[free] = j, np.sqrt(reach[j])
            free += 1
    return free


@kernel_part
def solve_account(arrays: Arrays, faces: Faces, work: Scratch, account: int, prices: Floats, springs: Springs) -> int:
    """Returns how many variables end free, with their factorisation left in `work`; or UNSETTLED."""
    first, last = arrays.start[account], arrays.start[account + 1]
    free = list_free(arrays, faces, work, account, springs.reach)
    factorised, few = integer(0), integer(FEW_CROSSINGS)
    has_deficits = faces.kept_row[account] >= 0
    deficit = faces.kept_deficits[faces.kept_row[account]] if has_deficits else work.deficit[: len(arrays.weight)]
    # The cap ends a cycle on a degenerate vertex. The next call carries on, and the certificate judges the result.
    for _ in range(80 + 30 * (last - first)):
        factorise(arrays, faces, work, account, free, factorised)
        factorised = kinks = faces.kinks[account]
        noise = 0.0
        for n in range(free):
            j = work.free[n]
            work.step[n] = -work.root[n] * (faces.gradient[j] + _pull(arrays, faces, prices, springs, j))
            noise += (ROUNDING * work.step[n]) ** 2
        multiplier = faces.multiplier[first : first + kinks]
        descent = project(work.basis, kinks, work.step[:free], multiplier)
        back_substitute(work.triangle, multiplier)
        if free > kinks and descent > noise:
            if not has_deficits:
                deficits_at(arrays, account, faces.dollars, deficit)
                has_deficits = True
            stop = advance(arrays, faces, work, account, deficit, free, descent, few)
            if stop == ON_THE_WAY:
                if faces.kinks[account] == kinks:
                    few = min(4 * few, len(arrays.weight))
                continue
            if stop >= 0:
                factorised = drop_variable(work, kinks, free, stop)
                free -= 1
                continue
        _net_forces(arrays, faces, work, account, prices, springs)
        freed = _release(arrays, faces, work, account, free, springs.reach)
        if freed < 0:
            return free
        free, factorised = freed, faces.kinks[account]
    return UNSETTLED
