"""The proof that an allocation is optimal, or of how far from that it can be.

Any share in [0, 1] of a deficit is at most its hinge, and what is left is linear, so its minimum over the boxes is a
lower bound on every feasible loss, whatever the shares and shadow prices are. Deficits and gradients are computed
afresh from the book, so that a solver's drift cannot reach the bound, and the gap is summed term by term, so that a
huge loss cannot drown it.
"""

from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints, sum_by
from adlcli.jit.kernels import either, kernel, lanes, run_chunks, summed
from adlcli.solver.deficits import add_closing, deficits_at, deficits_before, hinge_rise, weigh_slopes
from adlcli.solver.problem import MOST_CHUNKS, Problem, ProblemData, work_chunks

CELLS_PER_CHUNK = 300_000  # This many variables that moved, times scenarios, repay a thread.


class HingeShares(NamedTuple):
    """A hinge counts whole where `side` is positive, in part where it is among its account's kinks, else not at all."""

    side: Ints  # account x scenario
    kinks: Ints  # per account: how many
    kink: Ints  # in the slots of the account's variables: the scenario
    kink_weight: Floats


class Linearised(NamedTuple):
    """The linear function that some shares leave of the loss, and what else was learnt of the allocation."""

    slack: float  # by how much the loss lies above that function, at the allocation
    gradient: Floats
    removed: float  # by how much the allocation's loss lies below that of closing nothing


@kernel
def _linearise(
    data: ProblemData,
    dollars: Floats,
    shares: HingeShares,
    is_tangent: bool,
    at_risk: Flags,
    edges: Ints,
    sums: Floats,
    gradient: Floats,
    work: Floats,
    first: int,
    stride: int,
) -> None:
    """A tangent fills in `shares.side`. Otherwise that is read, and each chunk sums its slack and its rise in loss."""
    deficit, change, weight = work[0], work[1], work[2]
    for chunk in range(first, len(edges) - 1, stride):
        slack, rise = 0.0, 0.0
        for account in range(edges[chunk], edges[chunk + 1]):
            if not at_risk[account]:
                continue
            side = shares.side[account]
            deficits_before(data, account, deficit)
            if is_tangent:
                add_closing(data, account, dollars, deficit)
                for s in lanes(len(weight)):
                    side[s] = either(deficit[s] > 0, 1, -1)
                    weight[s] = either(deficit[s] > 0, data.weight[s], 0.0)
            else:
                for s in lanes(len(weight)):
                    change[s], weight[s] = 0.0, either(side[s] > 0, data.weight[s], 0.0)
                for slot in range(data.start[account], data.start[account] + shares.kinks[account]):
                    kink = shares.kink[slot]
                    weight[kink] = min(max(shares.kink_weight[slot], 0.0), data.weight[kink])
                add_closing(data, account, dollars, change)
                for s in lanes(len(weight)):
                    after = deficit[s] + change[s]
                    slack += summed((either(after > 0, data.weight[s], 0.0) - weight[s]) * after)
                    rise += summed(data.weight[s] * hinge_rise(deficit[s], change[s]))
            weigh_slopes(data, account, weight, gradient)
        sums[chunk, 0], sums[chunk, 1] = slack, rise


def _run_linearise(
    data: ProblemData, dollars: Floats, shares: HingeShares, *, is_tangent: bool, at_risk: Flags, threads: int
) -> Linearised:
    gradient, edges = np.zeros(len(dollars)), work_chunks(data)
    sums = np.zeros((len(edges) - 1, 2))

    def work(first: int, stride: int) -> None:
        scratch = np.empty((3, len(data.weight)))
        _linearise(data, dollars, shares, is_tangent, at_risk, edges, sums, gradient, scratch, first, stride)

    run_chunks(len(sums), threads, work)
    slack, rise = sums.sum(axis=0)
    return Linearised(slack=float(slack), gradient=gradient, removed=-float(rise))


def linearise(data: ProblemData, dollars: Floats, shares: HingeShares, *, at_risk: Flags, threads: int) -> Linearised:
    """The linear function that these shares leave. An account that is not `at_risk` has no loss anywhere in its box."""
    return _run_linearise(data, dollars, shares, is_tangent=False, at_risk=at_risk, threads=threads)


def tangent(data: ProblemData, dollars: Floats, *, at_risk: Flags, threads: int) -> tuple[Ints, Floats]:
    """The side of each hinge at these dollars, as 1 or -1, and the loss's gradient there."""
    side, none = np.zeros((len(data.equity), len(data.weight)), np.int8), np.zeros(0, np.int64)
    shares = HingeShares(side=side, kinks=none, kink=none, kink_weight=np.zeros(0))
    return side, _run_linearise(data, dollars, shares, is_tangent=True, at_risk=at_risk, threads=threads).gradient


@kernel
def _add_worst_cases(data: ProblemData, lowest: Floats, highest: Floats, lost: Floats) -> None:
    for account in range(len(lost)):
        for position in range(data.held_from[account], data.held_to[account]):
            short, coin = -data.held_notional[position], data.held_coin[position]
            lost[account] += max(short * lowest[coin], short * highest[coin], 0.0)


def can_be_ruined(problem: Problem) -> Flags:
    """Per account, whether every coin's worst scenario at once, with the dearest fills, would take all its equity."""
    data = problem.data
    lost = sum_by(data.owner, np.maximum(problem.fill_cost, 0.0)[data.market] * data.high, problem.accounts)
    _add_worst_cases(data, data.returns.min(axis=1), data.returns.max(axis=1), lost)
    return lost >= data.equity


def proven_gap(
    problem: Problem, dollars: Floats, *, slack: float, gradient: Floats, prices: Floats
) -> tuple[float, Floats]:
    """Return the loss at `dollars` less a lower bound on every feasible loss, and the prices behind that bound."""
    data, prices = problem.data, prices.copy()
    for market in np.flatnonzero(problem.per_market(data.high - data.low) == 0):
        prices[market] = -gradient[data.market == market].max()  # All is closed, so this is the last dollar's.
    reduced = gradient + prices[data.market]
    to_best_corner = dollars - np.where(reduced > 0, data.low, data.high)
    gap = slack + (reduced * to_best_corner).sum() + np.abs(prices * problem.excess(dollars)).sum()
    return max(float(gap), 0.0), prices


@kernel
def _add_loss_changes(
    data: ProblemData, before: Floats, move: Floats, sums: Floats, work: Floats, first: int, stride: int
) -> None:
    deficit, change, chunks, accounts = work[0], work[1], len(sums), len(data.equity)
    for chunk in range(first, chunks, stride):
        total = sums[chunk]
        for account in range(accounts * chunk // chunks, accounts * (chunk + 1) // chunks):
            moved = False
            for j in range(data.start[account], data.start[account + 1]):
                moved |= move[j] != 0
            if not moved:
                continue
            deficits_at(data, account, before, deficit)
            for s in lanes(len(change)):
                change[s] = 0.0
            add_closing(data, account, move, change)
            for s in lanes(len(change)):
                total[s] += hinge_rise(deficit[s], change[s])


def loss_changes(data: ProblemData, before: Floats, after: Floats, threads: int) -> Floats:
    """Per scenario, the rise in loss from one allocation to the other, summed without cancellation."""
    move, scenarios = after - before, len(data.weight)
    sums = np.zeros((min(1 + int(np.count_nonzero(move)) * scenarios // CELLS_PER_CHUNK, MOST_CHUNKS), scenarios))

    def work(first: int, stride: int) -> None:
        _add_loss_changes(data, before, move, sums, np.empty((2, scenarios)), first, stride)

    run_chunks(len(sums), threads, work)
    return np.add.reduce(sums)


def loss_removed(problem: Problem, after: Floats, before: Floats | None = None) -> float:
    """The fall in expected loss from `before`, or from closing nothing, to `after`."""
    origin = np.zeros(len(after)) if before is None else before
    return -float(problem.data.weight @ loss_changes(problem.data, origin, after, problem.threads))
