"""Run any method on a book: check the target, let the method choose, and score its choice."""

from dataclasses import replace
from typing import Any

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.core.book import Book
from adlcli.core.errors import UncertifiedError
from adlcli.core.status import STOPPED_EARLY
from adlcli.jit import kernels
from adlcli.policies import lots
from adlcli.policies.checks import require_usable_equity
from adlcli.policies.method import Choice, Run
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import method_named
from adlcli.policies.rehearsal import compiling_ahead
from adlcli.policies.solution import Solution
from adlcli.risk.loss import Losses
from adlcli.risk.model import RiskModel

__all__ = ["Solution", "allocate", "choose", "require_certificate", "unrounded_allocation"]

ZERO_TARGET = "The target is zero, so nothing is closed. A book takes one from markets, or --target COIN=SIZE."


def allocate(
    book: Book,
    method: str,
    model: RiskModel,
    options: SolveOptions,
    losses: Losses | None = None,
    *,
    start: Solution | None = None,
    score: bool = True,
) -> Solution:
    """Run a method, and report its allocation with its figures and notes.

    Passing `losses` shares, between calls, the scoring of the accounts that cannot move. With `score` off the loss
    fields are None, and scenarios are drawn only for a method that needs them.
    """
    run = Run(method_named(method), book, model, options, losses=losses, start=start, scored=score)
    _require_solvable(run)
    has_loss = score and (losses is not None or model.has_prices)
    solves_on_scenarios = run.method.has_solver and run.method.uses == "scenarios"
    # Drawing here keeps the scenarios out of the solve's time.
    scenarios = len(run.losses.scenarios) if has_loss or solves_on_scenarios else 0
    with kernels.sized_for(len(book.size), max(scenarios, run.method.scenarios_of_work(run))), compiling_ahead(run):
        began = kernels.clock()
        choice = run.method.choose(run)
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
            notes=_notes(run, choice),
            model=model,
            guessed_share=model.guessed_share,
            **_measure_figures(options),
            **(_loss_figures(run, choice) if has_loss else {}),
            **run.method.figures(run, choice),
        )


def choose(book: Book, method: str, model: RiskModel, options: SolveOptions) -> Choice:
    """Return only the sizes and the status, for callers that run a method many times."""
    run = Run(method_named(method), book, model, options)
    _require_solvable(run)
    with compiling_ahead(run):
        return run.method.choose(run)


def unrounded_allocation(book: Book, method: str, model: RiskModel, options: SolveOptions) -> Floats:
    """Return the sizes before any rounding to lots. An optimum that is not certified is refused."""
    choice = choose(book, method, model, replace(options, continuous=True))
    require_certificate(choice)
    return choice.closed


def require_certificate(choice: Choice) -> None:
    if choice.status in STOPPED_EARLY:
        raise UncertifiedError(
            f"The solver stopped without a certificate ({choice.status}). Lift its limit, or use --solver structured."
        )


def _require_solvable(run: Run) -> None:
    require_usable_equity(run.book)
    run.book.require_feasible()
    if run.in_lots:
        lots.require_whole_targets(run.book)


def _measure_figures(options: SolveOptions) -> dict[str, Any]:
    if options.spectrum.is_expectation:
        return {}
    return {"risk": "cvar", "beta": {f"{beta:g}": share for beta, share in options.spectrum.levels}}


def _loss_figures(run: Run, choice: Choice) -> dict[str, Any]:
    loss, scenarios = run.risk_of(choice.closed), run.losses.scenarios
    return {
        "scenarios": len(scenarios),
        "loss": loss,
        "expected_loss": float(scenarios.weights @ run.loss_by_scenario(choice.closed)),
        "loss_nothing_closed": run.risk_of(None),
        "rounding_cost": loss - run.risk_of(choice.unrounded) if run.in_lots else None,
    }


def _notes(run: Run, choice: Choice) -> tuple[str, ...]:
    notes = [*run.book.notes, *choice.notes, *run.method.notes(run, choice)]
    if not run.book.target.any():
        notes.append(ZERO_TARGET)
    return tuple(notes)
