"""The exchange's loss in each scenario: the sum of the accounts' shortfalls."""

from functools import cached_property

import numpy as np

from adlcli.arrays import Floats, Ints
from adlcli.book.model import Book, Scenarios
from adlcli.kernels import chunk_count, kernel, run_chunks

BLOCK = 1024  # scenarios at a time, so that the returns stay in the cache


@kernel
def _add_shortfalls(
    accounts: Ints,
    equity: Floats,
    start: Ints,
    coin: Ints,
    notional: Floats,
    returns: Floats,
    totals: Floats,
    work: Floats,
    first: int,
    stride: int,
) -> None:
    chunks, scenarios = totals.shape
    for chunk in range(first, chunks, stride):
        for block in range(0, scenarios, BLOCK):
            total = totals[chunk, block : block + BLOCK]
            for account in accounts[len(accounts) * chunk // chunks : len(accounts) * (chunk + 1) // chunks]:
                for s in range(len(total)):
                    work[s] = -equity[account]
                for position in range(start[account], start[account + 1]):
                    row, held = returns[coin[position], block : block + BLOCK], notional[position]
                    for s in range(len(total)):
                        work[s] -= held * row[s]
                for s in range(len(total)):
                    total[s] += work[s] if work[s] > 0 else 0.0


class Losses:
    """Scores allocations of one book on one set of scenarios. Accounts that cannot move are scored once."""

    def __init__(self, book: Book, scenarios: Scenarios, threads: int = 1) -> None:
        self.book, self.scenarios, self._threads = book, scenarios, threads
        self._can_move = np.zeros(len(book.equity), dtype=bool)
        self._can_move[book.holder[book.movable]] = True

    def _shortfalls(self, accounts: Ints, notional: Floats) -> Floats:
        book, returns = self.book, self.scenarios.by_coin
        totals, start = np.zeros((chunk_count(len(accounts)), len(self.scenarios))), book.position_start

        def work(first: int, stride: int) -> None:
            scratch = np.empty(BLOCK)
            _add_shortfalls(accounts, book.equity, start, book.coin, notional, returns, totals, scratch, first, stride)

        run_chunks(len(totals), self._threads, work)
        return totals.sum(axis=0)

    @cached_property
    def fixed(self) -> Floats:
        """Per scenario, the part of the loss that no allocation changes."""
        return self._shortfalls(np.flatnonzero(~self._can_move), self.book.notional)

    def movable(self, closed: Floats | None = None) -> Floats:
        """Per scenario, the rest of it. Differences between allocations are exact on this part alone."""
        book = self.book
        left = book.notional if closed is None else (book.size - closed) * book.price[book.coin]
        return self._shortfalls(np.flatnonzero(self._can_move), left)

    def by_scenario(self, closed: Floats | None = None) -> Floats:
        return self.fixed + self.movable(closed)

    def expected(self, closed: Floats | None = None) -> float:
        return float(self.scenarios.weights @ self.by_scenario(closed))
