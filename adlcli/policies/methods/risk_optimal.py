"""risk-optimal: the allocation with the least loss in the scenarios, with a certificate."""

from dataclasses import replace
from typing import Any

import numpy as np

from adlcli.core import limits
from adlcli.core.arrays import Ints, sum_by
from adlcli.jit import kernels
from adlcli.policies import remarks
from adlcli.policies.lot_search import search_lots
from adlcli.policies.method import Choice, Method, Outcome, Run
from adlcli.policies.optimal import risk_optimal, with_rr_along_the_way
from adlcli.policies.water_filling import water_filling
from adlcli.solver.problem import TOLERANCE, Optimum

WORTH_A_SEARCH = 3e-4  # of the loss removed: the cost of rounding above which better whole lots are looked for
SHADOW_PRICE_DECIMALS = 9  # beyond them a shadow price is the solver's noise


class RiskOptimal(Method):
    name = "risk-optimal"
    brief = "the best choice"
    description = "The choice that leaves the least expected loss."
    listed_at = 10
    uses = "scenarios"
    options = ("solver", "spectrum", "time_limit", "rho", "max_iterations")
    has_solver = True

    def choose(self, run: Run) -> Choice:
        deadline = kernels.clock() + run.options.seconds
        optimum = risk_optimal(run.losses, run.model, run.options, run.start)
        choice = run.choice_of(optimum.closed, status=optimum.status)
        choice = replace(choice, proof=replace(optimum, closed=choice.unrounded))
        if optimum.status != "optimal":
            return _no_worse_than_water_filling(run, choice)
        if run.in_lots and _rounding_is_costly(run, choice):
            better = search_lots(run.losses, run.options.spectrum, choice.unrounded, choice.closed, deadline)
            return replace(choice, closed=run.checked(better))
        return choice

    def figures(self, run: Run, choice: Choice) -> dict[str, Any]:
        optimum: Optimum = choice.proof
        search = {
            "solver": run.options.solver,
            "shadow_prices": optimum.shadow_prices,
            "iterations": optimum.iterations,
        }
        if not run.scored:
            return search
        loss = run.risk_of(choice.closed)
        bound = min(max(run.risk_of(optimum.closed) - optimum.gap, 0.0), loss)
        return search | {
            "lower_bound": bound,
            "gap": max(run.risk_of(choice.unrounded) - bound, 0.0),
            "gap_after_rounding": loss - bound if run.in_lots else None,
            "trace": with_rr_along_the_way(optimum, run.losses, run.threads).trace if optimum.trace else (),
        }

    def notes(self, run: Run, choice: Choice) -> list[str]:
        return [*remarks.on_a_thin_tail(run.model, run.options.spectrum), *remarks.on_ties(run.book, choice.proof)]

    def reasons(self, outcome: Outcome, rows: Ints) -> list[str]:
        return [_reason(outcome, row) for row in rows]

    def scenarios_of_work(self, run: Run) -> int:
        """ADMM takes thousands of steps, which repay compiling on any book."""
        return limits.SCENARIOS if run.options.solver == "admm" else 0


def _rounding_is_costly(run: Run, choice: Choice) -> bool:
    book, scenarios = run.book, run.losses.scenarios
    noticeable = max(WORTH_A_SEARCH * choice.proof.removed, TOLERANCE * book.target_notional)
    # No scenario's loss changes by more than the dollars moved times their returns, which is quick to add up.
    rows = np.flatnonzero(choice.closed != choice.unrounded)
    moved = np.abs(choice.closed - choice.unrounded)[rows] * book.price[book.coin[rows]]
    at_most = sum_by(book.coin[rows], moved, len(book.coins)) @ np.abs(scenarios.by_coin)
    if run.options.spectrum.of(at_most, scenarios.weights) <= noticeable:
        return False
    return run.risk_of(choice.closed) - run.risk_of(choice.unrounded) > noticeable


def _no_worse_than_water_filling(run: Run, choice: Choice) -> Choice:
    """A solver that stopped early may not yet have reached what the simple rule gives."""
    unrounded = water_filling(run.book, run.model)
    closed = run.as_written(unrounded)
    if run.risk_of(closed) >= run.risk_of(choice.closed):
        return choice
    note = "Water-filling did better than the solver's last point, and is what is returned."
    return replace(choice, closed=closed, unrounded=unrounded, notes=(note,))


def _reason(outcome: Outcome, row: int) -> str:
    assert outcome.marginal_risk is not None
    effect = outcome.marginal_risk.in_words(row)
    shadow_price = (outcome.solution.shadow_prices or {}).get(outcome.book.coins[outcome.book.coin[row]])
    if shadow_price is None:
        return effect
    shadow_price = round(shadow_price, SHADOW_PRICE_DECIMALS)
    shown = f"{'-' if shadow_price < 0 else ''}${abs(shadow_price):.4g}"
    return f"{effect} The shadow price, what a dollar of this coin's target removes at the margin, is {shown}."


METHODS = (RiskOptimal(),)
