"""The most even allocation that removes a given loss.

Unevenness is a spring from each position to pro rata, of reach pro rata times a looseness. So every looseness gives one
point of the trade-off, by one search for prices, and a bound on all the others. What remains is a search in one number.
"""

from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.solver.certificate import loss_removed
from adlcli.solver.crowd import Crowd
from adlcli.solver.price_search import PriceSearch
from adlcli.solver.problem import Problem

TOLERANCE = 1e-4  # of the unevenness
NOISE = 1e-10  # of the target's notional
MOST_POINTS = 60  # for one level
MOST_LOOSENING = 6.0  # from one point to the next, so that the last prices are a good start


@dataclass(frozen=True, eq=False)
class _Point:
    dollars: Floats
    looseness: float
    removed: float
    deviation: float  # the sum of (closed - pro rata)^2 / pro rata
    gap: float  # of loss + deviation / (2 * looseness)

    def bound(self, wanted: float) -> float:
        """On the deviation of any allocation that removes `wanted`."""
        return self.deviation + 2 * self.looseness * (wanted - self.removed - self.gap)


@dataclass(frozen=True, eq=False)
class Even:
    dollars: Floats
    bound: float  # on the unevenness
    status: str


class TradeOff:
    """It keeps the points that it has found, so each further level costs less."""

    def __init__(self, problem: Problem, best: Floats, deadline: float) -> None:
        """`best` is an allocation with the least loss, in dollars."""
        self.problem, market = problem, problem.arrays.market
        self._even = problem.cleared(problem.held * (problem.target / problem.per_market(problem.held))[market])
        self._crowd = Crowd(problem, pool_alone=False, pool_safe=False)
        self._crowd.place(self._crowd.pooled(self._even))
        gradient = self._crowd.accounts.faces.gradient
        prices = -problem.per_market(gradient * self._even) / problem.target
        self._first_rate = float(self._even @ (gradient + prices[market]) ** 2)  # loss removed per unit of looseness
        self.search = PriceSearch(self._crowd, prices, deadline)
        self._best = self._end(best, looseness=np.inf)
        self._points = [self._end(self._even, looseness=0.0)]

    @property
    def removable(self) -> float:
        return self._best.removed

    def deviation(self, dollars: Floats) -> float:
        return float(((dollars - self._even) ** 2 / self._even).sum())

    def _end(self, dollars: Floats, looseness: float) -> _Point:
        return _Point(
            dollars=dollars,
            looseness=looseness,
            removed=loss_removed(self.problem, dollars),
            deviation=self.deviation(dollars),
            gap=0.0,
        )

    def _solve(self, looseness: float) -> _Point:
        problem, crowd, search, reach = self.problem, self._crowd, self.search, self._even * looseness
        crowd.tether(crowd.pooled(self._even), np.maximum(crowd.pooled(reach), 1e-200))
        search.trust = np.full(len(search.trust), min(0.1 / looseness, 0.05))
        search.clear_markets(1e-9 * problem.target)
        dollars = problem.cleared(crowd.dollars())
        linear = crowd.linearised(dollars, search.prices)
        reduced = linear.gradient + search.prices[problem.arrays.market]
        least = np.clip(self._even - reach * reduced, problem.arrays.low, problem.arrays.high)
        above_least = (dollars - least) * (reduced + (dollars + least - 2 * self._even) / (2 * reach))
        return _Point(
            dollars=dollars,
            looseness=looseness,
            removed=loss_removed(problem, dollars),
            deviation=self.deviation(dollars),
            gap=max(float(linear.slack + above_least.sum() + np.abs(search.prices * problem.excess(dollars)).sum()), 0),
        )

    def _next_looseness(self, wanted: float, short: _Point, enough: _Point, attempt: int) -> float:
        """The loss left to remove falls roughly as a power of the looseness."""
        if short.looseness == 0:
            by_first_rate = (wanted - short.removed) / max(self._first_rate, 1e-300)
            return min(by_first_rate, enough.looseness / 2, 1e3)
        other = enough
        if enough is self._best:
            other = max((p for p in self._points if p.looseness < short.looseness), key=lambda p: p.looseness)
        floor = 1e-3 * (self.removable - wanted) + 1e-300
        here, there, goal = np.log(np.maximum(self.removable - np.array([short.removed, other.removed, wanted]), floor))
        if enough is self._best:
            power = (there - here) / np.log(short.looseness / other.looseness) if other.looseness else 0.5
            return short.looseness * float(np.exp(min(1.05 * (here - goal) / max(power, 1e-3), np.log(MOST_LOOSENING))))
        share = (here - goal) / (here - there) if here > there and attempt % 4 != 3 else 0.5
        return short.looseness * float((enough.looseness / short.looseness) ** np.clip(share, 0.01, 0.99))

    def most_even(self, wanted: float) -> Even:
        """Among the allocations that remove at least `wanted`, which may not exceed `removable`."""
        notional = float(self.problem.target.sum())
        if self._points[0].removed >= wanted:
            return Even(dollars=self._even, bound=0.0, status="optimal")
        for attempt in range(MOST_POINTS):
            short = max((p for p in self._points if p.removed < wanted), key=lambda p: p.looseness)
            enough = min((p for p in (*self._points, self._best) if p.removed >= wanted), key=lambda p: p.looseness)
            # Loss is convex, so this mix removes at least what is wanted.
            share = (wanted - short.removed) / (enough.removed - short.removed)
            dollars = short.dollars + share * (enough.dollars - short.dollars)
            bound, deviation = max(point.bound(wanted) for point in self._points), self.deviation(dollars)
            certified = deviation - bound <= TOLERANCE * deviation + NOISE * notional
            if certified or self.search.out_of_time:
                break
            self._points.append(self._solve(self._next_looseness(wanted, short, enough, attempt)))
        stopped = "time_limit" if self.search.out_of_time else "stalled"
        return Even(dollars=dollars, bound=min(bound, deviation) / notional, status="optimal" if certified else stopped)
