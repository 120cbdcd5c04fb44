"""All the accounts that answer prices one by one: finding those that must move, and adding up what they close."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.jit.kernels import kernel, kernel_part, lanes, run_chunks
from adlcli.solver.certificate import HingeShares
from adlcli.solver.deficits import deficits_at, weigh_slopes
from adlcli.solver.faces import PADDING, Faces, Scratch, Springs, new_faces, new_scratch
from adlcli.solver.problem import Arrays, work_chunks
from adlcli.solver.response import UNSETTLED, solve_account, vertex_radius

WIDE = 12  # free variables from which whole rows of the sensitivity are quicker to update than single cells
ROUGHLY_FREE = 8  # free variables per kink, from which a rough sensitivity leaves the kinks out
WORTH_THREADS = 120_000  # variables solved in the last step, times scenarios


class Response(NamedTuple):
    closed: Floats  # per market, dollars
    moved: Floats  # per market: total distance from the springs' centres
    sensitivity: Floats  # market x market: fall in dollars closed per unit rise in price


@kernel_part
def _add_sensitivity(arrays: Arrays, work: Scratch, free: int, kinks: int, sensitivity: Floats) -> None:
    """An account off a vertex slides with the prices, in the directions that its kinks leave it."""
    for n in range(free):
        market = arrays.market[work.free[n]]
        sensitivity[market, market] += work.root[n] ** 2
    if free < WIDE:
        for kink in range(kinks):
            for n in range(free):
                row, share = sensitivity[arrays.market[work.free[n]]], work.basis[kink, n] * work.root[n]
                for other in range(free):
                    row[arrays.market[work.free[other]]] -= share * work.basis[kink, other] * work.root[other]
        return
    spread = work.by_market
    for group in range(0, kinks, 4):
        for kink in range(4):
            for market in range(len(arrays.slope)):
                spread[kink, market] = 0.0
            for n in range(free if group + kink < kinks else 0):
                spread[kink, arrays.market[work.free[n]]] = work.basis[group + kink, n] * work.root[n]
        a, b, c, d = spread[0], spread[1], spread[2], spread[3]
        for n in range(free):
            market = arrays.market[work.free[n]]
            row, of_a, of_b, of_c, of_d = sensitivity[market], a[market], b[market], c[market], d[market]
            for other in lanes(len(row)):
                row[other] -= of_a * a[other] + of_b * b[other] + of_c * c[other] + of_d * d[other]


@kernel
def _respond(
    arrays: Arrays,
    faces: Faces,
    work: Scratch,
    prices: Floats,
    springs: Springs,
    roughly: bool,
    edges: Ints,
    sums: Floats,
    first: int,
    stride: int,
) -> None:
    """A chunk's sums are its sensitivity, then a row each for dollars closed, dollars moved and variables solved."""
    markets = len(prices)
    for chunk in range(first, len(sums), stride):
        for row in range(markets + 3):
            for column in range(markets):
                sums[chunk, row, column] = 0.0
        begin, end = arrays.start[edges[chunk]], arrays.start[edges[chunk + 1]]
        market, owner, seen = arrays.market[begin:end], arrays.owner[begin:end], faces.pull_seen[begin:end]
        dollars, centre, reach = faces.dollars[begin:end], springs.centre[begin:end], springs.reach[begin:end]
        # Most accounts stay where they are, so finding the others is a flat loop without a branch.
        due, radius, count, latest = work.due, faces.radius, 0, -1
        for j in range(len(market)):
            shift = prices[np.uint32(market[j])] + (dollars[j] - centre[j]) / reach[j] - seen[j]
            due[count] = owner[j]
            count += abs(shift) >= radius[np.uint32(owner[j])]
        for n in range(count):
            if due[n] == latest:
                continue
            latest = due[n]
            free = solve_account(arrays, faces, work, latest, prices, springs)
            radius[latest] = 0.0
            if free == faces.kinks[latest]:
                radius[latest] = vertex_radius(arrays, faces, work, latest)
            elif free != UNSETTLED:
                ignored = roughly and free >= ROUGHLY_FREE * faces.kinks[latest]
                _add_sensitivity(arrays, work, free, faces.kinks[latest] * (not ignored), sums[chunk])
        closed, moved = sums[chunk, markets], sums[chunk, markets + 1]
        for j in range(len(market)):
            closed[np.uint32(market[j])] += dollars[j]
            moved[np.uint32(market[j])] += abs(dollars[j] - centre[j])
        sums[chunk, markets + 2, 0] = count


@kernel
def _place(arrays: Arrays, faces: Faces, work: Scratch, dollars: Floats, edges: Ints, first: int, stride: int) -> None:
    weight = work.change[: len(arrays.weight)]
    for chunk in range(first, len(edges) - 1, stride):
        for account in range(edges[chunk], edges[chunk + 1]):
            moved = False
            for j in range(arrays.start[account], arrays.start[account + 1]):
                moved |= faces.dollars[j] != dollars[j]
            if not moved:
                continue
            for j in range(arrays.start[account], arrays.start[account + 1]):
                faces.dollars[j] = dollars[j]
                faces.bound[j] = -1 if dollars[j] <= arrays.low[j] else int(dollars[j] >= arrays.high[j])
            row = faces.kept_row[account]
            deficit = faces.kept_deficits[row] if row >= 0 else work.deficit[: len(weight)]
            deficits_at(arrays, account, dollars, deficit)
            side = faces.side[account]
            for s in lanes(len(deficit)):
                side[s] = 2 * (deficit[s] > 0) - 1
                weight[s] = arrays.weight[s] * (deficit[s] > 0)
            weigh_slopes(arrays, account, weight, faces.gradient)
            faces.kinks[account], faces.radius[account] = 0, 0.0


class Accounts:
    """Each remembers where it last came to rest. `place` them before anything else."""

    def __init__(self, arrays: Arrays, threads: int) -> None:
        markets = len(arrays.slope)
        self.arrays, self.faces, self.edges = arrays, new_faces(arrays), work_chunks(arrays)
        self._chunks = len(self.edges) - 1
        self._threads = min(threads, self._chunks)
        self._sums = np.zeros((self._chunks, markets + 3 + PADDING // markets, markets))
        self.scratch = [new_scratch(arrays) for _ in range(self._threads)]
        self.busy = True

    def in_chunks(self, work: Callable[[Scratch, int, int], None], *, busy: bool = True) -> None:
        """Call `work(scratch, first, stride)` on each thread. Waking one costs more than a little work does."""
        threads = self._threads if busy else 1
        run_chunks(self._chunks, threads, lambda first, stride: work(self.scratch[first], first, stride))

    def place(self, dollars: Floats) -> None:
        def work(scratch: Scratch, first: int, stride: int) -> None:
            _place(self.arrays, self.faces, scratch, dollars, self.edges, first, stride)

        self.in_chunks(work)
        self.busy = True

    def respond(self, prices: Floats, springs: Springs, *, roughly: bool = False) -> Response:
        def work(scratch: Scratch, first: int, stride: int) -> None:
            _respond(self.arrays, self.faces, scratch, prices, springs, roughly, self.edges, self._sums, first, stride)

        self.in_chunks(work, busy=self.busy)
        total = self._sums[:, : len(prices) + 3].sum(axis=0)
        self.busy = total[-1, 0] * len(self.arrays.weight) >= WORTH_THREADS
        return Response(closed=total[-3], moved=total[-2], sensitivity=total[:-3])

    def hinge_shares(self, prices: Floats, springs: Springs) -> HingeShares:
        """The dual solution at these prices."""
        faces = self.faces
        faces.radius[faces.kinks > 0] = 0  # those that were skipped hold the multipliers of earlier prices
        self.respond(prices, springs)
        return HingeShares(side=faces.side, kinks=faces.kinks, kink=faces.kink, kink_weight=faces.multiplier)
