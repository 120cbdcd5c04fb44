"""The proof that an allocation is optimal, or of how far from that it can be.

Any share in [0, 1] of a deficit is at most its hinge, and what is left is linear, so its minimum over the boxes is a
lower bound on every feasible loss, whatever the shares and shadow prices are. Deficits and gradients are computed
afresh from the book, so that a solver's drift cannot reach the bound, and the gap is summed term by term, so that a
huge loss cannot drown it.
"""

from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.jit.kernels import either, kernel, kernel_part, lanes, run_chunks, summed
from adlcli.solver.deficits import add_closing, deficits_at, weigh_slopes
from adlcli.solver.problem import Problem, ProblemData, work_chunks


class HingeShares(NamedTuple):
    """A hinge counts whole where `side` is positive, in part where it is among its account's kinks, else not at all."""

    side: Ints  # account x scenario
    kinks: Ints  # per account: how many
    kink: Ints  # in the slots of the account's variables: the scenario
    kink_weight: Floats


class Linearised(NamedTuple):
    """The linear function that some shares leave of the loss."""

    slack: float  # by how much the loss lies above it, at the allocation
    gradient: Floats


@kernel_part
def linearise_account(data: ProblemData, account: int, deficit: Floats, weight: Floats, gradient: Floats) -> float:
    """`weight` must lie between 0 and each scenario's. Returns the account's slack."""
    slack = 0.0
    for s in lanes(len(deficit)):
        slack += summed((data.weight[s] * (deficit[s] > 0) - weight[s]) * deficit[s])
    weigh_slopes(data, account, weight, gradient)
    return slack


@kernel
def _linearise(
    data: ProblemData,
    dollars: Floats,
    shares: HingeShares,
    edges: Ints,
    slack: Floats,
    gradient: Floats,
    work: Floats,
    first: int,
    stride: int,
) -> None:
    deficit, weight = work[0], work[1]
    for chunk in range(first, len(edges) - 1, stride):
        for account in range(edges[chunk], edges[chunk + 1]):
            deficits_at(data, account, dollars, deficit)
            side = shares.side[account]
            for s in lanes(len(weight)):
                weight[s] = data.weight[s] * (side[s] > 0)
            for slot in range(data.start[account], data.start[account] + shares.kinks[account]):
                kink = shares.kink[slot]
                weight[kink] = min(max(shares.kink_weight[slot], 0.0), data.weight[kink])
            slack[account] = linearise_account(data, account, deficit, weight, gradient)


def linearise(data: ProblemData, dollars: Floats, shares: HingeShares, threads: int) -> Linearised:
    slack, gradient, edges = np.zeros(len(data.equity)), np.zeros(len(dollars)), work_chunks(data)

    def work(first: int, stride: int) -> None:
        _linearise(data, dollars, shares, edges, slack, gradient, np.empty((2, len(data.weight))), first, stride)

    run_chunks(len(edges) - 1, threads, work)
    return Linearised(slack=float(slack.sum()), gradient=gradient)


def proven_gap(problem: Problem, dollars: Floats, linear: Linearised, prices: Floats) -> tuple[float, Floats]:
    """The loss at `dollars` minus a lower bound on every feasible loss, and the shadow prices behind that bound."""
    data, prices = problem.data, prices.copy()
    for market in np.flatnonzero(problem.per_market(data.high - data.low) == 0):
        prices[market] = -linear.gradient[data.market == market].max()  # all is closed: the last dollar's price
    reduced = linear.gradient + prices[data.market]
    to_best_corner = dollars - np.where(reduced > 0, data.low, data.high)
    gap = linear.slack + (reduced * to_best_corner).sum() + np.abs(prices * problem.excess(dollars)).sum()
    return max(float(gap), 0.0), prices


@kernel
def _add_loss_changes(
    data: ProblemData, before: Floats, move: Floats, accounts: Ints, sums: Floats, work: Floats, first: int, stride: int
) -> None:
    deficit, change, chunks = work[0], work[1], len(sums)
    for chunk in range(first, chunks, stride):
        total = sums[chunk]
        for n in range(len(accounts) * chunk // chunks, len(accounts) * (chunk + 1) // chunks):
            deficits_at(data, accounts[n], before, deficit)
            for s in lanes(len(change)):
                change[s] = 0.0
            add_closing(data, accounts[n], move, change)
            for s in lanes(len(change)):
                # The rise in a hinge, without subtracting one large deficit from another.
                rise = change[s] + either(deficit[s] < 0, deficit[s], 0.0)
                floor = either(deficit[s] > 0, -deficit[s], 0.0)
                total[s] += either(rise > floor, rise, floor)


def loss_changes(data: ProblemData, before: Floats | None, after: Floats, threads: int) -> Floats:
    """Per scenario, the rise in loss from `before` to `after`. None is nothing closed."""
    origin = np.zeros(len(after)) if before is None else before
    move, scenarios = after - origin, len(data.weight)
    accounts = np.flatnonzero(np.bincount(data.owner[move != 0]))
    sums = np.zeros((min(1 + len(accounts) * scenarios // 200_000, 16), scenarios))

    def work(first: int, stride: int) -> None:
        _add_loss_changes(data, origin, move, accounts, sums, np.empty((2, scenarios)), first, stride)

    run_chunks(len(sums), threads, work)
    return sums.sum(axis=0)


def loss_removed(problem: Problem, after: Floats, before: Floats | None = None) -> float:
    return -float(problem.data.weight @ loss_changes(problem.data, before, after, problem.threads))
