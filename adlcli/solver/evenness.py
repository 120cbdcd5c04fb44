"""The most even allocation that removes a given loss.

Unevenness is a proximal term centred on pro rata, whose step sizes are pro rata times a parameter. So every parameter
gives one point of the trade-off, by one Newton solve, and a bound on all the others. What remains is a search in one
number.
"""

from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.solver.certificate import can_be_ruined, loss_removed
from adlcli.solver.problem import TINY, Problem
from adlcli.solver.structured.accounts import AccountSubproblems, proximal_only
from adlcli.solver.structured.newton import DualNewton

TOLERANCE = 1e-4  # `optimal` stands for a gap within this share of the unevenness,
NOISE = 1e-10  # plus this share of the target's notional.
PRECISION = 1e-10  # Each market is cleared within this share of the mean target.
RADIUS_PER_PARAMETER, MOST_RADIUS = 0.1, 0.05  # A solve's first trust radius is the lesser of these.
LEAST_STEP_SIZE = 1e-200  # A position that pro rata leaves alone has this one.
MOST_POINTS = 60  # The search for one level solves no more points than this.
MOST_FIRST_PARAMETER = 1e3
MAX_PARAMETER_GROWTH = 6.0  # From one point to the next it grows no more, so that the last prices are a good start.
FIRST_POWER, LEAST_POWER = 0.5, 1e-3  # The loss left to remove is taken to fall with such a power of the parameter.
OVERSHOOT = 1.05  # An extrapolation aims this much further, so that the next point brackets the level.
LEAST_LEFT = 1e-3  # In logarithms, the loss left counts as at least this share of what the level leaves.
BISECT_EVERY = 4  # One attempt in this many halves the bracket, in case interpolation creeps up on one end.
INSIDE_BRACKET = 0.01  # An interpolated parameter keeps this share of the bracket from both its ends.


@dataclass(frozen=True, eq=False)
class _TradeOffPoint:
    dollars: Floats
    parameter: float
    removed: float
    deviation: float  # the sum of (closed - pro rata)^2 / pro rata
    gap: float  # of loss + deviation / (2 * parameter)

    def bound(self, wanted: float) -> float:
        """A lower bound on the deviation of any allocation that removes `wanted`."""
        return self.deviation + 2 * self.parameter * (wanted - self.removed - self.gap)


@dataclass(frozen=True, eq=False)
class Even:
    """The most even allocation found for a level, and a lower bound on the unevenness of any other."""

    dollars: Floats
    bound: float
    status: str


class TradeOff:
    """The trade-off between loss and unevenness. It keeps its points, so each further level costs less."""

    def __init__(self, problem: Problem, best: Floats, deadline: float) -> None:
        """`best` is an allocation with the least loss, in dollars."""
        self.problem, market = problem, problem.data.market
        self._even = problem.cleared(problem.closable * (problem.target / problem.per_market(problem.closable))[market])
        at_risk = can_be_ruined(problem)
        proximal = proximal_only(self._even, step_size=np.maximum(self._even, LEAST_STEP_SIZE))
        self._accounts = AccountSubproblems(problem.data, proximal, at_risk=at_risk, threads=problem.threads)
        gradient = self._accounts.active.gradient
        prices = -problem.per_market(gradient * self._even) / problem.target
        self._first_rate = float(self._even @ (gradient + prices[market]) ** 2)  # loss removed per unit of parameter
        self.search = DualNewton(
            self._accounts.respond,
            target=problem.target,
            duals=prices,
            radius=np.full(len(prices), MOST_RADIUS),
            deadline=deadline,
        )
        self._best = self._end(best, parameter=np.inf)
        self._points = [self._end(self._even, parameter=0.0)]

    @property
    def removable(self) -> float:
        return self._best.removed

    def deviation(self, dollars: Floats) -> float:
        return float(((dollars - self._even) ** 2 / self._even).sum())

    def _end(self, dollars: Floats, parameter: float) -> _TradeOffPoint:
        return _TradeOffPoint(
            dollars=dollars,
            parameter=parameter,
            removed=loss_removed(self.problem, dollars),
            deviation=self.deviation(dollars),
            gap=0.0,
        )

    def _solve(self, parameter: float) -> _TradeOffPoint:
        problem, accounts, newton, step_size = self.problem, self._accounts, self.search, self._even * parameter
        accounts.quadratic.weights[0] = 1 / parameter
        accounts.solve_all_again()
        newton.region.radius[:] = min(RADIUS_PER_PARAMETER / parameter, MOST_RADIUS)
        newton.solve(newton.evaluate(newton.duals), within=PRECISION * float(problem.target.mean()))
        dollars = problem.cleared(accounts.active.dollars)
        linear = accounts.linearised(dollars, newton.prices)
        reduced = linear.gradient + newton.prices[problem.data.market]
        least = np.clip(self._even - step_size * reduced, problem.data.low, problem.data.high)
        above_least = (dollars - least) * (reduced + (dollars + least - 2 * self._even) / (2 * step_size))
        return _TradeOffPoint(
            dollars=dollars,
            parameter=parameter,
            removed=linear.removed,
            deviation=self.deviation(dollars),
            gap=max(float(linear.slack + above_least.sum() + np.abs(newton.prices * problem.excess(dollars)).sum()), 0),
        )

    def _next_parameter(self, wanted: float, short: _TradeOffPoint, enough: _TradeOffPoint, attempt: int) -> float:
        """Interpolate or extrapolate, as the loss left to remove falls roughly with a power of the parameter."""
        if short.parameter == 0:
            by_first_rate = (wanted - short.removed) / max(self._first_rate, TINY)
            return min(by_first_rate, enough.parameter / 2, MOST_FIRST_PARAMETER)
        other = enough
        if enough is self._best:
            other = max((p for p in self._points if p.parameter < short.parameter), key=lambda p: p.parameter)
        floor = LEAST_LEFT * (self.removable - wanted) + TINY
        here, there, goal = np.log(np.maximum(self.removable - np.array([short.removed, other.removed, wanted]), floor))
        if enough is self._best:
            power = (there - here) / np.log(short.parameter / other.parameter) if other.parameter else FIRST_POWER
            log_growth = OVERSHOOT * (here - goal) / max(power, LEAST_POWER)
            return short.parameter * float(np.exp(min(log_growth, np.log(MAX_PARAMETER_GROWTH))))
        interpolates = here > there and (attempt + 1) % BISECT_EVERY != 0
        share = np.clip((here - goal) / (here - there), INSIDE_BRACKET, 1 - INSIDE_BRACKET) if interpolates else 0.5
        return short.parameter * float((enough.parameter / short.parameter) ** share)

    def most_even(self, wanted: float) -> Even:
        """Search the allocations that remove at least `wanted`, which may not exceed `removable`."""
        notional = float(self.problem.target.sum())
        if self._points[0].removed >= wanted:
            return Even(dollars=self._even, bound=0.0, status="optimal")
        for attempt in range(MOST_POINTS):
            short = max((p for p in self._points if p.removed < wanted), key=lambda p: p.parameter)
            enough = min((p for p in (*self._points, self._best) if p.removed >= wanted), key=lambda p: p.parameter)
            # Loss is convex, so this mix removes at least what is wanted.
            share = (wanted - short.removed) / (enough.removed - short.removed)
            dollars = short.dollars + share * (enough.dollars - short.dollars)
            bound, deviation = max(point.bound(wanted) for point in self._points), self.deviation(dollars)
            certified = deviation - bound <= TOLERANCE * deviation + NOISE * notional
            if certified or self.search.out_of_time:
                break
            self._points.append(self._solve(self._next_parameter(wanted, short, enough, attempt)))
        stopped = "time_limit" if self.search.out_of_time else "stalled"
        return Even(dollars=dollars, bound=min(bound, deviation) / notional, status="optimal" if certified else stopped)
