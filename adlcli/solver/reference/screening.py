"""Screening: over an account's box, a hinge that is never positive drops out and one that always is becomes linear.

It makes the explicit programme of a generic solver small, and turns that solver's duals into a certificate.
"""

from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Floats, Ints, offsets
from adlcli.jit.kernels import kernel, kernel_part, run_chunks
from adlcli.solver.certificate import proven_gap
from adlcli.solver.deficits import deficits_at, weigh_slopes
from adlcli.solver.problem import Problem, ProblemData

BLOCK = 64  # The threads take turns at blocks of this many accounts.


class Hinges(NamedTuple):
    """The hinges left after screening, at some point of the box."""

    start: Ints  # per account
    scenario: Ints
    deficit: Floats
    side: Ints  # 1 where counted as positive, -1 where as zero
    gradient: Floats  # per variable: of the hinges counted as positive, the screened ones included


@kernel_part
def _counted_weights(data: ProblemData, account: int, dollars: Floats, deficit: Floats, weight: Floats) -> None:
    """Fill in the weights of the hinges that are positive mid-box. At a corner, such a hinge may touch zero."""
    for s in range(len(deficit)):
        weight[s] = deficit[s]
    for j in range(data.start[account], data.start[account + 1]):
        slope, to_middle = data.slope[data.market[j]], (data.low[j] + data.high[j]) / 2 - dollars[j]
        for s in range(len(deficit)):
            weight[s] += to_middle * slope[s]
    for s in range(len(deficit)):
        weight[s] = data.weight[s] * (weight[s] > 0)


@kernel
def _screen(
    data: ProblemData, dollars: Floats, hinges: Hinges, counts: Ints, fill: bool, work: Floats, first: int, stride: int
) -> None:
    deficit, least, most, weight = work[0], work[1], work[2], work[3]
    scenarios = len(deficit)
    for block in range(first * BLOCK, len(counts), stride * BLOCK):
        for account in range(block, min(block + BLOCK, len(counts))):
            deficits_at(data, account, dollars, deficit)
            for s in range(scenarios):
                least[s] = most[s] = deficit[s]
            if not fill or counts[account]:
                for j in range(data.start[account], data.start[account + 1]):
                    slope = data.slope[data.market[j]]
                    down, up = data.low[j] - dollars[j], data.high[j] - dollars[j]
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
            _counted_weights(data, account, dollars, deficit, weight)
            at, end = hinges.start[account], hinges.start[account + 1]
            for s in range(scenarios if at < end else 0):
                if least[s] < 0 and most[s] > 0:
                    hinges.scenario[at], hinges.deficit[at] = s, deficit[s]
                    hinges.side[at], weight[s] = 2 * (deficit[s] > 0) - 1, data.weight[s] * (deficit[s] > 0)
                    at += 1
            weigh_slopes(data, account, weight, hinges.gradient)


def screen(problem: Problem, dollars: Floats) -> Hinges:
    """Find the hinges that can change sign, and evaluate them at `dollars`."""
    scenarios = len(problem.data.weight)
    counts = np.zeros(problem.accounts, np.int64)

    def run(fill: bool) -> Hinges:
        total = int(counts.sum())
        hinges = Hinges(
            start=offsets(counts),
            scenario=np.zeros(total, np.int32),
            deficit=np.zeros(total),
            side=np.zeros(total, np.int8),
            gradient=np.zeros(len(dollars)),
        )

        def work(first: int, stride: int) -> None:
            _screen(problem.data, dollars, hinges, counts, fill, np.empty((4, scenarios)), first, stride)

        run_chunks(problem.chunks, problem.threads, work)
        return hinges

    run(fill=False)
    return run(fill=True)


@kernel
def _hinge_gaps(
    data: ProblemData,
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
    for block in range(first * BLOCK, len(gaps), stride * BLOCK):
        for account in range(block, min(block + BLOCK, len(gaps))):
            deficits_at(data, account, dollars, deficit)
            _counted_weights(data, account, dollars, deficit, weight)
            for hinge in range(hinges.start[account], hinges.start[account + 1]):
                s = hinges.scenario[hinge]
                weight[s] = data.weight[s] * min(max(shares[hinge], 0.0), 1.0)
            for s in range(len(deficit)):
                gaps[account] += (data.weight[s] * (deficit[s] > 0) - weight[s]) * deficit[s]
            weigh_slopes(data, account, weight, gradient)


def certify(problem: Problem, dollars: Floats, hinges: Hinges, shares: Floats, prices: Floats) -> tuple[float, Floats]:
    """The proven gap at `dollars` and its shadow prices, given the share of each screened hinge that counts."""
    data = problem.data
    gaps, gradient = np.zeros(problem.accounts), np.zeros(len(dollars))

    def work(first: int, stride: int) -> None:
        scratch = np.empty((2, len(data.weight)))
        _hinge_gaps(data, dollars, hinges, shares, gaps, gradient, scratch, first, stride)

    run_chunks(problem.chunks, problem.threads, work)
    return proven_gap(problem, dollars, slack=float(gaps.sum()), gradient=gradient, prices=prices)
