"""The Lagrangian's subproblems: the accounts that are solved one by one, and a curve per market for the rest."""

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints, sum_by
from adlcli.solver.certificate import Linearised, can_be_ruined
from adlcli.solver.problem import TINY, Problem, some_accounts
from adlcli.solver.structured.accounts import AccountSubproblems, Quadratic, Response
from adlcli.solver.structured.curves import Curves, equity_if_closed
from adlcli.solver.ties import TieTerm

SIZE_POWER = 0.9  # A step size goes with this power of its box. Below 1, small accounts settle early and are skipped.
LEAST_WIDTH = 1e-12  # A box counts as at least this share of its market's target, so that no step size is zero.
MINOR_SHARE = 0.004  # An account with less than this share of every market's boxes moves only in some rounds,
LONGEST_PERIOD = 16  # the fewer the smaller it is, but at least in one of this many.
COST_POWER = 0.25  # That share grows with this power of its variables, since a wide account costs more to solve.
AT_A_BOUND_WEIGHT = 1e-6  # In the first prices, a position closed whole counts this much beside one closed in part.


def _periods(problem: Problem, width: Floats) -> Ints:
    """Give each account a power of two. It moves in one round of that many."""
    data = problem.data
    share = np.maximum.reduceat(width / problem.per_market(width)[data.market], data.start[:-1])
    minor = MINOR_SHARE * np.diff(data.start) ** COST_POWER
    return 2 ** np.log2(np.clip(2 * minor / share, 1, LONGEST_PERIOD)).astype(np.int64)


def _fit_for_a_curve(problem: Problem, at_risk: Flags) -> Flags:
    """Mark the accounts of one position that may be closed whole, and would keep some equity.

    Where closing costs equity, a curve's order is not least variance's. So one that no scenario ruins then stays out.
    """
    data, first = problem.data, problem.data.start[:-1]
    uncapped = (data.held_to - data.held_from == 1) & (problem.closable[first] >= problem.held[first])
    return uncapped & (equity_if_closed(problem, first) > 0) & (at_risk | (problem.fill_cost[data.market[first]] == 0))


class Subproblems:
    """They share the shadow prices, the proximal parameter and the tie term's strength, and begin at `dollars`.

    Only with `fixed_weights` of the scenarios can accounts answer as curves. Otherwise their losses are followed.
    """

    def __init__(self, problem: Problem, dollars: Floats, tie: TieTerm, *, fixed_weights: bool = True) -> None:
        data, at_risk = problem.data, can_be_ruined(problem)
        pooled = _fit_for_a_curve(problem, at_risk) & fixed_weights
        self.problem, self._single = problem, np.flatnonzero(~pooled[data.owner])
        width = np.maximum(data.high - data.low, LEAST_WIDTH * problem.target[data.market])
        step_size = width**SIZE_POWER
        step_size *= (problem.per_market(width) / problem.per_market(step_size))[data.market]
        self._period, self._round, self._weights = _periods(problem, width)[~pooled], 0, np.zeros(2)
        self._turn = np.arange(len(self._period))
        quadratic = Quadratic(
            centre=dollars[self._single],
            curvature=1 / step_size[self._single],
            tie_centre=(tie.centre + tie.advantage * tie.equity)[self._single],
            tie_curvature=1 / tie.equity[self._single],
            weights=self._weights,
        )
        self.accounts = AccountSubproblems(
            some_accounts(data, ~pooled),
            quadratic,
            at_risk=at_risk[~pooled],
            threads=problem.threads,
            follow_losses=not fixed_weights,
        )
        members = data.start[:-1][pooled]
        self._curves = Curves(problem, members, tie, dollars=dollars, step_size=step_size, weights=self._weights)

    def dollars(self) -> Floats:
        """What each of the problem's variables closes at the last prices."""
        dollars = np.empty(len(self.problem.held))
        dollars[self._single], dollars[self._curves.variables] = self.accounts.active.dollars, self._curves.dollars()
        return dollars

    def starting_prices(self) -> Floats:
        """Per market, the mean loss that a dollar removes in the positions that begin closed in part."""
        data, active, markets = self.accounts.data, self.accounts.active, len(self.problem.target)
        closed, room = active.dollars - data.low, data.high - active.dollars
        on_curves, benefit_on_curves = self._curves.at_the_centre()
        weight = np.sqrt(np.minimum(closed, room)) + AT_A_BOUND_WEIGHT * np.sqrt(closed)
        weight, market = np.append(weight, np.sqrt(on_curves)), np.append(data.market, self._curves.markets)
        benefit = np.append(-active.gradient, benefit_on_curves)
        return sum_by(market, benefit * weight, markets) / np.maximum(sum_by(market, weight, markets), TINY)

    def set_tie_strength(self, strength: float) -> None:
        self._weights[1] = strength
        self.accounts.solve_all_again()

    def begin_round(self, parameter: float, *, everyone: bool) -> None:
        """Set the proximal parameter, which multiplies every step size. Beside a tie term it may be infinite.

        Unless `everyone` is to move, the minor accounts whose turn it is not stay where they are for the round.
        """
        self._weights[0], self._round = 1 / parameter, self._round + 1
        self.accounts.active.may_move[:] = everyone or (self._turn + self._round) & (self._period - 1) == 0

    def recentre(self) -> None:
        """Move the proximal centre to the last solutions."""
        self.accounts.recentre()
        self._curves.recentre()

    def respond(self, prices: Floats) -> Response:
        """Solve every subproblem at these prices."""
        response = self.accounts.respond(prices)
        self._curves.add_response(prices, response)
        return response

    def linearised(self, dollars: Floats, prices: Floats) -> Linearised:
        """The loss around `dollars`, with the hinges weighed as the subproblems' multipliers do at these prices."""
        single, members = self.accounts.linearised(dollars[self._single], prices), self._curves.variables
        pooled = self._curves.linearised(dollars[members], prices)
        gradient = np.empty(len(dollars))
        gradient[self._single], gradient[members] = single.gradient, pooled.gradient
        return Linearised(slack=single.slack + pooled.slack, gradient=gradient, removed=single.removed + pooled.removed)
