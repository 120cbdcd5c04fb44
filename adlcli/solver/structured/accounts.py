"""The accounts that are solved one by one: finding those that must move, and adding up what they close."""

from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints, sum_by
from adlcli.jit.kernels import kernel, kernel_part, run_chunks
from adlcli.solver.certificate import HingeShares, Linearised, linearise, tangent
from adlcli.solver.problem import ProblemData, work_chunks
from adlcli.solver.structured.account_solver import UNSETTLED, set_price_ranges, solve_account
from adlcli.solver.structured.active_set import (
    AT_ITS_CENTRE,
    OFF_A_VERTEX,
    OFF_ITS_CENTRE,
    PADDING,
    ActiveSets,
    Scratch,
    new_active_sets,
    new_scratch,
)
from adlcli.solver.structured.factorisation import project

WORTH_THREADS = 200_000  # The last evaluation's variables solved, times scenarios, must reach this to wake threads.
CLOSED, MOVED, DRIFT, SOLVED = range(4)  # These are the rows of a chunk's totals.


class Quadratic(NamedTuple):
    """Each variable pays (dollars - centre)^2 * curvature / 2, for a proximal and a tie term, each times its weight."""

    centre: Floats
    curvature: Floats
    tie_centre: Floats
    tie_curvature: Floats
    weights: Floats  # of the proximal term, and of the tie term


def proximal_only(centre: Floats, *, step_size: Floats) -> Quadratic:
    """The term (dollars - centre)^2 / (2 * step_size), at a weight of 1, and no tie term."""
    zeros = np.zeros(len(centre))
    return Quadratic(
        centre=centre.copy(),
        curvature=1 / step_size,
        tie_centre=zeros,
        tie_curvature=zeros,
        weights=np.array([1.0, 0.0]),
    )


class _Tangent(NamedTuple):
    """The loss's gradient at some dollars and weights, as the certificate's own pass computed it from the book."""

    dollars: Floats
    weight: Floats
    gradient: Floats


class Response(NamedTuple):
    """What the subproblems' solutions add up to. All but the Hessian are per market."""

    closed: Floats
    moved: Floats  # the total distance from the proximal centre
    drift: Floats  # how much more would be closed, on the same active sets, if the centre moved to these solutions
    hessian: Floats  # the fall in dollars closed per unit rise in each price, which is minus the dual's Hessian


@kernel_part
def _add_hessian(work: Scratch, free: int, kinks: int, half: Floats) -> None:
    """An account off a vertex moves with the prices, in the directions that its kinks leave it.

    Each pair of markets is added on one side of the diagonal only, and the diagonal at half its value. This scales the
    basis, which is then used up.
    """
    market, basis = work.free_market, work.basis
    for n in range(free):
        diagonal = 1.0
        for kink in range(kinks):
            diagonal -= basis[kink, n] ** 2
            basis[kink, n] *= work.root[n]
        for spare in range(kinks, kinks + 3):
            basis[spare, n] = 0.0
        half[market[n], market[n]] += 0.5 * max(diagonal, 0.0) * work.root[n] ** 2
    for group in range(0, kinks, 4):
        a, b, c, d = basis[group], basis[group + 1], basis[group + 2], basis[group + 3]
        for n in range(1, free):
            row, of_a, of_b, of_c, of_d = half[market[n]], a[n], b[n], c[n], d[n]
            for other in range(n):
                row[np.uint32(market[other])] -= of_a * a[other] + of_b * b[other] + of_c * c[other] + of_d * d[other]


@kernel_part
def proximal_push(active: ActiveSets, work: Scratch, quadratic: Quadratic, free: int, kinks: int, push: Floats) -> None:
    """Fill in the free variables' move, in scaled units, if the proximal term's gradient were taken away."""
    for n in range(free):
        j = np.uint32(work.free[n])
        slope = (active.dollars[j] - quadratic.centre[j]) * quadratic.curvature[j] * quadratic.weights[0]
        push[n] = slope * work.root[n]
    project(work.basis, kinks, push[:free], work.along)


@kernel
def _respond(
    data: ProblemData,
    active: ActiveSets,
    work: Scratch,
    quadratic: Quadratic,
    prices: Floats,
    recentre: bool,
    edges: Ints,
    totals: Floats,
    hessians: Floats,
    loss_changes: Floats,
    first: int,
    stride: int,
) -> None:
    """Solve the accounts whose last answer may be out of date, and update the totals of each chunk."""
    markets, proximal_weight, tie_weight = len(prices), quadratic.weights[0], quadratic.weights[1]
    for chunk in range(first, len(totals), stride):
        closed, moved, drift, half = totals[chunk, CLOSED], totals[chunk, MOVED], totals[chunk, DRIFT], hessians[chunk]
        for row in range(markets):
            drift[row], moved[row] = 0.0, 0.0 if recentre else moved[row]
            for column in range(markets):
                half[row, column] = 0.0
        # Most accounts stay within their ranges, so a flat loop with a rare branch finds the others.
        for j in range(np.uint32(data.start[edges[chunk]]), np.uint32(data.start[edges[chunk + 1]])):
            price = prices[np.uint32(data.market[j])]
            if (price < active.lowest_price[j]) | (price > active.highest_price[j]):
                active.status[data.owner[j]] = OFF_A_VERTEX
        solved, due = 0, OFF_ITS_CENTRE if recentre else OFF_A_VERTEX
        for account in range(edges[chunk], edges[chunk + 1]):
            if active.status[np.uint32(account)] * active.may_move[np.uint32(account)] < due:
                continue
            begin, end = np.uint32(data.start[account]), np.uint32(data.start[account + 1])
            market, dollars, centre = data.market[begin:end], active.dollars[begin:end], quadratic.centre[begin:end]
            bend, tie_centre = quadratic.curvature[begin:end], quadratic.tie_centre[begin:end]
            tie_bend = quadratic.tie_curvature[begin:end]
            for n in range(len(market)):
                centre[n] = dollars[n] if recentre else centre[n]
                proximal, tie = proximal_weight * bend[n], tie_weight * tie_bend[n]
                slope = (dollars[n] - centre[n]) * proximal + (dollars[n] - tie_centre[n]) * tie
                work.before[n], work.curvature[n] = dollars[n], proximal + tie
                work.linear[n] = prices[np.uint32(market[n])] + slope
            free, kinks = solve_account(data, active, work, account), active.kinks[account]
            solved += len(market)
            status = AT_ITS_CENTRE
            for n in range(len(market)):
                status |= OFF_ITS_CENTRE * (dollars[n] != centre[n])
                closed[np.uint32(market[n])] += dollars[n] - work.before[n]
                moved[np.uint32(market[n])] += abs(dollars[n] - centre[n]) - abs(work.before[n] - centre[n])
            active.status[account] = status if free == kinks else OFF_A_VERTEX
            if free == kinks:
                set_price_ranges(data, active, work, account, prices)
                continue
            for j in range(begin, end):
                active.lowest_price[j], active.highest_price[j] = -np.inf, np.inf
            if free != UNSETTLED:
                proximal_push(active, work, quadratic, free, kinks, work.step)
                for n in range(free):
                    drift[np.uint32(work.free_market[n])] += work.step[n] * work.root[n]
                _add_hessian(work, free, kinks, half)
        totals[chunk, SOLVED, 0] = solved
        for s in range(loss_changes.shape[1]):
            loss_changes[chunk, s], work.loss_change[s] = loss_changes[chunk, s] + work.loss_change[s], 0.0


class AccountSubproblems:
    """Each account keeps its active set, so a small change of prices costs little. They begin at `quadratic.centre`."""

    def __init__(
        self, data: ProblemData, quadratic: Quadratic, *, at_risk: Flags, threads: int, follow_losses: bool = False
    ) -> None:
        markets, dollars = len(data.slope), quadratic.centre
        side, gradient = tangent(data, dollars, at_risk=at_risk, threads=threads)
        self.data, self.quadratic, self._edges = data, quadratic, work_chunks(data)
        self.active = new_active_sets(data, dollars, side=side, gradient=gradient, at_risk=at_risk)
        self._tangent = _Tangent(dollars=dollars.copy(), weight=data.weight.copy(), gradient=gradient.copy())
        chunks = len(self._edges) - 1
        self._threads = min(threads, chunks)
        self._totals = np.zeros((chunks, SOLVED + 1 + PADDING // markets, markets))
        self._totals[0, CLOSED] = sum_by(data.market, dollars, markets)
        self._hessians = np.zeros((chunks, markets + PADDING // markets, markets))
        self._loss_changes = np.zeros((chunks, len(data.weight) * follow_losses))
        self.scratch = [new_scratch(data, follow_losses=follow_losses) for _ in range(self._threads)]
        self._recentre, self._busy = False, True

    def recentre(self) -> None:
        """From the next response, the proximal centre is where the accounts now stand."""
        self._recentre = True

    def solve_all_again(self) -> None:
        """Call this after changing `quadratic` in any way but the proximal weight along with `recentre`."""
        self.active.status[:], self._busy = OFF_A_VERTEX, True

    def respond(self, prices: Floats) -> Response:
        """Move every account to its optimum at these prices."""

        def work(first: int, stride: int) -> None:
            state = self.data, self.active, self.scratch[first], self.quadratic
            sums = self._edges, self._totals, self._hessians, self._loss_changes
            _respond(*state, prices, self._recentre, *sums, first, stride)

        run_chunks(len(self._totals), self._threads if self._busy else 1, work)
        self._recentre = False
        totals, half = np.add.reduce(self._totals), np.add.reduce(self._hessians)[: len(prices)]
        self._busy = totals[SOLVED, 0] * len(self.data.weight) >= WORTH_THREADS
        return Response(closed=totals[CLOSED], moved=totals[MOVED], drift=totals[DRIFT], hessian=half + half.T)

    def take_loss_changes(self) -> Floats:
        """With `follow_losses`, the rise in each scenario's loss since the last call."""
        changes = np.add.reduce(self._loss_changes)
        self._loss_changes.fill(0.0)
        return changes

    def linearised(self, dollars: Floats, prices: Floats) -> Linearised:
        """The loss around `dollars`, with the hinges weighed as the multipliers do at these prices."""
        data, active, first = self.data, self.active, self._tangent
        active.status[active.kinks > 0] = OFF_A_VERTEX  # Those that were skipped hold the multipliers of older prices.
        self.respond(prices)
        shares = HingeShares(side=active.side, kinks=active.kinks, kink=active.kink, kink_weight=active.multiplier)
        # Where nothing is closed, now or at the start, the first tangent is still exact and need not be taken again.
        changed = (active.kinks > 0) | (data.weight != first.weight).any()
        changed[data.owner[(dollars != 0) | (first.dollars != 0) | (active.gradient != first.gradient)]] = True
        linear = linearise(data, dollars, shares, at_risk=active.at_risk & changed, threads=self._threads)
        return linear._replace(gradient=np.where(changed[data.owner], linear.gradient, first.gradient))
