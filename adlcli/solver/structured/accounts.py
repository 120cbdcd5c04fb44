"""All the accounts that answer prices one by one: finding those that must move, and adding up what they close."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.jit.kernels import kernel, kernel_part, lanes, run_chunks
from adlcli.solver.certificate import HingeShares
from adlcli.solver.deficits import deficits_at, weigh_slopes
from adlcli.solver.problem import ProblemData, work_chunks
from adlcli.solver.structured.account_solver import UNSETTLED, solve_account, vertex_radius
from adlcli.solver.structured.active_set import PADDING, ActiveSets, Proximal, Scratch, new_active_sets, new_scratch

WIDE = 12  # free variables from which whole rows of the sensitivity are quicker to update than single cells
ROUGHLY_FREE = 8  # free variables per kink, from which a rough sensitivity leaves the kinks out
WORTH_THREADS = 120_000  # variables solved in the last step, times scenarios


class Response(NamedTuple):
    closed: Floats  # per market, dollars
    moved: Floats  # per market: total distance from the springs' centres
    hessian: Floats  # market x market: fall in dollars closed per unit rise in price


@kernel_part
def _add_hessian(data: ProblemData, work: Scratch, free: int, kinks: int, hessian: Floats) -> None:
    """An account off a vertex slides with the prices, in the directions that its kinks leave it."""
    for n in range(free):
        market = data.market[work.free[n]]
        hessian[market, market] += work.root[n] ** 2
    if free < WIDE:
        for kink in range(kinks):
            for n in range(free):
                row, share = hessian[data.market[work.free[n]]], work.basis[kink, n] * work.root[n]
                for other in range(free):
                    row[data.market[work.free[other]]] -= share * work.basis[kink, other] * work.root[other]
        return
    spread = work.by_market
    for group in range(0, kinks, 4):
        for kink in range(4):
            for market in range(len(data.slope)):
                spread[kink, market] = 0.0
            for n in range(free if group + kink < kinks else 0):
                spread[kink, data.market[work.free[n]]] = work.basis[group + kink, n] * work.root[n]
        a, b, c, d = spread[0], spread[1], spread[2], spread[3]
        for n in range(free):
            market = data.market[work.free[n]]
            row, of_a, of_b, of_c, of_d = hessian[market], a[market], b[market], c[market], d[market]
            for other in lanes(len(row)):
                row[other] -= of_a * a[other] + of_b * b[other] + of_c * c[other] + of_d * d[other]


@kernel
def _respond(
    data: ProblemData,
    active: ActiveSets,
    work: Scratch,
    prices: Floats,
    proximal: Proximal,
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
        begin, end = data.start[edges[chunk]], data.start[edges[chunk + 1]]
        market, owner, seen = data.market[begin:end], data.owner[begin:end], active.linear_seen[begin:end]
        dollars, centre, step_size = (
            active.dollars[begin:end],
            proximal.centre[begin:end],
            proximal.step_size[begin:end],
        )
        # Most accounts stay where they are, so finding the others is a flat loop without a branch.
        due, radius, count, latest = work.due, active.radius, 0, -1
        for j in range(len(market)):
            shift = prices[np.uint32(market[j])] + (dollars[j] - centre[j]) / step_size[j] - seen[j]
            due[count] = owner[j]
            count += abs(shift) >= radius[np.uint32(owner[j])]
        for n in range(count):
            if due[n] == latest:
                continue
            latest = due[n]
            free = solve_account(data, active, work, latest, prices, proximal)
            radius[latest] = 0.0
            if free == active.kinks[latest]:
                radius[latest] = vertex_radius(data, active, work, latest)
            elif free != UNSETTLED:
                ignored = roughly and free >= ROUGHLY_FREE * active.kinks[latest]
                _add_hessian(data, work, free, active.kinks[latest] * (not ignored), sums[chunk])
        closed, moved = sums[chunk, markets], sums[chunk, markets + 1]
        for j in range(len(market)):
            closed[np.uint32(market[j])] += dollars[j]
            moved[np.uint32(market[j])] += abs(dollars[j] - centre[j])
        sums[chunk, markets + 2, 0] = count


@kernel
def _place(
    data: ProblemData, active: ActiveSets, work: Scratch, dollars: Floats, edges: Ints, first: int, stride: int
) -> None:
    weight = work.change[: len(data.weight)]
    for chunk in range(first, len(edges) - 1, stride):
        for account in range(edges[chunk], edges[chunk + 1]):
            moved = False
            for j in range(data.start[account], data.start[account + 1]):
                moved |= active.dollars[j] != dollars[j]
            if not moved:
                continue
            for j in range(data.start[account], data.start[account + 1]):
                active.dollars[j] = dollars[j]
                active.bound[j] = -1 if dollars[j] <= data.low[j] else int(dollars[j] >= data.high[j])
            row = active.kept_row[account]
            deficit = active.kept_deficits[row] if row >= 0 else work.deficit[: len(weight)]
            deficits_at(data, account, dollars, deficit)
            side = active.side[account]
            for s in lanes(len(deficit)):
                side[s] = 2 * (deficit[s] > 0) - 1
                weight[s] = data.weight[s] * (deficit[s] > 0)
            weigh_slopes(data, account, weight, active.gradient)
            active.kinks[account], active.radius[account] = 0, 0.0


class AccountSubproblems:
    """Each remembers where it last came to rest. `place` them before anything else."""

    def __init__(self, data: ProblemData, threads: int) -> None:
        markets = len(data.slope)
        self.data, self.active, self.edges = data, new_active_sets(data), work_chunks(data)
        self._chunks = len(self.edges) - 1
        self._threads = min(threads, self._chunks)
        self._sums = np.zeros((self._chunks, markets + 3 + PADDING // markets, markets))
        self.scratch = [new_scratch(data) for _ in range(self._threads)]
        self.busy = True

    def in_chunks(self, work: Callable[[Scratch, int, int], None], *, busy: bool = True) -> None:
        """Call `work(scratch, first, stride)` on each thread. Waking one costs more than a little work does."""
        threads = self._threads if busy else 1
        run_chunks(self._chunks, threads, lambda first, stride: work(self.scratch[first], first, stride))

    def place(self, dollars: Floats) -> None:
        def work(scratch: Scratch, first: int, stride: int) -> None:
            _place(self.data, self.active, scratch, dollars, self.edges, first, stride)

        self.in_chunks(work)
        self.busy = True

    def respond(self, prices: Floats, proximal: Proximal, *, roughly: bool = False) -> Response:
        def work(scratch: Scratch, first: int, stride: int) -> None:
            _respond(self.data, self.active, scratch, prices, proximal, roughly, self.edges, self._sums, first, stride)

        self.in_chunks(work, busy=self.busy)
        total = self._sums[:, : len(prices) + 3].sum(axis=0)
        self.busy = total[-1, 0] * len(self.data.weight) >= WORTH_THREADS
        return Response(closed=total[-3], moved=total[-2], hessian=total[:-3])

    def hinge_shares(self, prices: Floats, proximal: Proximal) -> HingeShares:
        """The dual solution at these prices."""
        active = self.active
        active.radius[active.kinks > 0] = 0  # those that were skipped hold the multipliers of earlier prices
        self.respond(prices, proximal)
        return HingeShares(side=active.side, kinks=active.kinks, kink=active.kink, kink_weight=active.multiplier)
