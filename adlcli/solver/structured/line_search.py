"""An account's exact line search: along its step, across any number of hinges, as far as lowers its objective."""

from adlcli.core.arrays import Floats
from adlcli.jit.kernels import kernel_part, lanes
from adlcli.solver.deficits import add_rows, integer
from adlcli.solver.problem import ProblemData
from adlcli.solver.structured.active_set import DEPENDENT, ActiveSets, Scratch, set_side
from adlcli.solver.structured.crossings import drop_nearest, list_crossings, order_crossings

AT_THE_END, ON_THE_WAY = -1, -2  # where a search stops, if not at the bound of the free variable with some place


@kernel_part
def advance(
    data: ProblemData,
    active: ActiveSets,
    work: Scratch,
    account: int,
    deficit: Floats,
    free: int,
    descent: float,
    few: int,
) -> int:
    """Move the account, and return where it stopped. A step across many more than `few` hinges is cut short."""
    side, first = active.side[account, : len(deficit)], data.start[account]
    length, stop, noise = 1.0, AT_THE_END, 0.0
    for n in range(free):
        j = work.free[n]
        move = work.step[n] * work.root[n] if work.step[n] ** 2 > (0.01 * DEPENDENT) ** 2 * descent else 0.0
        work.step[n] = move
        room = (data.high[j] if move > 0 else data.low[j]) - active.dollars[j]
        if abs(room) < length * abs(move):
            length, stop = max(room / move, 0.0), n
        noise += 0.1 * DEPENDENT * abs(move)
    if length == 0:
        side = side[:0]
    change = work.change[: len(side)]
    for each in lanes(len(change)):
        change[each] = 0.0
    add_rows(data.slope, work.free_market, work.step[:free], 1.0, change)

    crossings = 0
    for attempt in range(2):
        crossings = list_crossings(work, side, deficit[: len(side)], length, noise)
        if attempt or crossings <= 3 * few:
            break
        length, stop = length * few / crossings, ON_THE_WAY
    order_crossings(work, deficit, crossings)

    climb = 0.0  # the objective's slope at a length t is  climb - descent * (1 - t)
    while crossings and work.crossing_at[0] <= length:
        at, s = work.crossing_at[0], work.crossing[0]
        if stop == AT_THE_END:
            stop = ON_THE_WAY
        climb += data.weight[s] * abs(change[s])
        held = climb >= descent * (1 - at)
        if held:
            slot = data.start[account] + active.kinks[account]
            active.kink[slot], active.multiplier[slot] = s, data.weight[s] * (side[s] > 0)
            active.kinks[account] += 1
        set_side(data, active, account, s, integer(0 if held else -side[s]))
        if held:
            length, stop = at, ON_THE_WAY
            break
        if 1 - climb / descent < length:
            length, stop = 1 - climb / descent, ON_THE_WAY
        crossings = drop_nearest(work, crossings)

    deficit = deficit[: len(change)]
    for each in lanes(len(change)):
        deficit[each] += length * change[each]
    for n in range(free):
        j = work.free[n]
        reached = min(max(active.dollars[j] + length * work.step[n], data.low[j]), data.high[j])
        work.linear[j - first] += length * work.step[n] * work.curvature[j - first]
        active.dollars[j] = reached
    if stop >= 0:
        j, upward = work.free[stop], work.step[stop] > 0
        active.bound[j], active.dollars[j] = (1, data.high[j]) if upward else (-1, data.low[j])
    return stop
