"""Each account's best response to the shadow prices: a small quadratic programme in a box, solved by active sets.

An account with equity E maximises the variance that it removes, less E times the prices of the dollars that it closes.
A variable's `gain` is the derivative of that. Gains are updated by increments, so that the rounding error of a step is
in proportion to the step, and a target of a cent is met as exactly as one of a billion dollars.
"""

from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.jit.kernels import exact_kernel, exact_part, run_chunks

PIVOTS_PER_VARIABLE = 8  # bounds an account's changes of active set, should rounding make them cycle
LEAST_PIVOT = 1e-14  # of the diagonal: less is rounding noise
CHUNK_WORK = 250_000  # squared variables per account, summed, that repay a thread
MOST_CHUNKS = 8


class Variables(NamedTuple):
    """One entry per variable, in the order of the accounts. The kernel updates the last two in place."""

    market: Ints
    low: Floats
    high: Floats
    dollars: Floats
    gain: Floats


class Response(NamedTuple):
    """What all the accounts do after a change of prices."""

    closed: Floats  # per market, dollars
    hessian: Floats  # the fall in dollars closed per unit of price, market by market
    surplus: float  # what the accounts gained by moving, in units of the objective


@exact_part
def extend_factor(matrix: Floats, index: Ints, factor: Floats, first: int, size: int) -> float:
    """Rows `first` to `size` of the Cholesky factor of matrix[index, index], with the diagonal inverted.

    Returns the least of their pivots, each as a share of its diagonal entry.
    """
    least = 1.0
    for row in range(first, size):
        source, new = matrix[index[row]], factor[row]
        diagonal = source[index[row]]
        pivot = diagonal
        for column in range(row):
            entry, earlier = source[index[column]], factor[column]
            for k in range(column):
                entry -= earlier[k] * new[k]
            new[column] = entry * earlier[column]
            pivot -= new[column] * new[column]
        share = pivot / diagonal
        if not share >= least:
            least = share
        new[row] = 1 / np.sqrt(pivot if share > LEAST_PIVOT else LEAST_PIVOT * diagonal)
    return least


@exact_part
def substitute(factor: Floats, values: Floats, first: int, size: int) -> None:
    """Solve in place for a right-hand side that is zero before `first`. Only the entries from `first` are found."""
    for row in range(first, size):
        value, known = values[row], factor[row]
        for column in range(first, row):
            value -= known[column] * values[column]
        values[row] = value * known[row]
    for row in range(size - 1, first - 1, -1):
        known = factor[row]
        value = values[row] * known[row]
        values[row] = value
        for column in range(first, row):
            values[column] -= known[column] * value


@exact_part
def _best_response(
    curvature: Floats, variables: Variables, first: int, last: int, indices: Ints, factor: Floats, move: Floats
) -> int:
    """Leaves the free variables and their markets in `indices`, and their factor in `factor`. Returns their number."""
    market, low, high, dollars, gain = variables
    free, free_market = indices[0], indices[1]
    size, factorised = 0, 0
    for n in range(first, last):
        if low[n] < dollars[n] < high[n]:
            free[size], free_market[size] = n, market[n]
            size += 1
    for _ in range(PIVOTS_PER_VARIABLE * (last - first)):
        extend_factor(curvature, free_market, factor, factorised, size)
        for j in range(size):
            move[j] = gain[free[j]]
        substitute(factor, move, 0, size)
        length, blocking = 1.0, -1
        for j in range(size):
            room = (high[free[j]] if move[j] > 0 else low[free[j]]) - dollars[free[j]]
            if abs(room) < length * abs(move[j]):
                length, blocking = abs(room / move[j]), j
        for j in range(size):
            step, row = length * move[j], curvature[free_market[j]]
            dollars[free[j]] += step
            for n in range(first, last):
                gain[n] -= step * row[market[n]]
        if blocking >= 0:
            dollars[free[blocking]] = high[free[blocking]] if move[blocking] > 0 else low[free[blocking]]
            size, factorised = size - 1, blocking
            for j in range(blocking, size):
                free[j], free_market[j] = free[j + 1], free_market[j + 1]
            continue
        for j in range(size):
            gain[free[j]] = 0.0
        entering, best = -1, 0.0
        for n in range(first, last):
            room = high[n] - dollars[n] if gain[n] > 0 else dollars[n] - low[n]
            if room > 0 and gain[n] * gain[n] > best * curvature[market[n], market[n]]:
                entering, best = n, gain[n] * gain[n] / curvature[market[n], market[n]]
        if entering < 0:
            return size
        free[size], free_market[size] = entering, market[entering]
        size, factorised = size + 1, size
    return 0


@exact_kernel
def _respond(
    curvature: Floats,
    variables: Variables,
    start: Ints,
    equity: Floats,
    price_change: Floats,
    closed: Floats,
    hessian: Floats,
    indices: Ints,
    factor: Floats,
    work: Floats,
) -> float:
    market, low, high, dollars, gain = variables
    move, old_dollars, old_gain, free_market = work[0], work[1], work[2], indices[1]
    surplus = 0.0
    for account in range(len(equity)):
        first, last, at_rest = start[account], start[account + 1], True
        for n in range(first, last):
            gain[n] -= equity[account] * price_change[market[n]]
            old_dollars[n - first], old_gain[n - first] = dollars[n], gain[n]
            at_rest &= ((dollars[n] <= low[n]) & (gain[n] <= 0)) | ((dollars[n] >= high[n]) & (gain[n] >= 0))
        if not at_rest:
            size = _best_response(curvature, variables, first, last, indices, factor, move)
            for column in range(size):
                for j in range(column, size):
                    move[j] = equity[account] if j == column else 0.0
                substitute(factor, move, column, size)
                for j in range(column, size):
                    hessian[free_market[column], free_market[j]] += move[j]
            gained = 0.0
            for n in range(first, last):
                gained += (dollars[n] - old_dollars[n - first]) * (gain[n] + old_gain[n - first])
            surplus += gained / (2 * equity[account])
        for n in range(first, last):
            closed[market[n]] += dollars[n]
    return surplus


class Accounts:
    """The accounts' subproblems, each kept at its optimum as the prices move."""

    def __init__(self, variables: Variables, *, start: Ints, equity: Floats, threads: int) -> None:
        self.variables, self._start, self._equity, self._threads = variables, start, equity, threads
        work = np.cumsum(np.diff(start) ** 2)
        chunks = min(2 * int(work[-1] // (2 * CHUNK_WORK)), MOST_CHUNKS) or 1
        # Sums are kept per chunk, and the chunks depend on the data alone, so any thread count gives the same bits.
        self._edges = [*np.searchsorted(work, np.arange(chunks) * work[-1] // chunks), len(equity)]

    def respond(self, curvature: Floats, price_change: Floats) -> Response:
        markets, chunks = len(curvature), len(self._edges) - 1
        closed, hessian, surplus = np.zeros((chunks, markets)), np.zeros((chunks, markets, markets)), np.zeros(chunks)

        def work(first: int, stride: int) -> None:
            scratch = np.empty((2, markets), np.int64), np.empty((markets, markets)), np.empty((3, markets))
            for chunk in range(first, chunks, stride):
                low, high = self._edges[chunk : chunk + 2]
                accounts = self._start[low : high + 1], self._equity[low:high]
                surplus[chunk] = _respond(
                    curvature, self.variables, *accounts, price_change, closed[chunk], hessian[chunk], *scratch
                )

        run_chunks(chunks, self._threads, work)
        half = hessian.sum(axis=0)  # each pair of markets was added on one side of the diagonal only
        whole = half + half.T
        np.fill_diagonal(whole, half.diagonal())
        return Response(closed=closed.sum(axis=0), hessian=whole, surplus=float(surplus.sum()))
