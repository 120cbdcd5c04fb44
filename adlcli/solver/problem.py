"""The sampled problem in dollars, on the accounts that can move.

A variable is the unsigned notional closed of one position. An account's deficit in a scenario is minus its equity
there, and is linear in its variables; a hinge is the positive part of one deficit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adlcli.core import limits
from adlcli.core.arrays import Flags, Floats, Ints, offsets, sum_by
from adlcli.core.book import CAPACITY_TOLERANCE, Book, Scenarios
from adlcli.jit.kernels import chunk_count

# `optimal` stands for a gap within both tolerances, unless the second asks for less than rounding allows.
TOLERANCE = 1e-7  # of the target's notional
REMOVED_TOLERANCE = 1e-4  # of the loss removed
ROUNDING_NOISE = 1e-11  # of the target's notional
EXCESS_NOISE = 1e-13  # An excess below this share of its target is not worth moving a position off its bound.
BOX_PER_TARGET = 2  # No box is wider than this multiple of the target, or of what the target leaves.
VARIABLES_PER_PAIR = 2400  # This many variables repay two more chunks of work.
MOST_CHUNKS = 16
MANY_MARKETS = 64  # With more there are half as many chunks, since each sums a matrix of markets by markets.
TINY = 1e-300  # This keeps a division by an empty sum finite.


def allowed_gap(target_notional: float, removed: float) -> float:
    """The largest gap that counts as optimal, for an allocation that removes this much loss."""
    return min(TOLERANCE * target_notional, max(REMOVED_TOLERANCE * abs(removed), ROUNDING_NOISE * target_notional))


class ProblemData(NamedTuple):
    """The arrays that the kernels read. docs/solver.md gives their symbols."""

    equity: Floats  # per account
    held_from: Ints  # per account: its range in the two arrays below
    held_to: Ints
    held_coin: Ints
    held_notional: Floats
    returns: Floats  # coin x scenario
    weight: Floats  # per scenario
    start: Ints  # per account: its first variable
    owner: Ints  # per variable: its account
    market: Ints  # per variable: its row in `slope`, one row per coin with a target
    low: Floats
    high: Floats
    slope: Floats  # market x scenario: change in deficit per dollar closed
    slope_by_scenario: Floats  # the same, transposed


class WarmStart(NamedTuple):
    """Where a solver may begin."""

    dollars: Floats  # per variable, within the boxes; they need not meet the targets
    prices: Floats | None


def some_accounts(data: ProblemData, chosen: Flags) -> ProblemData:
    """Keep the marked accounts alone, renumbered in the same order."""
    if chosen.all():
        return data
    accounts, variables = np.flatnonzero(chosen), np.flatnonzero(chosen[data.owner])
    return data._replace(
        equity=data.equity[accounts],
        held_from=data.held_from[accounts],
        held_to=data.held_to[accounts],
        start=offsets(np.diff(data.start)[accounts]),
        owner=(np.cumsum(chosen) - 1)[data.owner[variables]],
        market=data.market[variables],
        low=data.low[variables],
        high=data.high[variables],
    )


def some_scenarios(data: ProblemData, chosen: Flags, weight: Floats) -> ProblemData:
    """Keep the marked scenarios alone, with these weights."""
    return data._replace(
        returns=np.ascontiguousarray(data.returns[:, chosen]),
        weight=weight,
        slope=np.ascontiguousarray(data.slope[:, chosen]),
        slope_by_scenario=data.slope_by_scenario[chosen],
    )


def work_chunks(data: ProblemData) -> Ints:
    """Return the first account of each chunk, then the total. They depend on the data alone, not on the threads."""
    variables = len(data.market)
    most = MOST_CHUNKS if len(data.slope) <= MANY_MARKETS else MOST_CHUNKS // 2
    chunks = min(2 * (variables // VARIABLES_PER_PAIR), most) or 1
    return np.searchsorted(data.start, np.arange(chunks + 1) * variables // chunks)


@dataclass(frozen=True, eq=False)
class Problem:
    """The linear programme of one book on one set of scenarios. A market is a coin that has a target."""

    book: Book
    data: ProblemData
    coins: Ints  # per market: its coin in the book
    target: Floats  # per market, unsigned dollars
    held: Floats  # per variable: the position's unsigned notional
    closable: Floats  # per variable: the most of that which its cap allows
    threads: int
    tolerance: float

    @property
    def accounts(self) -> int:
        return len(self.data.equity)

    @property
    def owner(self) -> Ints:
        return self.data.owner

    @property
    def fill_cost(self) -> Floats:
        """Per market, the equity that closing a dollar costs. It is zero where positions are closed at the mark."""
        return -self.book.fill_return[self.coins] * np.sign(self.book.target[self.coins])

    @property
    def chunks(self) -> int:
        return chunk_count(self.accounts)

    @property
    def allowed_gap(self) -> float:
        return self.tolerance * float(self.target.sum())

    def gap_allowed_for(self, removed: float) -> float:
        """The largest gap that counts as optimal for an allocation that removes this much loss."""
        return min(self.allowed_gap, allowed_gap(float(self.target.sum()), removed))

    def per_market(self, values: Floats) -> Floats:
        return sum_by(self.data.market, values, len(self.target))

    def pro_rata(self) -> Floats:
        """The feasible point that closes the same share of every box."""
        low, width = self.data.low, self.data.high - self.data.low
        share = -self.excess(low) / np.maximum(self.per_market(width), TINY)
        return low + width * np.clip(share, 0, 1)[self.data.market]

    def excess(self, dollars: Floats) -> Floats:
        """Dollars closed beyond the target, per market."""
        return self.per_market(dollars) - self.target

    def to_dollars(self, closed: Floats) -> Floats:
        """Turn an allocation of the book into the variables, clipped to their boxes."""
        rows = self.book.movable
        return np.clip(np.abs(closed[rows]) * self.book.price[self.book.coin[rows]], self.data.low, self.data.high)

    def to_sizes(self, dollars: Floats) -> Floats:
        """Turn the variables into an allocation of the book. A position closed to its limit gets exactly that."""
        book, rows = self.book, self.book.movable
        closed = np.zeros(len(book.size))
        most = book.closable[rows]
        sizes = np.minimum(np.maximum(dollars, 0.0) / book.price[book.coin[rows]], np.abs(most))
        closed[rows] = np.where(dollars >= self.closable, most, np.copysign(sizes, most))
        return closed

    def cleared(self, dollars: Floats) -> Floats:
        """The nearby point that meets every target, moving positions that are partly closed before any other."""
        low, high, market = self.data.low, self.data.high, self.data.market
        dollars = np.clip(dollars, low, high)
        partial = np.flatnonzero((dollars > low) & (dollars < high))
        for rows, noise in ((partial, 0.0), (np.arange(len(dollars)), EXCESS_NOISE)):
            excess = self.excess(dollars)
            excess[np.abs(excess) <= noise * self.target] = 0
            if not excess.any():
                break
            room = np.where(excess[market[rows]] > 0, low[rows], high[rows]) - dollars[rows]
            total = sum_by(market[rows], np.abs(room), len(excess))
            dollars[rows] += room * (np.abs(excess) / np.maximum(total, np.abs(excess) + TINY))[market[rows]]
        return np.clip(dollars, low, high)


@dataclass(frozen=True, eq=False)
class Optimum:
    """A feasible allocation, with a proven bound on how far its objective is above the least possible."""

    closed: Floats
    gap: float
    status: str  # optimal, time_limit, iteration_limit or stalled
    shadow_prices: dict[str, float]
    iterations: int
    removed: float = 0.0  # by how much the objective lies below that of closing nothing
    trace: tuple[dict[str, float | None], ...] = ()
    ties_broken: bool = False


def build_problem(book: Book, scenarios: Scenarios | None, threads: int, tolerance: float = TOLERANCE) -> Problem:
    """Without scenarios the problem has only its boxes and targets, which is all that least variance needs."""
    if scenarios is None:
        scenarios = Scenarios(np.zeros((0, len(book.coins))), np.zeros(0))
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
    closable = held if book.cap is None else book.cap[rows] * book.price[book.coin[rows]]
    capacity = sum_by(market, closable, len(coins))
    target = np.abs(book.target * book.price)[coins]
    target = np.where(target >= capacity * (1 - CAPACITY_TOLERANCE), capacity, target)
    # No one can close more than the target, or keep more than the rest. Twice that never binds, so the shadow prices
    # stay those of the original problem, yet a giant account's box shrinks to the scale of the target.
    high = np.minimum(closable, BOX_PER_TARGET * target[market])
    low = np.maximum(0.0, closable - BOX_PER_TARGET * (capacity - target)[market])
    likely = scenarios.weights > 0
    returns = scenarios.by_coin if likely.all() else np.ascontiguousarray(scenarios.by_coin[:, likely])
    owner = np.cumsum(first) - 1
    slope = (returns[coins] - book.fill_return[coins, None]) * np.sign(book.target[coins])[:, None]
    data = ProblemData(
        equity=book.equity[accounts],
        held_from=book.position_start[accounts],
        held_to=book.position_start[accounts + 1],
        held_coin=book.coin,
        held_notional=book.notional,
        returns=returns,
        weight=scenarios.weights[likely],
        start=offsets(np.bincount(owner)),
        owner=owner,
        market=market,
        low=low,
        high=high,
        slope=slope,
        slope_by_scenario=np.array(slope.T, order="C"),
    )
    return Problem(
        book=book,
        data=data,
        coins=coins,
        target=target,
        held=held,
        closable=closable,
        threads=threads,
        tolerance=tolerance,
    )


@dataclass(frozen=True, eq=False)
class Certified:
    """A feasible point, with what is proven of it."""

    dollars: Floats
    prices: Floats
    gap: float
    removed: float  # by how much its objective lies below that of closing nothing


def conclude(problem: Problem, point: Certified, *, iterations: int, otherwise: str) -> Optimum:
    """Judge the point. Its status is `optimal` if the gap allows, or else `otherwise`: why the solver stopped."""
    coins = [problem.book.coins[coin] for coin in problem.coins]
    return Optimum(
        closed=problem.to_sizes(point.dollars),
        gap=point.gap,
        status="optimal" if point.gap <= problem.gap_allowed_for(point.removed) else otherwise,
        shadow_prices={coin: float(price) + 0.0 for coin, price in zip(coins, point.prices, strict=True)},
        iterations=iterations,
        removed=point.removed,
    )
