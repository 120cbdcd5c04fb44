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
from adlcli.risk.measures import Spectrum
from adlcli.solver.certificate import loss_changes
from adlcli.solver.crowd import Crowd, never_ruined
from adlcli.solver.problem import Certified, Guess, Optimum, Problem, conclude, some_accounts, some_scenarios
from adlcli.solver.starting import start_from
from adlcli.solver.structured import Rounds
from adlcli.solver.tail_search import TailSearch, worst_weights

NEAR = 1.5  # times the tail's probability
SPARE = 16  # scenarios


class Tail:
    """The measure, on all the scenarios."""

    def __init__(self, problem: Problem, losses: Losses, spectrum: Spectrum) -> None:
        self.problem, weight = problem, problem.arrays.weight
        self.shares = np.array([share for _, share in spectrum.levels])
        self.caps = np.array([share * weight / (1 - beta) for beta, share in spectrum.levels])
        self._probability = 1 - spectrum.levels[0][0]
        at_risk = ~never_ruined(problem.arrays)
        self._at_risk, self._variables = some_accounts(problem.arrays, at_risk), at_risk[problem.owner]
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
        count = np.searchsorted(np.cumsum(self.problem.arrays.weight[order]), NEAR * self._probability)
        near[order[: count + SPARE]] = True
        return near


class TailRounds(Rounds):
    """On the scenarios `seen`."""

    search: TailSearch

    def __init__(self, search: TailSearch, centre: Floats, looseness: float, tail: Tail, seen: Flags) -> None:
        super().__init__(search, centre, looseness)
        self.tail, self.seen = tail, seen
        self.missed: Floats | None = None  # the losses at a point whose tail is not all seen

    def _risk(self, dollars: Floats) -> tuple[float, Floats]:
        losses = self.tail.losses_at(dollars)
        risk = self.tail.risk_of(losses)
        among_seen = worst_weights(losses[self.seen], self.search.caps, self.tail.shares).sum(axis=0)
        if risk - among_seen @ losses[self.seen] > self.search.negligible.sum() / 10:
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
        weights = self.search.weights_in(self.search.duals)
        # The bound holds only inside CVaR's set, so what rounding left of a level's share is charged to the gap.
        unplaced = np.abs(weights.sum(axis=1) - self.tail.shares).sum() * np.abs(losses).max()
        gap += max(risk - weights.sum(axis=0) @ losses[self.seen], 0.0) + unplaced
        return Certified(dollars=dollars, prices=prices, gap=gap, removed=self.tail.risk_with_nothing_closed - risk)


def _rounds_on(tail: Tail, seen: Flags, start: Guess, losses: Floats, deadline: float) -> TailRounds:
    caps = tail.caps[:, seen]
    weights = worst_weights(losses[seen], caps, tail.shares)
    arrays = some_scenarios(tail.problem.arrays, seen, weights.sum(axis=0))
    crowd = Crowd(replace(tail.problem, arrays=arrays), pool_alone=False)  # their curve is for fixed weights
    first = start_from(crowd, start)
    search = TailSearch(crowd, first.prices, deadline, weights=weights, caps=caps, losses=losses[seen])
    return TailRounds(search, first.centre, first.looseness, tail, seen)


def solve_tail(problem: Problem, losses: Losses, spectrum: Spectrum, seconds: float, start: Guess | None) -> Optimum:
    began = clock()
    with progress.task("Solving for tail risk"):
        tail = Tail(problem, losses, spectrum)
        guess = start or Guess(dollars=problem.pro_rata(), prices=None)
        at_guess = tail.losses_at(guess.dollars)
        seen, steps = tail.near(at_guess), 0
        deadline = began + seconds - (clock() - began)  # certifying takes about as long as setting up just did
        while True:
            rounds = _rounds_on(tail, seen, guess, at_guess, deadline)
            optimum = rounds.reach_optimum()
            chosen = rounds.break_ties(optimum)
            steps += rounds.search.steps
            if rounds.missed is None or rounds.search.out_of_time:
                break
            seen = seen | tail.near(rounds.missed)
            guess = Guess(dollars=optimum.dollars, prices=optimum.prices)
            at_guess = tail.losses_at(guess.dollars)
    stopped = "time_limit" if rounds.search.out_of_time else "stalled"
    result = conclude(problem, chosen or optimum, iterations=steps, otherwise=stopped)
    return replace(result, ties_broken=chosen is not None)
