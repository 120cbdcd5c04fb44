"""The loss that each of many allocations removes, in one pass over a set of scenarios.

An account is short of equity in few scenarios, whichever allocation is chosen. Those are found once, and only they are
scored for each allocation that touches it.
"""

from collections.abc import Mapping

import numpy as np

from adlcli.core.arrays import Floats, Ints, offsets
from adlcli.core.book import Book, Scenarios
from adlcli.jit.kernels import chunk_count, kernel, kernel_part, run_chunks

BLOCK = 1024  # This many scenarios are scored at a time, so that their returns stay in the cache.


@kernel_part
def _positive(value: float) -> float:
    return value if value > 0 else 0.0


@kernel_part
def _deficit(equity: float, coin: Ints, notional: Floats, returns: Floats, block: int, deficit: Floats) -> None:
    """Fill `deficit` with what the account owes if nothing is closed. It is negative where equity is left."""
    for s in range(len(deficit)):
        deficit[s] = -equity
    for position in range(len(coin)):
        row, held = returns[coin[position], block : block + BLOCK], notional[position]
        for s in range(len(deficit)):
            deficit[s] -= held * row[s]


@kernel_part
def _at_risk(deficit: Floats, coin: Ints, most: Floats, returns: Floats, block: int, worst: Floats, found: Ints) -> int:
    """Fill `found` with the scenarios in which closing up to `most` could leave a shortfall, and count them."""
    for s in range(len(deficit)):
        worst[s] = deficit[s]
    for candidate in range(len(coin)):
        row, closed = returns[coin[candidate], block : block + BLOCK], most[candidate]
        for s in range(len(deficit)):
            worst[s] += _positive(closed * row[s])
    count = 0
    for s in range(len(deficit)):
        found[count] = s
        count += worst[s] > 0
    return count


@kernel_part
def _gather(source: Floats, found: Ints, into: Floats) -> None:
    for n in range(len(found)):
        into[n] = source[found[n]]


@kernel_part
def _add_removed(before: Floats, closed: Floats, moves: Floats, found: Ints, after: Floats, total: Floats) -> None:
    """Add what one allocation removes of one account's shortfall, in the scenarios `found`.

    `before` holds the account's deficit in those scenarios, and `moves` the returns of its candidate positions.
    """
    touched = False
    for candidate in range(len(closed)):
        dollars, row = closed[candidate], moves[candidate]
        if dollars == 0:
            continue
        if touched:
            for n in range(len(found)):
                after[n] += dollars * row[n]
        else:
            for n in range(len(found)):
                after[n] = before[n] + dollars * row[n]
        touched = True
    if touched:
        for n in range(len(found)):
            after[n] = _positive(before[n]) - _positive(after[n])
        for n in range(len(found)):
            total[found[n]] += after[n]


@kernel
def _compare(
    accounts: Ints,
    equity: Floats,
    start: Ints,
    coin: Ints,
    notional: Floats,
    candidate_start: Ints,
    candidate_coin: Ints,
    closed: Floats,
    most: Floats,
    returns: Floats,
    totals: Floats,
    work: Floats,
    indices: Ints,
) -> None:
    """Add to `totals`, which has a row of loss removed per allocation, then a row of loss with nothing closed."""
    for block in range(0, returns.shape[1], BLOCK):
        nothing_closed = totals[len(closed), block : block + BLOCK]
        deficit, before, after, moves = work[0, : len(nothing_closed)], work[1], work[2], work[3:]
        for account in accounts:
            held = slice(start[account], start[account + 1])
            own = slice(candidate_start[account], candidate_start[account + 1])
            coins = candidate_coin[own]
            _deficit(equity[account], coin[held], notional[held], returns, block, deficit)
            found = indices[: _at_risk(deficit, coins, most[own], returns, block, after, indices)]
            if len(found) == 0:
                continue
            for s in range(len(deficit)):
                nothing_closed[s] += _positive(deficit[s])
            _gather(deficit, found, before)
            for candidate in range(len(coins)):
                _gather(returns[coins[candidate], block : block + BLOCK], found, moves[candidate])
            for allocation in range(len(closed)):
                total = totals[allocation, block : block + BLOCK]
                _add_removed(before, closed[allocation, own], moves, found, after, total)


class Comparison:
    """Feasible allocations of one book, ready to be scored on any scenarios."""

    def __init__(self, book: Book, allocations: Mapping[str, Floats], threads: int) -> None:
        self._book, self._names, self._threads = book, list(allocations), threads
        rows = book.movable
        candidates = np.bincount(book.holder[rows], minlength=len(book.equity))
        self._accounts, self._most_candidates = np.flatnonzero(candidates), int(candidates.max(initial=0))
        self._start, self._coin = offsets(candidates), book.coin[rows]
        self._closed = np.array([closed[rows] * book.price[self._coin] for closed in allocations.values()])
        self._most = np.sign(book.size[rows]) * np.abs(self._closed).max(axis=0)

    def on(self, scenarios: Scenarios) -> tuple[Floats, dict[str, Floats]]:
        """Return, per scenario, the loss of the accounts that can move, and what each allocation removes of it."""
        book, returns = self._book, scenarios.by_coin
        chunks = np.array_split(self._accounts, chunk_count(len(self._accounts)))
        totals = np.zeros((len(chunks), len(self._names) + 1, len(scenarios)))

        def work(first: int, stride: int) -> None:
            # Unsigned indices spare the compiled loops a check for negative ones.
            scratch, indices = np.empty((3 + self._most_candidates, BLOCK)), np.empty(BLOCK, dtype=np.uint32)
            for chunk in range(first, len(chunks), stride):
                _compare(
                    accounts=chunks[chunk],
                    equity=book.equity,
                    start=book.position_start,
                    coin=book.coin,
                    notional=book.notional,
                    candidate_start=self._start,
                    candidate_coin=self._coin,
                    closed=self._closed,
                    most=self._most,
                    returns=returns,
                    totals=totals[chunk],
                    work=scratch,
                    indices=indices,
                )

        run_chunks(len(chunks), self._threads, work)
        *removed, nothing_closed = totals.sum(axis=0)
        return nothing_closed, dict(zip(self._names, removed, strict=True))
