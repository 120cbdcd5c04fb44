"""Everyone who can be closed, as the search for prices sees them: curves, and the accounts that answer one by one."""

import numpy as np

from adlcli.core.arrays import Flags, Floats, sum_by
from adlcli.jit.kernels import kernel
from adlcli.solver.certificate import Linearised, linearise
from adlcli.solver.problem import Problem, ProblemData, some_accounts
from adlcli.solver.structured.accounts import AccountSubproblems, Response
from adlcli.solver.structured.active_set import Proximal
from adlcli.solver.structured.curves import TIE_LEVERAGE_CAP, Curves

SIZE_POWER = 0.7  # of a spring's reach; below 1, small accounts settle early and are then skipped


@kernel
def _mark_safe(data: ProblemData, fall: Floats, rise: Floats, safe: Flags) -> None:
    for account in range(len(safe)):
        most_lost = 0.0
        for position in range(data.held_from[account], data.held_to[account]):
            held, coin = data.held_notional[position], data.held_coin[position]
            most_lost += max(held * fall[coin], -held * rise[coin], 0.0)
        safe[account] = most_lost < data.equity[account]


def never_ruined(problem: Problem) -> Flags:
    """The accounts that would survive every coin's worst scenario at once, and so whatever is closed."""
    data = problem.data
    if problem.book.fill_price is not None:
        most_cost = np.maximum(problem.fill_cost, 0.0)[data.market] * data.high
        data = data._replace(equity=data.equity - sum_by(data.owner, most_cost, problem.accounts))
    safe = np.zeros(len(data.equity), bool)
    _mark_safe(data, -data.returns.min(axis=1), data.returns.max(axis=1), safe)
    return safe


class Subproblems:
    """Its point has the variables of the accounts that answer one by one, then the dollars of each curve.

    A market has two curves: of the accounts with that one position, and of its positions in accounts never ruined.
    """

    def __init__(self, problem: Problem, *, pool_alone: bool = True, pool_safe: bool = True) -> None:
        data, markets = problem.data, len(problem.target)
        restricted = (problem.closable < problem.held) | (problem.fill_cost != 0)[data.market]
        plain = np.bincount(data.owner[restricted], minlength=problem.accounts) == 0
        alone = (data.held_to - data.held_from == 1) & plain & pool_alone
        safe = never_ruined(problem) & ~alone & plain & pool_safe
        self.problem = problem
        self._single = np.flatnonzero(~(alone | safe)[data.owner])
        self._alone, self._safe = np.flatnonzero(alone[data.owner]), np.flatnonzero(safe[data.owner])
        self._tie_equity = np.maximum(data.equity[data.owner], problem.held / TIE_LEVERAGE_CAP)
        self.accounts = AccountSubproblems(some_accounts(data, ~(alone | safe)), problem.threads)
        self._alone_data = some_accounts(data, alone)
        self._curves = self._both_curves()
        self.market = np.concatenate([self.accounts.data.market, np.arange(markets), np.arange(markets)])
        width = np.maximum(data.high - data.low, 1e-12 * problem.target[data.market])
        size = width**SIZE_POWER
        size *= (problem.per_market(width) / problem.per_market(size))[data.market]
        least = 1e-12 * problem.target[self.market]
        self.width, self.size = np.maximum(self.pooled(width), least), np.maximum(self.pooled(size), least)
        self._tie: Proximal | None = None

    def _both_curves(self) -> Curves:
        """The safe positions are holders in a second set of markets, in which no scenario does harm."""
        problem, data, markets = self.problem, self.problem.data, len(self.problem.target)
        return Curves(
            market=np.concatenate([data.market[self._alone], markets + data.market[self._safe]]),
            held=np.concatenate([problem.held[self._alone], problem.held[self._safe]]),
            equity=np.concatenate([self._alone_data.equity, self._tie_equity[self._safe]]),
            slope=np.concatenate([data.slope, np.zeros(data.slope.shape)]),
            weight=data.weight,
        )

    def pooled(self, per_variable: Floats) -> Floats:
        """One of the problem's vectors, laid out like the crowd's point."""
        market, markets = self.problem.data.market, len(self.problem.target)
        curves = [sum_by(market[rows], per_variable[rows], markets) for rows in (self._alone, self._safe)]
        return np.concatenate([per_variable[self._single], *curves])

    def point(self) -> Floats:
        return np.concatenate([self.accounts.active.dollars, self._curves.dollars])

    def dollars(self) -> Floats:
        """Per variable of the problem."""
        dollars = np.empty(len(self.problem.held))
        dollars[self._single] = self.accounts.active.dollars
        dollars[self._alone], dollars[self._safe] = np.split(self._curves.dollars_by_account(), [len(self._alone)])
        return dollars

    def place(self, point: Floats) -> None:
        self.accounts.place(point[: len(self._single)])

    def typical_prices(self) -> Floats:
        """Per market, about the median of the loss that a dollar removes where the accounts stand."""
        data, benefit = self.accounts.data, -self.accounts.active.gradient
        weight = np.sqrt(data.high - data.low)
        prices, near = self._mean(benefit, weight), 0.1 * self._mean(np.abs(benefit), weight) + 1e-100
        for _ in range(4):  # Weiszfeld's steps, which are quicker than sorting
            prices = self._mean(benefit, weight / (np.abs(benefit - prices[data.market]) + near[data.market]))
        return prices

    def marginal_prices(self, otherwise: Floats) -> Floats:
        """Per market, the loss that a dollar removes in the positions that are closed in part, if there are any."""
        data, active = self.accounts.data, self.accounts.active
        inside = np.sqrt(np.maximum(np.minimum(active.dollars - data.low, data.high - active.dollars), 0.0))
        has_any = sum_by(data.market, inside, len(otherwise)) > 0
        return np.where(has_any, self._mean(-active.gradient, inside), otherwise)

    def _mean(self, values: Floats, weight: Floats) -> Floats:
        market, markets = self.accounts.data.market, len(self.problem.target)
        return sum_by(market, values * weight, markets) / np.maximum(sum_by(market, weight, markets), 1e-300)

    def interior(self) -> Flags:
        """Per entry of the point: whether it moves with the smallest change in its price."""
        active = self.accounts.active
        off_a_vertex = active.radius[self.accounts.data.owner] == 0
        return np.concatenate([off_a_vertex & (active.bound == 0), self._curves.interior])

    def break_ties(self, strength: float) -> None:
        """From the next `tether`, add strength * (notional left)^2 / (2 * equity) for every position; 0 adds none."""
        self._curves.break_ties(strength)
        held, equity = self.problem.held[self._single], self._tie_equity[self._single]
        self._tie = Proximal(centre=held, step_size=equity / strength) if strength else None

    def set_proximal(self, centre: Floats, step_size: Floats) -> None:
        """Tie everyone to `centre` with a spring. Beside the tie rule's own spring, the reach may be infinite."""
        count = len(self._single)
        self._curve_centre, self._curve_curvature = centre[count:], 1 / step_size[count:]
        self.proximal = Proximal(centre=centre[:count], step_size=step_size[:count])
        if self._tie is not None:
            both = 1 / (1 / self.proximal.step_size + 1 / self._tie.step_size)
            towards_tie = (self._tie.centre - self.proximal.centre) * (both / self._tie.step_size)
            self.proximal = Proximal(centre=self.proximal.centre + towards_tie, step_size=both)

    def respond(self, prices: Floats, *, roughly: bool = False) -> Response:
        """`roughly` allows a cheaper sensitivity."""
        response = self.accounts.respond(prices, self.proximal, roughly=roughly)
        self._curves.add_response(prices, self._curve_centre, self._curve_curvature, response)
        return response

    def linearised(self, dollars: Floats, prices: Floats) -> Linearised:
        """The loss around `dollars`, with the hinges weighed as the crowd weighs them at these prices."""
        threads, accounts = self.problem.threads, self.accounts
        single = linearise(accounts.data, dollars[self._single], accounts.hinge_shares(prices, self.proximal), threads)
        shares = self._curves.hinge_shares(prices, holders=len(self._alone))
        alone = linearise(self._alone_data, dollars[self._alone], shares, threads)
        gradient = np.zeros(len(dollars))  # an account that is never ruined has no loss
        gradient[self._single], gradient[self._alone] = single.gradient, alone.gradient
        return Linearised(slack=single.slack + alone.slack, gradient=gradient)
