"""A maximum flow from accounts to markets through their positions, which treats like accounts alike.

There are few markets, so paths are searched among them: an arc from one to another is all the accounts that could
shift flow between the two, and each shifts the same share of what it could.
"""

from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints, sum_by

NOISE = 1e-12  # of the total


@dataclass(frozen=True, eq=False)
class Routed:
    flow: Floats  # per position
    oversupplied: Flags | None  # per market: those that together cannot pass on an excess. None if all demand is met


def route(*, owner: Ints, market: Ints, room: Floats, supply: Floats, demand: Floats) -> Routed:
    """`owner`, `market` and `room` are per position; `supply`, per account, has the same total as `demand`."""
    share = np.minimum(supply[owner] / sum_by(owner, room, len(supply))[owner], 1.0)
    flow = room * share
    excess = sum_by(market, flow, len(demand)) - demand

    # Only an account with several positions, neither all empty nor all full, has a choice.
    free = np.flatnonzero((share > 0) & (share < 1) & (np.bincount(owner)[owner] > 1))
    accounts, column = np.unique(owner[free], return_inverse=True)
    used, spare = np.zeros((2, len(demand), len(accounts)))
    used[market[free], column] = flow[free]
    spare[market[free], column] = room[free] - flow[free]

    noise, oversupplied = NOISE * float(demand.sum()), None
    while (excess > noise).any() and (excess < -noise).any():
        path, reached = _shortest_path(used, spare, sources=excess > noise, sinks=excess < -noise)
        if not path:
            oversupplied = reached
            break
        _shift_along(path, used, spare, excess)
    flow[free] = used[market[free], column]
    return Routed(flow=flow, oversupplied=oversupplied)


def _shortest_path(used: Floats, spare: Floats, *, sources: Flags, sinks: Flags) -> tuple[list[int], Flags]:
    """Return the markets from a source to a sink, if there is a path, and all those that the search reached."""
    reached, came_from = sources.copy(), dict[int, int]()
    waiting, has_spare = deque(np.flatnonzero(sources).tolist()), spare > 0
    while waiting:
        here = waiting.popleft()
        neighbours = (has_spare & (used[here] > 0)).any(axis=1)
        for there in np.flatnonzero(neighbours & ~reached).tolist():
            reached[there], came_from[there] = True, here
            waiting.append(there)
            if sinks[there]:
                path = [there]
                while path[-1] in came_from:
                    path.append(came_from[path[-1]])
                return path[::-1], reached
    return [], reached


def _shift_along(path: list[int], used: Floats, spare: Floats, excess: Floats) -> None:
    """Shift as much flow as the path can carry and its two ends want."""
    arcs = list(pairwise(path))
    could_shift = [np.minimum(used[here], spare[there]) for here, there in arcs]
    amount = min(excess[path[0]], -excess[path[-1]], *(each.sum() for each in could_shift))
    for (here, there), could in zip(arcs, could_shift, strict=True):
        shifted = could * (amount / could.sum())
        used[here] -= shifted
        spare[here] += shifted
        used[there] += shifted
        spare[there] -= shifted
    excess[path[0]] -= amount
    excess[path[-1]] += amount
