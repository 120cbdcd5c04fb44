"""Everyone who can be closed, as the search for prices sees them: curves, and the accounts that answer one by one."""

import numpy as np

from adlcli.core.arrays import Flags, Floats, sum_by
from adlcli.jit.kernels import kernel
from adlcli.solver.accounts import Accounts, Response
from adlcli.solver.certificate import Linearised, linearise
from adlcli.solver.curves import TIE_LEVERAGE_CAP, Curves
from adlcli.solver.faces import Springs
from adlcli.solver.problem import Arrays, Problem, some_accounts

SIZE_POWER = 0.7  # of a spring's reach; below 1, small accounts settle early and are then skipped


@kernel
def _mark_safe(arrays: Arrays, fall: Floats, rise: Floats, safe: Flags) -> None:
    for account in range(len(safe)):
        most_lost = 0.0
        for position in range(arrays.held_from[account], arrays.held_to[account]):
            held, coin = arrays.held_notional[position], arrays.held_coin[position]
            most_lost += max(held * fall[coin], -held * rise[coin], 0.0)
        safe[account] = most_lost < arrays.equity[account]


def never_ruined(arrays: Arrays) -> Flags:
    """The accounts that would survive every coin's worst scenario at once, and so whatever is closed."""
    safe = np.zeros(len(arrays.equity), bool)
    _mark_safe(arrays, -arrays.returns.min(axis=1), arrays.returns.max(axis=1), safe)
    return safe


class Crowd:
    """Its point has the variables of the accounts that answer one by one, then the dollars of each curve.

    A market has two curves: of the accounts with that one position, and of its positions in accounts never ruined.
    """

    def __init__(self, problem: Problem, *, pool_alone: bool = True, pool_safe: bool = True) -> None:
        arrays, markets = problem.arrays, len(problem.target)
        alone = (arrays.held_to - arrays.held_from == 1) & pool_alone
        safe = never_ruined(arrays) & ~alone & pool_safe
        self.problem = problem
        self._single = np.flatnonzero(~(alone | safe)[arrays.owner])
        self._alone, self._safe = np.flatnonzero(alone[arrays.owner]), np.flatnonzero(safe[arrays.owner])
        self._tie_equity = np.maximum(arrays.equity[arrays.owner], problem.held / TIE_LEVERAGE_CAP)
        self.accounts = Accounts(some_accounts(arrays, ~(alone | safe)), problem.threads)
        self._alone_arrays = some_accounts(arrays, alone)
        self._curves = self._both_curves()
        self.market = np.concatenate([self.accounts.arrays.market, np.arange(markets), np.arange(markets)])
        width = np.maximum(arrays.high - arrays.low, 1e-12 * problem.target[arrays.market])
        size = width**SIZE_POWER
        size *= (problem.per_market(width) / problem.per_market(size))[arrays.market]
        least = 1e-12 * problem.target[self.market]
        self.width, self.size = np.maximum(self.pooled(width), least), np.maximum(self.pooled(size), least)
        self._tie: Springs | None = None

    def _both_curves(self) -> Curves:
        """The safe positions are holders in a second set of markets, in which no scenario does harm."""
        problem, arrays, markets = self.problem, self.problem.arrays, len(self.problem.target)
        return Curves(
            market=np.concatenate([arrays.market[self._alone], markets + arrays.market[self._safe]]),
            held=np.concatenate([problem.held[self._alone], problem.held[self._safe]]),
            equity=np.concatenate([self._alone_arrays.equity, self._tie_equity[self._safe]]),
            slope=np.concatenate([arrays.slope, np.zeros(arrays.slope.shape)]),
            weight=arrays.weight,
        )

    def pooled(self, per_variable: Floats) -> Floats:
        """One of the problem's vectors, laid out like the crowd's point."""
        market, markets = self.problem.arrays.market, len(self.problem.target)
        curves = [sum_by(market[rows], per_variable[rows], markets) for rows in (self._alone, self._safe)]
        return np.concatenate([per_variable[self._single], *curves])

    def point(self) -> Floats:
        return np.concatenate([self.accounts.faces.dollars, self._curves.dollars])

    def dollars(self) -> Floats:
        """Per variable of the problem."""
        dollars = np.empty(len(self.problem.held))
        dollars[self._single] = self.accounts.faces.dollars
        dollars[self._alone], dollars[self._safe] = np.split(self._curves.dollars_by_account(), [len(self._alone)])
        return dollars

    def place(self, point: Floats) -> None:
        self.accounts.place(point[: len(self._single)])

    def typical_prices(self) -> Floats:
        """Per market, about the median of the loss that a dollar removes where the accounts stand."""
        arrays, benefit = self.accounts.arrays, -self.accounts.faces.gradient
        weight = np.sqrt(arrays.high - arrays.low)
        prices, near = self._mean(benefit, weight), 0.1 * self._mean(np.abs(benefit), weight) + 1e-100
        for _ in range(4):  # Weiszfeld's steps, which are quicker than sorting
            prices = self._mean(benefit, weight / (np.abs(benefit - prices[arrays.market]) + near[arrays.market]))
        return prices

    def marginal_prices(self, otherwise: Floats) -> Floats:
        """Per market, the loss that a dollar removes in the positions that are closed in part, if there are any."""
        arrays, faces = self.accounts.arrays, self.accounts.faces
        inside = np.sqrt(np.maximum(np.minimum(faces.dollars - arrays.low, arrays.high - faces.dollars), 0.0))
        has_any = sum_by(arrays.market, inside, len(otherwise)) > 0
        return np.where(has_any, self._mean(-faces.gradient, inside), otherwise)

    def _mean(self, values: Floats, weight: Floats) -> Floats:
        market, markets = self.accounts.arrays.market, len(self.problem.target)
        return sum_by(market, values * weight, markets) / np.maximum(sum_by(market, weight, markets), 1e-300)

    def sliding(self) -> Flags:
        """Per entry of the point: whether it moves with the smallest change in its price."""
        faces = self.accounts.faces
        off_a_vertex = faces.radius[self.accounts.arrays.owner] == 0
        return np.concatenate([off_a_vertex & (faces.bound == 0), self._curves.sliding])

    def break_ties(self, strength: float) -> None:
        """From the next `tether`, add strength * (notional left)^2 / (2 * equity) for every position; 0 adds none."""
        self._curves.break_ties(strength)
        held, equity = self.problem.held[self._single], self._tie_equity[self._single]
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

    def respond(self, prices: Floats, *, roughly: bool = False) -> Response:
        """`roughly` allows a cheaper sensitivity."""
        response = self.accounts.respond(prices, self.springs, roughly=roughly)
        self._curves.add_response(prices, self._curve_centre, self._curve_stiffness, response)
        return response

    def linearised(self, dollars: Floats, prices: Floats) -> Linearised:
        """The loss around `dollars`, with the hinges weighed as the crowd weighs them at these prices."""
        threads, accounts = self.problem.threads, self.accounts
        single = linearise(accounts.arrays, dollars[self._single], accounts.hinge_shares(prices, self.springs), threads)
        shares = self._curves.hinge_shares(prices, holders=len(self._alone))
        alone = linearise(self._alone_arrays, dollars[self._alone], shares, threads)
        gradient = np.zeros(len(dollars))  # an account that is never ruined has no loss
        gradient[self._single], gradient[self._alone] = single.gradient, alone.gradient
        return Linearised(slack=single.slack + alone.slack, gradient=gradient)
