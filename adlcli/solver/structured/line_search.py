"""An account's exact line search: along its step, across any number of hinges, as far as lowers its objective."""

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.jit.kernels import kernel_part, lanes
from adlcli.solver.deficits import add_rows, hinge_rise, integer
from adlcli.solver.problem import ProblemData
from adlcli.solver.structured.active_set import DEPENDENT, ActiveSets, Scratch, set_side
from adlcli.solver.structured.crossings import drop_nearest, list_crossings, order_crossings

# A search stops at the bound of the free variable with some place, or else at one of these.
AT_THE_END, ON_THE_WAY = -1, -2
CHANGE_NOISE = 1e-12  # A deficit that changes by less than this share of the dollars moved crosses no hinge.
TOO_MANY_CROSSINGS = 3  # A step across more than this multiple of a few hinges is cut short, to spare ordering them.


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
    """Move the account along `work.step`, whose scaled length squared is `descent`. Returns where it stopped."""
    first, length, stop, noise = data.start[account], 1.0, AT_THE_END, 0.0
    for n in range(free):
        j, scaled = np.uint32(work.free[n]), work.step[n]
        work.step[n] = move = scaled * work.root[n] * (scaled * scaled > DEPENDENT * DEPENDENT * descent)
        up, down = data.high[j] - active.dollars[j], data.low[j] - active.dollars[j]
        if (length * move > up) | (length * move < down):
            length, stop = (up if move > 0 else down) / move, n
        noise += CHANGE_NOISE * abs(move)
    scenarios = len(deficit) if length > 0 else 0
    side, deficit, change = active.side[account, :scenarios], deficit[:scenarios], work.change[:scenarios]
    for each in lanes(len(change)):
        change[each] = 0.0
    add_rows(data.slope, work.free_market, work.step[:free], 1.0, change)

    crossings = 0
    for attempt in range(2):
        crossings = list_crossings(work, side, deficit, length, noise)
        if attempt or crossings <= TOO_MANY_CROSSINGS * few:
            break
        length, stop = length * few / crossings, ON_THE_WAY
    order_crossings(work, deficit, crossings)

    climb = 0.0  # The objective's slope at a length t is climb - descent * (1 - t).
    while crossings and work.crossing_at[0] <= length:
        at, s = work.crossing_at[0], work.crossing[0]
        if stop == AT_THE_END:
            stop = ON_THE_WAY
        climb += data.weight[s] * abs(change[s])
        held = climb >= descent * (1 - at)
        if held:
            slot = first + active.kinks[account]
            active.kink[slot], active.multiplier[slot] = s, data.weight[s] * (side[s] > 0)
            active.kinks[account] += 1
        set_side(data, active, account, s, integer(0 if held else -side[s]))
        if held:
            length, stop = at, ON_THE_WAY
            break
        if 1 - climb / descent < length:
            length, stop = 1 - climb / descent, ON_THE_WAY
        crossings = drop_nearest(work, crossings)

    loss_change = work.loss_change[:scenarios]
    if len(loss_change):
        for each in lanes(len(change)):
            loss_change[each] += hinge_rise(deficit[each], length * change[each])
    for each in lanes(len(change)):
        deficit[each] += length * change[each]
    for n in range(free):
        j, local, move = np.uint32(work.free[n]), np.uint32(work.free[n] - first), length * work.step[n]
        active.dollars[j] = min(max(active.dollars[j] + move, data.low[j]), data.high[j])
        work.linear[local] += move * work.curvature[local]
    if stop >= 0:
        stopped, upward = work.free[stop], work.step[stop] > 0
        active.bound[stopped], active.dollars[stopped] = (1, data.high[stopped]) if upward else (-1, data.low[stopped])
    return stop
