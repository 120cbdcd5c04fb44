"""The sampled problem in dollars, on the accounts that can move.

A variable is the unsigned notional closed of one position. An account's deficit in a scenario is minus its equity
there, and is linear in its variables; a hinge is the positive part of one deficit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adlcli import limits
from adlcli.arrays import Floats, Ints, fill_in_order, offsets, sum_by
from adlcli.book.model import CAPACITY_TOLERANCE, Book, Scenarios
from adlcli.kernels import chunk_count

TOLERANCE = 1e-7  # of the target's notional: the gap that `optimal` stands for


class Arrays(NamedTuple):
    """What the kernels read."""

    equity: Floats  # per account
    held_from: Ints  # per account: its range in the two arrays below
    held_to: Ints
    held_coin: Ints
    held_notional: Floats
    returns: Floats  # coin x scenario
    weight: Floats  # per scenario
    start: Ints  # per account: its first variable
    market: Ints  # per variable: its row in `slope`, one row per coin with a target
    low: Floats
    high: Floats
    slope: Floats  # market x scenario: change in deficit per dollar closed


@dataclass(frozen=True, eq=False)
class Problem:
    book: Book
    arrays: Arrays
    coins: Ints  # per market: its coin in the book
    target: Floats  # per market, unsigned dollars
    owner: Ints  # per variable: its account among those that can move
    members: list[Ints]  # per market: its variables
    threads: int
    tolerance: float

    @property
    def accounts(self) -> int:
        return len(self.arrays.equity)

    @property
    def chunks(self) -> int:
        return chunk_count(self.accounts)

    @property
    def allowed_gap(self) -> float:
        return self.tolerance * float(self.target.sum())

    def per_market(self, values: Floats) -> Floats:
        return sum_by(self.arrays.market, values, len(self.target))

    def pro_rata(self) -> Floats:
        """The feasible point that closes the same share of every box."""
        low, width = self.arrays.low, self.arrays.high - self.arrays.low
        share = -self.excess(low) / np.maximum(self.per_market(width), 1e-300)
        return low + width * np.clip(share, 0, 1)[self.arrays.market]

    def excess(self, dollars: Floats) -> Floats:
        """Dollars closed beyond the target, per market."""
        return self.per_market(dollars) - self.target

    def to_dollars(self, closed: Floats) -> Floats:
        rows = self.book.movable
        return np.clip(np.abs(closed[rows]) * self.book.price[self.book.coin[rows]], self.arrays.low, self.arrays.high)

    def to_sizes(self, dollars: Floats) -> Floats:
        book, rows = self.book, self.book.movable
        closed = np.zeros(len(book.size))
        closed[rows] = book.size[rows] * np.clip(dollars / np.abs(book.notional[rows]), 0, 1)
        return closed

    def cleared(self, dollars: Floats) -> Floats:
        """The nearby point that meets every target, moving positions that are partly closed before any other."""
        low, high = self.arrays.low, self.arrays.high
        dollars = np.clip(dollars, low, high)
        for rows, excess, target in zip(self.members, self.excess(dollars), self.target, strict=True):
            if abs(excess) <= 1e-14 * target:
                continue
            room = dollars[rows] - low[rows] if excess > 0 else high[rows] - dollars[rows]
            partial = (dollars[rows] > low[rows]) & (dollars[rows] < high[rows])
            if room[partial].sum() >= abs(excess):
                dollars[rows[partial]] -= excess * room[partial] / room[partial].sum()
            else:
                order = np.lexsort((-room, ~partial))
                dollars[rows[order]] -= np.sign(excess) * fill_in_order(room[order], abs(excess))
        return np.clip(dollars, low, high)


@dataclass(frozen=True, eq=False)
class Optimum:
    """A feasible allocation, with a proven bound on how far its objective is above the least possible."""

    closed: Floats
    gap: float
    status: str  # optimal, time_limit, iteration_limit or stalled
    shadow_prices: dict[str, float]
    iterations: int
    trace: tuple[dict[str, float | None], ...] = ()


def build_problem(book: Book, scenarios: Scenarios, threads: int, tolerance: float = TOLERANCE) -> Problem:
    rows = book.movable
    first = np.diff(book.holder[rows], prepend=-1) != 0
    accounts = book.holder[rows][first]
    limits.require_at_most(
        len(accounts) * len(scenarios),
        limits.SOLVER_CELLS,
        f"Accounts that can move ({len(accounts):,}) times scenarios ({len(scenarios):,})",
        "Ask for fewer with --scenarios.",
    )
    coins = np.flatnonzero(book.target)
    market = np.searchsorted(coins, book.coin[rows])
    held = np.abs(book.notional[rows])
    capacity = sum_by(market, held, len(coins))
    target = np.abs(book.target * book.price)[coins]
    target = np.where(target >= capacity * (1 - CAPACITY_TOLERANCE), capacity, target)
    # No one can close more than the target, or keep more than the rest. Twice that never binds, so the shadow prices
    # stay those of the original problem, yet a giant account's box shrinks to the scale of the target.
    high = np.minimum(held, 2 * target[market])
    low = np.maximum(0.0, held - 2 * (capacity - target)[market])
    likely = scenarios.weights > 0
    returns = scenarios.by_coin if likely.all() else np.ascontiguousarray(scenarios.by_coin[:, likely])
    owner = np.cumsum(first) - 1
    arrays = Arrays(
        equity=book.equity[accounts],
        held_from=book.position_start[accounts],
        held_to=book.position_start[accounts + 1],
        held_coin=book.coin,
        held_notional=book.notional,
        returns=returns,
        weight=scenarios.weights[likely],
        start=offsets(np.bincount(owner)),
        market=market,
        low=low,
        high=high,
        slope=returns[coins] * np.sign(book.target[coins])[:, None],
    )
    members: list[Ints] = [np.searchsorted(rows, book.candidates[coin]) for coin in coins.tolist()]
    return Problem(book, arrays, coins, target, owner, members, threads, tolerance)


def conclude(problem: Problem, dollars: Floats, prices: Floats, gap: float, iterations: int, otherwise: str) -> Optimum:
    """The one place that says `optimal`; `otherwise` is why the solver stopped if the gap does not allow it."""
    return Optimum(
        closed=problem.to_sizes(dollars),
        gap=gap,
        status="optimal" if gap <= problem.allowed_gap else otherwise,
        shadow_prices={problem.book.coins[c]: float(p) + 0.0 for c, p in zip(problem.coins, prices, strict=True)},
        iterations=iterations,
    )
