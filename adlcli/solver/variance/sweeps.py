"""Block coordinate descent: water-filling in one market at a time, with all other markets held still.

A few sweeps find nearly the right active set, above all in thin markets, where Newton's method sees too little.
"""

import numpy as np

from adlcli.core.arrays import Floats, Ints, offsets
from adlcli.jit.kernels import exact_kernel, exact_part, unsigned
from adlcli.solver.variance.programme import Iterate, Programme, Variables

MOST_SWEEPS = 40
SETTLED = 0.4  # changes of active set per free variable, in every market, below which Newton's method takes over
GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # Its fraction, in 64 bits, is the usual multiplier of a hash.


@exact_part
def add_dollars(n: int, step: float, variables: Variables) -> None:
    """Close `step` more of variable n, which changes the gains of all its account's variables."""
    variables.dollars[n] += step
    account, market, gain, curvature = variables.owner[n], variables.market, variables.gain, variables.curvature
    own = market[n]
    for other in range(variables.start[account], variables.start[account + 1]):
        gain[other] -= step * curvature[own, market[other]]


@exact_part
def _level(base: Floats, slope: Floats, room: Floats, size: int, wanted: float) -> float:
    """Find the level at which clip(base - slope * level, 0, room) sums to `wanted`. The arrays are used up.

    This is variable fixing: solve without the bounds, fix the side that is violated more, and repeat.
    """
    level = 0.0
    while size:
        bases, slopes = 0.0, 0.0
        for j in range(size):
            bases += base[j]
            slopes += slope[j]
        level = (bases - wanted) / slopes
        under, over = 0.0, 0.0
        for j in range(size):
            amount = base[j] - slope[j] * level
            under += -amount if amount < 0 else 0.0
            over += amount - room[j] if amount > room[j] else 0.0
        kept = 0
        for j in range(size):
            amount = base[j] - slope[j] * level
            empty, full = (amount < 0) & (under > over), (amount > room[j]) & (under <= over)
            wanted -= room[j] if full else 0.0
            base[kept], slope[kept], room[kept] = base[j], slope[j], room[j]
            kept += not (empty | full)
        size = kept if kept < size else 0
    return level


@exact_kernel
def _level_markets(
    order: Ints,
    target: Floats,
    by_market: Ints,
    market_start: Ints,
    variables: Variables,
    prices: Floats,
    counts: Ints,
    work: Floats,
) -> None:
    """`counts` gets, per market, its free variables and those that met or left a bound."""
    low, high, dollars, gain = variables.low, variables.high, variables.dollars, variables.gain
    base, slope, room = work[0], work[1], work[2]
    for this in order:
        members = by_market[market_start[this] : market_start[this + 1]]
        own, size, wanted = variables.curvature[this, this], 0, target[this]
        for n in members:
            base[size], slope[size] = own * (dollars[n] - low[n]) + gain[n], variables.equity[n]
            room[size] = own * (high[n] - low[n])
            wanted -= low[n]
            size += room[size] > 0
        level = _level(base, slope, room, size, own * wanted)
        prices[this] += level
        free, changed = 0, 0
        for n in members:
            gain[n] -= variables.equity[n] * level
            old, new = dollars[n], dollars[n] + gain[n] / own
            new = low[n] if new < low[n] else high[n] if new > high[n] else new
            if new != old:
                add_dollars(n, new - old, variables)
                dollars[n], is_free = new, low[n] < new < high[n]
                free += is_free
                changed += not (is_free and low[n] < old < high[n])
        counts[0, this], counts[1, this] = free, changed


class Sweeps:
    """Sweeps of one programme, each in a new order of the markets: under correlation a fixed order is far slower."""

    def __init__(self, programme: Programme) -> None:
        market = programme.problem.data.market
        sizes, by_market = np.bincount(market), np.argsort(market.astype(np.int16), kind="stable")
        self._markets = (programme.problem.target, unsigned(by_market), offsets(sizes))
        self._work = np.empty((3, sizes.max()))
        self._numbers, self._done = unsigned(np.arange(len(sizes))), 0

    def _next_order(self) -> Ints:
        """Sort the markets by a hash, since numpy's generators may change from one version to the next."""
        self._done += 1
        mixed = (self._numbers + np.uint64(self._done << 32)) * GOLDEN_RATIO
        return np.argsort((mixed ^ (mixed >> np.uint64(29))) * GOLDEN_RATIO)

    def run(self, point: Iterate) -> None:
        """Sweep until the active set has nearly stopped changing. The point then meets every target."""
        counts = np.zeros((2, len(point.prices)), np.int64)
        variables, (free, changed) = point.variables(), counts
        for _ in range(MOST_SWEEPS):
            _level_markets(self._next_order(), *self._markets, variables, point.prices, counts, self._work)
            if (changed <= SETTLED * free).all():
                return
