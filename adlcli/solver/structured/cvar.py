"""CVaR, and mixes of CVaR levels, on the structured solver.

The rounds are those of the expected loss, with the scenarios' weights searched for beside the prices. They see only the
scenarios that have been near the tail; whenever another one turns out to be in it, that joins and they go on.

The certified optimum under any one reweighting bounds the CVaR from below. That is the certificate.
"""

from dataclasses import replace

import numpy as np

from adlcli.core import progress
from adlcli.core.arrays import Flags, Floats
from adlcli.jit.kernels import clock
from adlcli.risk.loss import Losses
from adlcli.risk.measures import SpectralRisk
from adlcli.solver.certificate import loss_changes
from adlcli.solver.problem import Certified, Optimum, Problem, WarmStart, conclude, some_accounts, some_scenarios
from adlcli.solver.structured.cvar_newton import CvarNewton, worst_weights
from adlcli.solver.structured.proximal_point import ProximalPoint
from adlcli.solver.structured.starting import start_from
from adlcli.solver.structured.subproblems import Subproblems, never_ruined

NEAR = 1.5  # times the tail's probability
SPARE = 16  # scenarios


class Cvar:
    """The measure, on all the scenarios."""

    def __init__(self, problem: Problem, losses: Losses, spectrum: SpectralRisk) -> None:
        self.problem, weight = problem, problem.data.weight
        self.shares = np.array([share for _, share in spectrum.levels])
        self.caps = np.array([share * weight / (1 - beta) for beta, share in spectrum.levels])
        self._probability = 1 - spectrum.levels[0][0]
        at_risk = ~never_ruined(problem)
        self._at_risk, self._variables = some_accounts(problem.data, at_risk), at_risk[problem.owner]
        nothing = losses.by_scenario()[losses.scenarios.weights > 0]
        # The measure moves with a constant, and smaller numbers round less.
        self._nothing = nothing - np.median(nothing)

    def losses_at(self, dollars: Floats) -> Floats:
        return self._nothing + loss_changes(self._at_risk, None, dollars[self._variables], self.problem.threads)

    def risk_of(self, losses: Floats) -> float:
        return float(worst_weights(losses, self.caps, self.shares).sum(axis=0) @ losses)

    @property
    def risk_with_nothing_closed(self) -> float:
        return self.risk_of(self._nothing)

    def near(self, losses: Floats) -> Flags:
        order, near = np.argsort(-losses), np.zeros(len(losses), bool)
        count = np.searchsorted(np.cumsum(self.problem.data.weight[order]), NEAR * self._probability)
        near[order[: count + SPARE]] = True
        return near


class CvarProximalPoint(ProximalPoint):
    """On the scenarios `seen`."""

    newton: CvarNewton

    def __init__(self, newton: CvarNewton, centre: Floats, parameter: float, tail: Cvar, seen: Flags) -> None:
        super().__init__(newton, centre, parameter)
        self.tail, self.seen = tail, seen
        self.missed: Floats | None = None  # the losses at a point whose tail is not all seen

    def _risk(self, dollars: Floats) -> tuple[float, Floats]:
        losses = self.tail.losses_at(dollars)
        risk = self.tail.risk_of(losses)
        among_seen = worst_weights(losses[self.seen], self.newton.caps, self.tail.shares).sum(axis=0)
        if risk - among_seen @ losses[self.seen] > self.newton.negligible.sum() / 10:
            self.missed = losses
        return risk, losses

    @property
    def must_stop(self) -> bool:
        return super().must_stop or self.missed is not None

    def removed(self, after: Floats, before: Floats | None = None) -> float:
        earlier = self.tail.risk_with_nothing_closed if before is None else self._risk(before)[0]
        return earlier - self._risk(after)[0]

    def certify(self) -> Certified:
        dollars, prices, gap = self.linear_gap()
        risk, losses = self._risk(dollars)
        weights = self.newton.weights_in(self.newton.duals)
        # The bound holds only inside CVaR's set, so what rounding left of a level's share is charged to the gap.
        unplaced = np.abs(weights.sum(axis=1) - self.tail.shares).sum() * np.abs(losses).max()
        gap += max(risk - weights.sum(axis=0) @ losses[self.seen], 0.0) + unplaced
        return Certified(dollars=dollars, prices=prices, gap=gap, removed=self.tail.risk_with_nothing_closed - risk)


def _rounds_on(tail: Cvar, seen: Flags, start: WarmStart, losses: Floats, deadline: float) -> CvarProximalPoint:
    caps = tail.caps[:, seen]
    weights = worst_weights(losses[seen], caps, tail.shares)
    data = some_scenarios(tail.problem.data, seen, weights.sum(axis=0))
    subproblems = Subproblems(replace(tail.problem, data=data), pool_alone=False)  # their curve is for fixed weights
    first = start_from(subproblems, start)
    newton = CvarNewton(subproblems, first.prices, deadline, weights=weights, caps=caps, losses=losses[seen])
    return CvarProximalPoint(newton, first.centre, first.parameter, tail, seen)


def solve_cvar(
    problem: Problem, losses: Losses, spectrum: SpectralRisk, seconds: float, start: WarmStart | None
) -> Optimum:
    began = clock()
    with progress.task("Solving for tail risk"):
        tail = Cvar(problem, losses, spectrum)
        guess = start or WarmStart(dollars=problem.pro_rata(), prices=None)
        at_guess = tail.losses_at(guess.dollars)
        seen, steps = tail.near(at_guess), 0
        deadline = began + seconds - (clock() - began)  # certifying takes about as long as setting up just did
        while True:
            rounds = _rounds_on(tail, seen, guess, at_guess, deadline)
            optimum = rounds.reach_optimum()
            chosen = rounds.break_ties(optimum)
            steps += rounds.newton.steps
            if rounds.missed is None or rounds.newton.out_of_time:
                break
            seen = seen | tail.near(rounds.missed)
            guess = WarmStart(dollars=optimum.dollars, prices=optimum.prices)
            at_guess = tail.losses_at(guess.dollars)
    stopped = "time_limit" if rounds.newton.out_of_time else "stalled"
    result = conclude(problem, chosen or optimum, iterations=steps, otherwise=stopped)
    return replace(result, ties_broken=chosen is not None)
