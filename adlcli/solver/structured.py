"""The structured solver: proximal-point rounds, each solved by Newton's method on the shadow prices.

A round ties every account to a centre with a quadratic spring, which makes the dollars it closes a continuous function
of the shadow prices, with a known derivative. Newton's method clears the markets, the answer becomes the next centre,
and the springs are weakened. On a linear programme this reaches an exact optimum after finitely many rounds.
"""

import time

import numpy as np

from adlcli import progress
from adlcli.arrays import Flags, Floats
from adlcli.solver.problem import Optimum, Problem, conclude
from adlcli.solver.purify import purify
from adlcli.solver.response import Accounts, Response
from adlcli.solver.screening import certify

FIRST_LOOSENESS = 20.0  # a price error of 1/20 of a dollar per dollar moves a typical position all the way
LOOSENING = 2.5
MOST_LOOSENESS = 1e7  # beyond it, rounding in the prices moves positions by more than the tolerance
SIZE_POWER = 0.75  # below 1, small accounts settle early and are then skipped
ROUNDS = 200
STEPS_PER_ROUND = 120


def _overshot(now: Response, then: Response) -> Flags:
    """The markets whose excess changed sign, and kept over half its size."""
    return then.excess * now.excess < -0.5 * now.excess**2


class _PriceSearch:
    """Newton's method on the concave dual, damped per market: thin markets move in steps, deep ones smoothly."""

    def __init__(self, accounts: Accounts, prices: Floats, deadline: float) -> None:
        self.accounts, self.prices, self.deadline = accounts, prices, deadline
        self.trust = np.full(len(prices), 0.02)
        self.steps = 0

    def _respond(self, prices: Floats, centre: Floats, reach: Floats) -> Response:
        self.steps += 1
        return self.accounts.respond(prices, centre, reach)

    def clear_markets(self, centre: Floats, reach: Floats, within: Floats | None = None) -> Response:
        """Without `within`, stop once the excess is small beside the round's movement, which the next round redoes."""
        target, last_step = self.accounts.problem.target, self.steps + STEPS_PER_ROUND
        negligible = 1e-9 * target + 1e-10 * target.mean()
        now = self._respond(self.prices, centre, reach)
        while self.steps < last_step and time.perf_counter() < self.deadline:
            typical_move = now.moved.sum() / target.sum() * np.sqrt(target * target.mean())
            enough = 0.2 * now.moved + 0.1 * typical_move if within is None else within
            if (np.abs(now.excess) <= negligible + enough).all():
                break
            damping = (np.abs(now.excess) + negligible) / self.trust + 1e-12 * np.abs(np.diag(now.sensitivity))
            step = np.linalg.solve(now.sensitivity + np.diag(damping), now.excess)
            for _ in range(12):
                then = self._respond(self.prices + step, centre, reach)
                rise, rise_left = step @ now.excess, step @ then.excess
                if rise_left >= -0.5 * abs(rise) or time.perf_counter() >= self.deadline:
                    break
                # A market where no one is at the margin jumps. Left as trusting, it would spoil the next step too.
                jumped = _overshot(now, then) & (np.diag(now.sensitivity) <= 0)
                self.trust[jumped] = 0.5 * np.abs(step[jumped])
                step *= max(abs(rise) / (abs(rise) - rise_left), 0.1)
            else:
                then = self._respond(self.prices + step, centre, reach)
            overshot = _overshot(now, then)
            fell_short = then.excess * now.excess > 0.5 * now.excess**2
            self.trust[overshot] = np.maximum(0.6 * np.abs(step), 0.1 * self.trust)[overshot]
            self.trust[fell_short] = np.maximum(2.5 * np.abs(step), self.trust)[fell_short]
            self.trust = np.clip(self.trust, 1e-13, 1e6)
            self.prices, now = self.prices + step, then
        return now


def solve_structured(problem: Problem, seconds: float = np.inf) -> Optimum:
    began = time.perf_counter()
    arrays, centre = problem.arrays, problem.pro_rata()
    accounts = Accounts(problem, centre)
    width = np.maximum(arrays.high - arrays.low, 1e-12 * problem.target[arrays.market])
    size = width**SIZE_POWER
    size *= (problem.per_market(width) / problem.per_market(size))[arrays.market]
    mean_benefit = -problem.per_market(accounts.hinges.gradient * width) / problem.per_market(width)
    # Certifying takes about as long as screening just did, and has to fit in the limit too.
    search = _PriceSearch(accounts, mean_benefit, deadline=began + seconds - (time.perf_counter() - began))

    # Purifying places the last few dollars, at a cost far below their amount. A failed certificate tightens this.
    looseness, within = FIRST_LOOSENESS, np.minimum(problem.allowed_gap, 1e-4 * problem.target)
    with progress.task("Solving"):
        for rounds_left in reversed(range(ROUNDS)):
            reach = size * looseness
            search.clear_markets(centre, reach)
            # The springs' force is by how much the prices miss optimality, so this estimates the gap.
            strain = (np.abs(accounts.faces.dollars - centre) / reach * width).sum()
            stopping = rounds_left == 0 or time.perf_counter() >= search.deadline
            if strain <= problem.allowed_gap or stopping:
                search.clear_markets(centre, reach, within)
                within = within / 1000
                shares = accounts.hinge_shares(search.prices, centre, reach)
                dollars = problem.cleared(accounts.faces.dollars if stopping else purify(accounts, search.prices))
                gap, prices = certify(problem, dollars, accounts.hinges, shares, search.prices)
                if gap <= problem.allowed_gap or stopping:
                    break
            centre = accounts.faces.dollars.copy()
            if strain > 0.1 * problem.allowed_gap:
                looseness = min(looseness * LOOSENING, MOST_LOOSENESS)
                search.trust /= 3
    return conclude(problem, dollars, prices, gap, search.steps, "time_limit" if rounds_left else "stalled")
