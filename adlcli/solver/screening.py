"""Screening: over an account's box, a hinge that is never positive drops out and one that always is becomes linear.

The certificate is here too, because it takes the same pass over the book.
"""

from typing import NamedTuple

import numpy as np

from adlcli.arrays import Floats, Ints, offsets
from adlcli.kernels import kernel, kernel_part, run_chunks
from adlcli.solver.problem import Arrays, Problem


class Hinges(NamedTuple):
    """The hinges left after screening, at some point of the box."""

    start: Ints  # per account
    scenario: Ints
    deficit: Floats
    side: Ints  # 1 where counted as positive, -1 where as zero, 0 where held on its kink
    gradient: Floats  # per variable: of the hinges counted as positive, the screened ones included


@kernel_part
def _deficits(arrays: Arrays, account: int, dollars: Floats, deficit: Floats) -> None:
    for s in range(len(deficit)):
        deficit[s] = -arrays.equity[account]
    variable, last = arrays.start[account], arrays.start[account + 1]
    for position in range(arrays.held_from[account], arrays.held_to[account]):
        returns, notional = arrays.returns[arrays.held_coin[position]], arrays.held_notional[position]
        for s in range(len(deficit)):
            deficit[s] -= notional * returns[s]
    for j in range(variable, last):
        slope, closed = arrays.slope[arrays.market[j]], dollars[j]
        if closed != 0:
            for s in range(len(deficit)):
                deficit[s] += closed * slope[s]


@kernel_part
def _counted_weights(arrays: Arrays, account: int, dollars: Floats, deficit: Floats, weight: Floats) -> None:
    """The weight of each hinge that is positive mid-box. At a corner, one that is positive elsewhere may touch zero."""
    for s in range(len(deficit)):
        weight[s] = deficit[s]
    for j in range(arrays.start[account], arrays.start[account + 1]):
        slope, to_middle = arrays.slope[arrays.market[j]], (arrays.low[j] + arrays.high[j]) / 2 - dollars[j]
        for s in range(len(deficit)):
            weight[s] += to_middle * slope[s]
    for s in range(len(deficit)):
        weight[s] = arrays.weight[s] * (weight[s] > 0)


@kernel_part
def _weigh(arrays: Arrays, account: int, weight: Floats, gradient: Floats) -> None:
    for j in range(arrays.start[account], arrays.start[account + 1]):
        slope, total = arrays.slope[arrays.market[j]], 0.0
        for s in range(len(weight)):
            total += weight[s] * slope[s]
        gradient[j] = total


@kernel
def _screen(
    arrays: Arrays, dollars: Floats, hinges: Hinges, counts: Ints, fill: bool, work: Floats, first: int, stride: int
) -> None:
    deficit, least, most, weight = work[0], work[1], work[2], work[3]
    scenarios = len(deficit)
    for block in range(first * 64, len(counts), stride * 64):
        for account in range(block, min(block + 64, len(counts))):
            _deficits(arrays, account, dollars, deficit)
            for s in range(scenarios):
                least[s] = most[s] = deficit[s]
            whole = fill and counts[account] == scenarios
            if not whole and not (fill and counts[account] == 0):
                for j in range(arrays.start[account], arrays.start[account + 1]):
                    slope = arrays.slope[arrays.market[j]]
                    down, up = arrays.low[j] - dollars[j], arrays.high[j] - dollars[j]
                    for s in range(scenarios):
                        rising = slope[s] > 0
                        least[s] += slope[s] * (down if rising else up)
                        most[s] += slope[s] * (up if rising else down)
            if not fill:
                live = 0
                for s in range(scenarios):
                    live += (least[s] < 0) & (most[s] > 0)
                counts[account] = live
                continue
            _counted_weights(arrays, account, dollars, deficit, weight)
            at, end = hinges.start[account], hinges.start[account + 1]
            for s in range(scenarios if at < end else 0):
                if whole or (least[s] < 0 and most[s] > 0):
                    hinges.scenario[at], hinges.deficit[at] = s, deficit[s]
                    hinges.side[at], weight[s] = 2 * (deficit[s] > 0) - 1, arrays.weight[s] * (deficit[s] > 0)
                    at += 1
            _weigh(arrays, account, weight, hinges.gradient)


def screen(problem: Problem, dollars: Floats, keep_all_above: float = 1.0) -> Hinges:
    """The hinges that can change sign, evaluated at `dollars`.

    An account with more than the share `keep_all_above` of its hinges left keeps them all: contiguous rows run on
    vector instructions, which beats looking up fewer.
    """
    scenarios = len(problem.arrays.weight)
    counts = np.zeros(problem.accounts, np.int64)

    def run(fill: bool) -> Hinges:
        total = int(counts.sum())
        hinges = Hinges(
            offsets(counts),
            np.zeros(total, np.int32),
            np.zeros(total),
            np.zeros(total, np.int8),
            np.zeros(len(dollars)),
        )

        def work(first: int, stride: int) -> None:
            _screen(problem.arrays, dollars, hinges, counts, fill, np.empty((4, scenarios)), first, stride)

        run_chunks(problem.chunks, problem.threads, work)
        return hinges

    run(fill=False)
    counts[counts > keep_all_above * scenarios] = scenarios
    return run(fill=True)


@kernel
def _hinge_gaps(
    arrays: Arrays,
    dollars: Floats,
    hinges: Hinges,
    shares: Floats,
    gaps: Floats,
    gradient: Floats,
    work: Floats,
    first: int,
    stride: int,
) -> None:
    deficit, weight = work[0], work[1]
    for block in range(first * 64, len(gaps), stride * 64):
        for account in range(block, min(block + 64, len(gaps))):
            _deficits(arrays, account, dollars, deficit)
            _counted_weights(arrays, account, dollars, deficit, weight)
            for hinge in range(hinges.start[account], hinges.start[account + 1]):
                s = hinges.scenario[hinge]
                weight[s] = arrays.weight[s] * min(max(shares[hinge], 0.0), 1.0)
            gap = 0.0
            for s in range(len(deficit)):
                gap += (arrays.weight[s] * (deficit[s] > 0) - weight[s]) * deficit[s]
            gaps[account] = gap
            _weigh(arrays, account, weight, gradient)


def certify(problem: Problem, dollars: Floats, hinges: Hinges, shares: Floats, prices: Floats) -> tuple[float, Floats]:
    """The loss at `dollars` minus a lower bound on every feasible loss, and the shadow prices behind that bound.

    Any share in [0, 1] of a deficit is at most its hinge, and what is left is linear, so its minimum over the boxes
    is a bound whatever `shares` and `prices` are. Deficits and gradients are recomputed from the book, so that a
    solver's drift cannot reach it, and the gap is summed term by term, so that a huge loss cannot drown it.
    """
    arrays = problem.arrays
    gaps, gradient = np.zeros(problem.accounts), np.zeros(len(dollars))

    def work(first: int, stride: int) -> None:
        scratch = np.empty((2, len(arrays.weight)))
        _hinge_gaps(arrays, dollars, hinges, shares, gaps, gradient, scratch, first, stride)

    run_chunks(problem.chunks, problem.threads, work)
    prices = prices.copy()
    for market, rows in enumerate(problem.members):
        if (arrays.low[rows] == arrays.high[rows]).all():  # all is closed: the price of the last dollar
            prices[market] = -gradient[rows].max()
    reduced = gradient + prices[arrays.market]
    to_best_corner = dollars - np.where(reduced > 0, arrays.low, arrays.high)
    gap = gaps.sum() + (reduced * to_best_corner).sum() + np.abs(prices * problem.excess(dollars)).sum()
    return max(float(gap), 0.0), prices
