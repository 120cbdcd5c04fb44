"""Run any method on a book: check the target, check the answer, round it to lots, and score it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adlcli.core import limits
from adlcli.core.arrays import Floats, sum_by
from adlcli.core.book import Book
from adlcli.core.errors import UncertifiedError
from adlcli.jit import kernels
from adlcli.policies import lots, remarks
from adlcli.policies.checks import checked
from adlcli.policies.fair import FairOptimum, fair_optimal
from adlcli.policies.optimal import SolveOptions, risk_optimal, with_rr_along_the_way
from adlcli.policies.registry import FAIR_OPTIMAL, REALIZED, RISK_OPTIMAL, policy_notes, require_method, run_policy
from adlcli.policies.solution import Solution
from adlcli.policies.water_filling import factor_for, pours, water_filling
from adlcli.risk.loss import Losses
from adlcli.risk.model import RiskModel
from adlcli.solver.problem import TOLERANCE, Optimum

__all__ = ["Solution", "allocate", "unrounded_allocation"]

WORTH_A_SEARCH = 3e-4  # of the loss removed: the cost of rounding above which better whole lots are looked for


@dataclass(frozen=True, eq=False)
class _Choice:
    """What a method closes, and what its solver proved."""

    closed: Floats
    unrounded: Floats
    optimum: Optimum | None = None
    fair: FairOptimum | None = None
    notes: tuple[str, ...] = ()

    @property
    def status(self) -> str:
        proof = self.optimum or self.fair
        return proof.status if proof else "feasible"


class _Run:
    """One method on one book."""

    def __init__(self, book: Book, method: str, model: RiskModel, options: SolveOptions, losses: Losses | None) -> None:
        self.book, self.method, self.model, self.options = book, method, model, options
        self.in_lots = not options.continuous and method != REALIZED and bool(lots.coins_in_lots(book))
        self.threads = kernels.thread_count(options.threads)
        self.scored = losses is not None or model.has_prices or method in (RISK_OPTIMAL, FAIR_OPTIMAL)
        if self.scored:
            self.losses = losses or Losses(book, model.scenarios, self.threads)
        self._known: list[tuple[Floats | None, Floats]] = []

    def _by_scenario(self, closed: Floats | None) -> Floats:
        """Each allocation is scored once, however many figures it enters."""
        for allocation, losses in self._known:
            if allocation is closed:
                return losses
        self._known.append((closed, self.losses.by_scenario(closed)))
        return self._known[-1][1]

    def risk_of(self, closed: Floats | None) -> float:
        return self.options.spectrum.of(self._by_scenario(closed), self.losses.scenarios.weights)

    def as_written(self, closed: Floats) -> Floats:
        if self.in_lots:
            return checked(self.book, self.method, lots.round_to_lots(self.book, closed))
        return closed

    def choose(self, start: Solution | None) -> _Choice:
        if self.method == RISK_OPTIMAL:
            return self._least_risk(start)
        if self.method == FAIR_OPTIMAL:
            fair = fair_optimal(self.losses, self.model, self.options, self.as_written)
            closed = checked(self.book, self.method, fair.closed)
            return _Choice(closed=closed, unrounded=fair.unrounded, fair=fair, notes=fair.notes)
        unrounded = checked(self.book, self.method, run_policy(self.method, self.book, self.model, self.options))
        return _Choice(closed=self.as_written(unrounded), unrounded=unrounded)

    def _least_risk(self, start: Solution | None) -> _Choice:
        deadline = kernels.clock() + self.options.seconds
        optimum = risk_optimal(self.losses, self.model, self.options, start)
        optimum = replace(optimum, closed=checked(self.book, self.method, optimum.closed))
        choice = _Choice(closed=self.as_written(optimum.closed), unrounded=optimum.closed, optimum=optimum)
        if self.in_lots and optimum.status == "optimal" and self._rounding_is_costly(choice):
            better = lots.improve_in_lots(self.losses, self.options.spectrum, optimum.closed, choice.closed, deadline)
            choice = replace(choice, closed=checked(self.book, self.method, better))
        if optimum.status != "optimal":
            return self._no_worse_than_water_filling(choice)
        return choice

    def _rounding_is_costly(self, choice: _Choice) -> bool:
        assert choice.optimum is not None
        noticeable = max(WORTH_A_SEARCH * choice.optimum.removed, TOLERANCE * self.book.target_notional)
        # No scenario's loss changes by more than the dollars moved times their returns, which is quick to add up.
        rows = np.flatnonzero(choice.closed != choice.unrounded)
        coin, scenarios = self.book.coin[rows], self.losses.scenarios
        moved = np.abs(choice.closed - choice.unrounded)[rows] * self.book.price[coin]
        at_most = sum_by(coin, moved, len(self.book.coins)) @ np.abs(scenarios.by_coin)
        if self.options.spectrum.of(at_most, scenarios.weights) <= noticeable:
            return False
        return self.risk_of(choice.closed) - self.risk_of(choice.unrounded) > noticeable

    def _no_worse_than_water_filling(self, choice: _Choice) -> _Choice:
        unrounded = water_filling(self.book, self.model)
        closed = self.as_written(unrounded)
        if self.risk_of(closed) >= self.risk_of(choice.closed):
            return choice
        note = "Water-filling did better than the solver's last point, and is what is returned."
        return replace(choice, closed=closed, unrounded=unrounded, notes=(note,))

    def risk_figures(self, choice: _Choice) -> dict[str, Any]:
        if not self.scored:
            return {}
        loss = self.risk_of(choice.closed)
        return {
            "scenarios": len(self.losses.scenarios),
            "loss": loss,
            "expected_loss": float(self.losses.scenarios.weights @ self._by_scenario(choice.closed)),
            "loss_nothing_closed": self.risk_of(None),
            "rounding_cost": loss - self.risk_of(choice.unrounded) if self.in_lots else None,
        }

    def proof_figures(self, choice: _Choice) -> dict[str, Any]:
        optimum = choice.optimum
        if optimum is None:
            return {}
        loss = self.risk_of(choice.closed)
        bound = min(max(self.risk_of(optimum.closed) - optimum.gap, 0.0), loss)
        return {
            "solver": self.options.solver,
            "lower_bound": bound,
            "gap": max(self.risk_of(choice.unrounded) - bound, 0.0),
            "gap_after_rounding": loss - bound if self.in_lots else None,
            "shadow_prices": optimum.shadow_prices,
            "iterations": optimum.iterations,
            "trace": with_rr_along_the_way(optimum, self.losses, self.threads).trace if optimum.trace else (),
        }

    def method_figures(self, choice: _Choice) -> dict[str, Any]:
        book, spectrum, figures = self.book, self.options.spectrum, dict[str, Any]()
        if not spectrum.is_expectation:
            figures |= {"risk": "cvar", "beta": {f"{beta:g}": share for beta, share in spectrum.levels}}
        if self.method in ("water-filling", "isolated-water-filling"):
            factor = factor_for(book, self.model) if self.method == "water-filling" else None
            figures["leverage_levels"] = {book.coins[pour.coin]: pour.level for pour in pours(book, factor)}
        if choice.fair:
            figures |= {
                "solver": "structured",
                "iterations": choice.fair.iterations,
                "min_rr": self.options.min_rr,
                "reference_rr": choice.fair.rr,
                "unevenness": choice.fair.unevenness,
                "unevenness_bound": choice.fair.bound,
            }
        return figures

    def notes(self, choice: _Choice) -> tuple[str, ...]:
        notes = [*self.book.notes, *choice.notes]
        if choice.optimum:
            notes += remarks.on_a_thin_tail(self.model, self.options.spectrum)
            notes += remarks.on_ties(self.book, choice.optimum)
        notes += policy_notes(self.method, self.book, self.model, choice.unrounded)
        notes += remarks.on_the_inputs(self.book, self.method)
        return tuple(notes)


def allocate(
    book: Book,
    method: str,
    model: RiskModel,
    options: SolveOptions,
    losses: Losses | None = None,
    *,
    start: Solution | None = None,
) -> Solution:
    """Pass `losses` to share the scoring of accounts that cannot move between calls."""
    require_method(method)
    book.require_feasible()
    run = _Run(book, method, model, options, losses)
    if run.in_lots:
        lots.require_whole_targets(book)
    with kernels.sized_for(len(book.size), _scenarios_of_work(run)):
        began = kernels.clock()
        choice = run.choose(start)
        seconds = kernels.clock() - began
        return Solution(
            method=method,
            status=choice.status,
            allocation=book.allocation_table(choice.closed),
            closed=choice.closed,
            accounts_touched=int(np.count_nonzero(np.bincount(book.holder[choice.closed != 0]))),
            target_notional=book.target_notional,
            solve_seconds=seconds,
            simulated=book.simulated,
            notes=run.notes(choice),
            model=model,
            **run.risk_figures(choice),
            **run.proof_figures(choice),
            **run.method_figures(choice),
        )


def _scenarios_of_work(run: _Run) -> int:
    """ADMM takes thousands of steps, which repay compiling on any book."""
    if run.method == RISK_OPTIMAL and run.options.solver == "admm":
        return limits.SCENARIOS
    return len(run.losses.scenarios) if run.scored else 0


def unrounded_allocation(book: Book, method: str, model: RiskModel, options: SolveOptions) -> Floats:
    """Just the sizes, for those who run a method many times. An optimum that is not certified is refused."""
    require_method(method)
    book.require_feasible()
    if method not in (RISK_OPTIMAL, FAIR_OPTIMAL):
        return checked(book, method, run_policy(method, book, model, options))
    choice = _Run(book, method, model, replace(options, continuous=True), losses=None).choose(start=None)
    if choice.status != "optimal":
        raise UncertifiedError(
            f"The solver stopped without a certificate ({choice.status}). Lift its limit, or use --solver structured."
        )
    return choice.closed
