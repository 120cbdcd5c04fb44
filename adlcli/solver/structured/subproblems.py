"""The Lagrangian's subproblems: the accounts that are solved one by one, and a curve per market for the rest."""

import numpy as np

from adlcli.core.arrays import Floats, sum_by
from adlcli.solver.certificate import Linearised, can_be_ruined, linearise
from adlcli.solver.problem import Problem, some_accounts
from adlcli.solver.structured.accounts import AccountSubproblems, Quadratic, Response
from adlcli.solver.structured.curves import Curves
from adlcli.solver.ties import MAX_EQUITY_PER_TARGET, TieTerm

SIZE_POWER = 0.7  # A step size goes with this power of its box. Below 1, small accounts settle early and are skipped.
LEAST_WIDTH = 1e-12  # A box counts as at least this share of its market's target, so that no step size is zero.
TINY = 1e-300  # This keeps a division by an empty sum finite.


class Subproblems:
    """They share the shadow prices, the proximal parameter and the tie term's strength, and begin at `dollars`.

    With `pool`, the accounts that hold one position answer as a curve, which needs the scenarios' weights to stay fixed.
    """

    def __init__(self, problem: Problem, dollars: Floats, tie: TieTerm, *, pool: bool = True) -> None:
        data, markets = problem.data, len(problem.target)
        restricted = (problem.closable < problem.held) | (problem.fill_cost != 0)[data.market]
        pooled = (data.held_to - data.held_from == 1) & ~restricted[data.start[:-1]] & pool
        self.problem, at_risk = problem, can_be_ruined(problem)
        single, members = np.flatnonzero(~pooled[data.owner]), np.flatnonzero(pooled[data.owner])
        self._single, self._members, self._pooled_at_risk = single, members, at_risk[pooled]
        self._pooled_data = some_accounts(data, pooled)

        def by_curve(per_variable: Floats) -> Floats:
            return sum_by(self._pooled_data.market, per_variable[members], markets)

        width = np.maximum(data.high - data.low, LEAST_WIDTH * problem.target[data.market])
        size = width**SIZE_POWER
        size *= (problem.per_market(width) / problem.per_market(size))[data.market]
        self._weights = np.zeros(2)
        quadratic = Quadratic(
            centre=dollars[single],
            curvature=1 / size[single],
            tie_centre=(tie.centre + tie.advantage * tie.equity)[single],
            tie_curvature=1 / tie.equity[single],
            weights=self._weights,
        )
        self.accounts = AccountSubproblems(
            some_accounts(data, ~pooled), quadratic, at_risk=at_risk[~pooled], threads=problem.threads
        )
        self._curves = Curves(
            market=self._pooled_data.market,
            held=problem.held[members],
            equity=self._pooled_data.equity,
            slope=data.slope,
            weight=data.weight,
            level=tie.level,
        )
        curve_equity = np.maximum(sum_by(self._pooled_data.market, self._pooled_data.equity, markets), TINY)
        self._curve_terms = Quadratic(
            centre=by_curve(dollars),
            curvature=1 / np.maximum(by_curve(size), LEAST_WIDTH * problem.target),
            tie_centre=by_curve(tie.centre),
            tie_curvature=np.maximum(1 / (MAX_EQUITY_PER_TARGET * problem.target) - 1 / curve_equity, 0.0),
            weights=self._weights,
        )

    def dollars(self) -> Floats:
        """What each of the problem's variables closes at the last prices."""
        dollars = np.empty(len(self.problem.held))
        dollars[self._single] = self.accounts.active.dollars
        dollars[self._members] = self._curves.dollars_by_account()
        return dollars

    def starting_prices(self) -> Floats:
        """Per market, the mean loss that a dollar removes in the positions that begin closed in part."""
        data, active, centre = self.accounts.data, self.accounts.active, self._curve_terms.centre
        markets = len(centre)
        weight = np.sqrt(np.maximum(np.minimum(active.dollars - data.low, data.high - active.dollars), 0.0))
        weight += 1e-6 * np.sqrt(active.dollars - data.low)
        total = sum_by(data.market, -active.gradient * weight, markets) + self._curves.benefit_at(centre) * np.sqrt(
            centre
        )
        return total / np.maximum(sum_by(data.market, weight, markets) + np.sqrt(centre), TINY)

    def set_tie_strength(self, strength: float) -> None:
        self._weights[1] = strength
        self.accounts.solve_all_again()

    def set_parameter(self, parameter: float) -> None:
        """Change the proximal parameter, which multiplies every step size. Beside a tie term it may be infinite."""
        self._weights[0] = 1 / parameter

    def recentre(self) -> None:
        """Move the proximal centre to the last solutions."""
        self.accounts.recentre()
        self._curve_terms.centre[:] = self._curves.dollars

    def respond(self, prices: Floats) -> Response:
        """Solve every subproblem at these prices."""
        response = self.accounts.respond(prices)
        self._curves.add_response(prices, self._curve_terms, response)
        return response

    def linearised(self, dollars: Floats, prices: Floats) -> Linearised:
        """The loss around `dollars`, with the hinges weighed as the subproblems' multipliers do at these prices."""
        threads, accounts = self.problem.threads, self.accounts
        shares = accounts.hinge_shares(prices)
        single = linearise(
            accounts.data, dollars[self._single], shares, at_risk=accounts.active.at_risk, threads=threads
        )
        shares = self._curves.hinge_shares(prices)
        pooled = linearise(
            self._pooled_data, dollars[self._members], shares, at_risk=self._pooled_at_risk, threads=threads
        )
        gradient = np.empty(len(dollars))
        gradient[self._single], gradient[self._members] = single.gradient, pooled.gradient
        return Linearised(slack=single.slack + pooled.slack, gradient=gradient, removed=single.removed + pooled.removed)
