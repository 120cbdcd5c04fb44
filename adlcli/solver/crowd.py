"""Everyone who can be closed, as the search for prices sees them: a curve per market, and the other accounts."""

import numpy as np

from adlcli.arrays import Floats, sum_by
from adlcli.solver.accounts import Accounts, Response
from adlcli.solver.certificate import Linearised, linearise
from adlcli.solver.curves import TIE_LEVERAGE_CAP, Curves
from adlcli.solver.faces import Springs
from adlcli.solver.problem import Problem, some_accounts

SIZE_POWER = 0.75  # of a spring's reach; below 1, small accounts settle early and are then skipped


class Crowd:
    """Its point has the variables of the accounts that answer one by one, then each curve's dollars."""

    def __init__(self, problem: Problem, *, pooled: bool = True) -> None:
        arrays, markets = problem.arrays, len(problem.target)
        on_curve = (arrays.held_to - arrays.held_from == 1) & pooled
        self.problem = problem
        self._pooled, self._single = np.flatnonzero(on_curve[arrays.owner]), np.flatnonzero(~on_curve[arrays.owner])
        self.curves = Curves(some_accounts(arrays, on_curve))
        self.accounts = Accounts(some_accounts(arrays, ~on_curve), problem.threads)
        self.market = np.concatenate([self.accounts.arrays.market, np.arange(markets)])
        width = np.maximum(arrays.high - arrays.low, 1e-12 * problem.target[arrays.market])
        size = width**SIZE_POWER
        size *= (problem.per_market(width) / problem.per_market(size))[arrays.market]
        least = 1e-12 * problem.target[self.market]
        self.width, self.size = np.maximum(self.pooled(width), least), np.maximum(self.pooled(size), least)
        self._tie: Springs | None = None

    def pooled(self, per_variable: Floats) -> Floats:
        """One of the problem's vectors, laid out like the crowd's point."""
        curves = sum_by(self.curves.arrays.market, per_variable[self._pooled], len(self.problem.target))
        return np.concatenate([per_variable[self._single], curves])

    def _spread(self, of_accounts: Floats, of_curves: Floats) -> Floats:
        per_variable = np.empty(len(self._single) + len(self._pooled))
        per_variable[self._single], per_variable[self._pooled] = of_accounts, of_curves
        return per_variable

    def point(self) -> Floats:
        return np.concatenate([self.accounts.faces.dollars, self.curves.dollars])

    def dollars(self) -> Floats:
        """Per variable of the problem."""
        return self._spread(self.accounts.faces.dollars, self.curves.dollars_by_account())

    def place(self, point: Floats) -> None:
        self.accounts.place(point[: len(self._single)])

    def typical_prices(self) -> Floats:
        """Per market, the loss that a typical dollar removes where the accounts stand."""
        arrays, markets = self.accounts.arrays, len(self.problem.target)
        width = arrays.high - arrays.low
        total = sum_by(arrays.market, self.accounts.faces.gradient * width, markets)
        return -total / np.maximum(sum_by(arrays.market, width, markets), 1e-300)

    def break_ties(self, strength: float) -> None:
        """From the next `tether`, add strength * (notional left)^2 / (2 * equity) for every position; 0 adds none."""
        self.curves.break_ties(strength)
        arrays, held = self.accounts.arrays, self.problem.held[self._single]
        equity = np.maximum(arrays.equity[arrays.owner], held / TIE_LEVERAGE_CAP)
        self._tie = Springs(centre=held, reach=equity / strength) if strength else None

    def tether(self, centre: Floats, reach: Floats) -> None:
        """Tie everyone to `centre` with a spring. Beside the tie rule's own spring, the reach may be infinite."""
        count = len(self._single)
        self._curve_centre, self._curve_stiffness = centre[count:], 1 / reach[count:]
        self.springs = Springs(centre=centre[:count], reach=reach[:count])
        if self._tie is not None:
            both = 1 / (1 / self.springs.reach + 1 / self._tie.reach)
            towards_tie = (self._tie.centre - self.springs.centre) * (both / self._tie.reach)
            self.springs = Springs(centre=self.springs.centre + towards_tie, reach=both)

    def respond(self, prices: Floats) -> Response:
        response = self.accounts.respond(prices, self.springs)
        response.sensitivity.flat[:: len(prices) + 1] += self.curves.respond(
            prices, self._curve_centre, self._curve_stiffness
        )
        return Response(
            closed=response.closed + self.curves.dollars,
            moved=response.moved + np.abs(self.curves.dollars - self._curve_centre),
            sensitivity=response.sensitivity,
        )

    def linearised(self, dollars: Floats, prices: Floats) -> Linearised:
        """The loss around `dollars`, with the hinges weighed as the crowd weighs them at these prices."""
        threads, accounts, curves = self.problem.threads, self.accounts, self.curves
        single = linearise(accounts.arrays, dollars[self._single], accounts.hinge_shares(prices, self.springs), threads)
        pooled = linearise(curves.arrays, dollars[self._pooled], curves.hinge_shares(prices), threads)
        return Linearised(slack=single.slack + pooled.slack, gradient=self._spread(single.gradient, pooled.gradient))
