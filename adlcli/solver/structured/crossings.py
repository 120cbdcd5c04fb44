"""The hinges that an account's step would cross, in the order in which it meets them."""

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.jit.kernels import WORD, compiled_as, kernel_part, signs_lost
from adlcli.solver.deficits import integer
from adlcli.solver.structured.active_set import Scratch

MODULUS = 67  # A word's powers of two differ modulo this, so a table finds a bit's place.
_PLACE_OF_BIT = np.zeros(MODULUS, np.int64)
_PLACE_OF_BIT[[2**place % MODULUS for place in range(WORD)]] = np.arange(WORD)


@kernel_part
def _list_by_bits(work: Scratch, side: Ints, deficit: Floats, length: float, noise: float) -> int:
    """Few hinges cross, so a word of them is marked at once, and only its set bits are visited."""
    change, count, in_words = work.change, 0, len(side) - len(side) % WORD
    for first in range(0, in_words, WORD):
        bits = signs_lost(side, deficit, change, length, first)
        while bits:
            rest = bits & (bits - np.uint64(1))
            work.crossing[count] = s = first + _PLACE_OF_BIT[(bits - rest) % np.uint64(MODULUS)]
            count, bits = count + (side[s] * change[s] < -noise), rest
    for s in range(in_words, len(side)):
        work.crossing[count] = s
        count += ((deficit[s] + length * change[s] > 0) != (side[s] > 0)) & (side[s] * change[s] < -noise)
    return count


@compiled_as(_list_by_bits)
def list_crossings(work: Scratch, side: Ints, deficit: Floats, length: float, noise: float) -> int:
    """Put in `work.crossing` the hinges that this length of the step takes off their side. Returns how many."""
    change = work.change[: len(side)]
    crossed = np.flatnonzero(((deficit + length * change > 0) != (side > 0)) & (side * change < -noise))
    work.crossing[: len(crossed)] = crossed
    return len(crossed)


@kernel_part
def _sift(at: Floats, item: Ints, node: int, size: int) -> None:
    """Restore a min-heap on `at` below `node`."""
    moved_at, moved = at[node], item[node]
    while 2 * node + 1 < size:
        child = 2 * node + 1
        if child + 1 < size and at[child + 1] < at[child]:
            child += 1
        if at[child] >= moved_at:
            break
        at[node], item[node], node = at[child], item[child], child
    at[node], item[node] = moved_at, moved


@kernel_part
def order_crossings(work: Scratch, deficit: Floats, count: int) -> None:
    """Make a heap of the listed hinges, with the nearest first."""
    for n in range(count):
        s = work.crossing[n]
        work.crossing_at[n] = max(-deficit[s] / work.change[s], 0.0)
    for node in range(count // 2 - 1, -1, -1):
        _sift(work.crossing_at, work.crossing, node, count)


@kernel_part
def drop_nearest(work: Scratch, count: int) -> int:
    """Take the nearest hinge off the heap. Returns how many are left."""
    left = count - 1
    work.crossing_at[0], work.crossing[0] = work.crossing_at[left], work.crossing[left]
    _sift(work.crossing_at, work.crossing, integer(0), left)
    return left
