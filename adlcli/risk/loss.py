"""The exchange's loss in each scenario: the sum of the accounts' shortfalls."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book, Scenarios
from adlcli.jit.kernels import chunk_count, either, kernel, kernel_part, lanes, run_chunks

BLOCK = 1024  # This many scenarios are scored at a time, so that the returns stay in the cache.


class Holdings(NamedTuple):
    equity: Floats  # per account
    start: Ints  # per account: its first position
    coin: Ints
    notional: Floats


@kernel_part
def _can_be_ruined(book: Holdings, account: int, lowest: Floats, highest: Floats) -> bool:
    """Whether every coin's worst return at once would take all the account's equity."""
    worst = book.equity[account]
    for position in range(book.start[account], book.start[account + 1]):
        held, coin = book.notional[position], book.coin[position]
        worst += min(held * lowest[coin], held * highest[coin])
    return worst < 0


@kernel_part
def _add_account(book: Holdings, account: int, returns: Floats, block: int, total: Floats, deficit: Floats) -> None:
    """Four positions a turn spare loads and stores, and the last turn adds to the total."""
    coin, notional, equity = book.coin, book.notional, book.equity[account]
    at, last, end = book.start[account], book.start[account + 1] - 1, block + len(total)
    if at > last:  # An account without a position is here because it is in debt.
        for s in lanes(len(total)):
            total[s] -= equity
        return
    if at == last:
        row, held = returns[coin[at], block:end], notional[at]
        for s in lanes(len(total)):
            owed = -equity - held * row[s]
            total[s] += either(owed > 0, owed, 0.0)
        return
    for s in lanes(len(total)):
        deficit[s] = -equity
    while at + 4 <= last:
        a, b = returns[coin[at], block:end], returns[coin[at + 1], block:end]
        c, d = returns[coin[at + 2], block:end], returns[coin[at + 3], block:end]
        of_a, of_b, of_c, of_d = notional[at], notional[at + 1], notional[at + 2], notional[at + 3]
        for s in lanes(len(total)):
            deficit[s] -= of_a * a[s] + of_b * b[s] + of_c * c[s] + of_d * d[s]
        at += 4
    for position in range(at, last):
        row, held = returns[coin[position], block:end], notional[position]
        for s in lanes(len(total)):
            deficit[s] -= held * row[s]
    row, held = returns[coin[last], block:end], notional[last]
    for s in lanes(len(total)):
        owed = deficit[s] - held * row[s]
        total[s] += either(owed > 0, owed, 0.0)


@kernel
def _add_shortfalls(
    book: Holdings,
    accounts: Ints,
    returns: Floats,
    extremes: Floats,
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
                if _can_be_ruined(book, account, extremes[0], extremes[1]):
                    _add_account(book, account, returns, block, total, work[: len(total)])


class Losses:
    """Scores allocations of one book on one set of scenarios. Accounts that cannot move are scored once."""

    def __init__(self, book: Book, scenarios: Scenarios, threads: int = 1) -> None:
        self.book, self.scenarios, self._threads = book, scenarios, threads
        self._can_move = np.zeros(len(book.equity), dtype=bool)
        self._can_move[book.holder[book.movable]] = True
        self._extremes = np.array([scenarios.by_coin.min(axis=1), scenarios.by_coin.max(axis=1)])

    def _shortfalls(self, accounts: Ints, *, equity: Floats, notional: Floats) -> Floats:
        book, returns = self.book, self.scenarios.by_coin
        holdings = Holdings(equity=equity, start=book.position_start, coin=book.coin, notional=notional)
        totals = np.zeros((chunk_count(len(accounts)), len(self.scenarios)))

        def work(first: int, stride: int) -> None:
            _add_shortfalls(holdings, accounts, returns, self._extremes, totals, np.empty(BLOCK), first, stride)

        run_chunks(len(totals), self._threads, work)
        return totals.sum(axis=0)

    @cached_property
    def fixed(self) -> Floats:
        """The part of each scenario's loss that no allocation changes."""
        return self._shortfalls(np.flatnonzero(~self._can_move), equity=self.book.equity, notional=self.book.notional)

    def movable(self, closed: Floats | None = None) -> Floats:
        """The part of each scenario's loss in accounts that can move. Allocations differ by this part alone."""
        book = self.book
        equity, left = book.equity, book.notional
        if closed is not None:
            equity, left = book.equity_after(closed), (book.size - closed) * book.price[book.coin]
        return self._shortfalls(np.flatnonzero(self._can_move), equity=equity, notional=left)

    def by_scenario(self, closed: Floats | None = None) -> Floats:
        return self.fixed + self.movable(closed)

    def expected(self, closed: Floats | None = None) -> float:
        return float(self.scenarios.weights @ self.by_scenario(closed))
