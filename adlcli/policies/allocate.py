"""Run any method on a book: check the target, check the answer, round it to lots, and score it."""

import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from adlcli.arrays import Floats, sum_by
from adlcli.book.model import Book
from adlcli.errors import InputError, UncertifiedError
from adlcli.kernels import thread_count
from adlcli.policies import lots
from adlcli.policies.optimal import SolveOptions, compile_solver, risk_optimal, with_rr_along_the_way
from adlcli.policies.queues import Queue
from adlcli.policies.registry import POLICIES, REALIZED, RISK_OPTIMAL, require_method, run_policy
from adlcli.policies.water_filling import drain, factor_for, pours, water_filling
from adlcli.results import NOT_IN_JSON, Result
from adlcli.risk.loss import Losses
from adlcli.risk.measures import Spectrum
from adlcli.risk.model import RiskModel
from adlcli.text import counted

ENOUGH_IN_THE_TAIL = 20  # scenarios


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """One method's allocation. docs/formats.md explains each figure."""

    method: str
    status: str
    allocation: pl.DataFrame = field(metadata=NOT_IN_JSON)
    closed: Floats = field(repr=False, metadata=NOT_IN_JSON)  # the same, per position of the book
    accounts_touched: int
    target_notional: float
    solve_seconds: float
    simulated: bool
    notes: tuple[str, ...]
    risk: str = "expected"
    beta: dict[str, float] | None = None
    scenarios: int | None = None
    loss: float | None = None
    expected_loss: float | None = None
    loss_nothing_closed: float | None = None
    rounding_cost: float | None = None
    solver: str | None = None
    lower_bound: float | None = None
    gap: float | None = None
    shadow_prices: dict[str, float] | None = None
    iterations: int | None = None
    leverage_levels: dict[str, float] | None = None
    trace: tuple[dict[str, float | None], ...] = ()
    path: Path | None = None  # where the allocation was written


def allocate(
    book: Book, method: str, model: RiskModel, options: SolveOptions, losses: Losses | None = None
) -> Solution:
    """Pass `losses` to share the scoring of accounts that cannot move between calls."""
    require_method(method)
    book.require_feasible()
    in_lots = not options.continuous and method != REALIZED and bool(lots.coins_in_lots(book))
    if in_lots:
        lots.require_whole_targets(book)
    threads = thread_count(options.threads)
    if losses is None and (model.has_prices or method == RISK_OPTIMAL):
        losses = Losses(book, model.scenarios, threads)

    def risk_of(closed: Floats | None) -> float:
        assert losses is not None
        return options.spectrum.of(losses.by_scenario(closed), losses.scenarios.weights)

    def as_written(closed: Floats) -> Floats:
        return _checked(book, method, lots.round_to_lots(book, closed)) if in_lots else closed

    if method == RISK_OPTIMAL:
        compile_solver()
    drain(np.ones(1), np.ones(1), np.ones(1), 0.5)  # compiled before the clock starts
    notes, figures, optimum = list(book.notes), dict[str, Any](), None
    began = time.perf_counter()
    if method == RISK_OPTIMAL and losses is not None:
        optimum = risk_optimal(losses, model, options)
    exact = _checked(book, method, optimum.closed if optimum else run_policy(method, book, model, options))
    closed = as_written(exact)
    unrounded = exact
    if optimum and (options.time_limit is not None or optimum.status != "optimal"):
        fallback = water_filling(book, model)
        if risk_of(as_written(fallback)) < risk_of(closed):
            unrounded, closed = fallback, as_written(fallback)
            notes.append("Water-filling did better than the solver's last point, and is what is returned.")
    seconds = time.perf_counter() - began

    if losses is not None:
        loss = risk_of(closed)
        before_rounding = risk_of(unrounded) if in_lots else loss
        figures |= {
            "scenarios": len(losses.scenarios),
            "loss": loss,
            "expected_loss": loss if options.spectrum.is_expectation else losses.expected(closed),
            "loss_nothing_closed": risk_of(None),
            "rounding_cost": loss - before_rounding if in_lots else None,
        }
        if optimum:
            reached = before_rounding if unrounded is exact else risk_of(exact)
            bound = min(max(reached - optimum.gap, 0.0), loss)
            trace = with_rr_along_the_way(optimum, losses, threads).trace if optimum.trace else ()
            figures |= {"lower_bound": bound, "gap": max(before_rounding - bound, 0.0), "trace": trace}
            figures |= {
                "solver": options.solver,
                "shadow_prices": optimum.shadow_prices,
                "iterations": optimum.iterations,
            }
    if not options.spectrum.is_expectation:
        figures |= {"risk": "cvar", "beta": {f"{beta:g}": share for beta, share in options.spectrum.levels}}
        notes += _on_a_thin_tail(model, options.spectrum) if optimum else []
    if method in ("water-filling", "isolated-water-filling"):
        factor = factor_for(book, model) if method == "water-filling" else None
        figures["leverage_levels"] = {book.coins[pour.coin]: pour.level for pour in pours(book, factor)}
    if isinstance(POLICIES.get(method), Queue) and (unknown := int(np.isnan(book.entry_price[book.movable]).sum())):
        notes.append(f"The queues rank {counted(unknown, 'position')} without an entry price as having no profit.")
    if not book.target.any():
        notes.append("The target is zero, so nothing is closed. A book takes one from markets, or --target COIN=SIZE.")
    return Solution(
        method=method,
        status=optimum.status if optimum else "feasible",
        allocation=book.allocation_table(closed),
        closed=closed,
        accounts_touched=len(np.unique(book.holder[closed != 0])),
        target_notional=book.target_notional,
        solve_seconds=seconds,
        simulated=book.simulated,
        notes=tuple(notes),
        **figures,
    )


def _on_a_thin_tail(model: RiskModel, spectrum: Spectrum) -> list[str]:
    """Without a covariance, the scenarios given are the whole model and no sample of it."""
    count = len(model.scenarios)
    tail = (1 - spectrum.levels[-1][0]) * count
    if tail >= ENOUGH_IN_THE_TAIL or not model.can_draw:
        return []
    return [f"The tail holds {tail:.1f} of {count:,} scenarios: too few to do well on fresh ones. Raise --scenarios."]


def unrounded_allocation(book: Book, method: str, model: RiskModel, options: SolveOptions) -> Floats:
    """Just the sizes, for those who run a method many times. An optimum that is not certified is refused."""
    require_method(method)
    book.require_feasible()
    if method != RISK_OPTIMAL:
        return _checked(book, method, run_policy(method, book, model, options))
    compile_solver()
    optimum = risk_optimal(Losses(book, model.scenarios, thread_count(options.threads)), model, options)
    if optimum.status != "optimal":
        raise UncertifiedError(
            f"The solver stopped without a certificate ({optimum.status}). Lift its limit, or use --solver structured."
        )
    return _checked(book, method, optimum.closed)


def _checked(book: Book, method: str, proposed: Floats) -> Floats:
    """Nothing is scored or written unless it is a feasible allocation, whoever wrote the policy."""
    closed = np.array(proposed, dtype=np.float64)
    if closed.shape != book.size.shape or not np.isfinite(closed).all():
        raise InputError(f"The policy {method} must return one finite size per position, like book.size.")
    rows = np.flatnonzero(closed != 0)
    share = closed[rows] / book.size[rows]
    wrong = (share < 0) | (share > 1 + 1e-9) | (closed[rows] * book.target[book.coin[rows]] <= 0)
    for row in rows[wrong][:1]:
        raise InputError(
            f"The policy {method} closes {closed[row]:g} of {book.accounts[int(book.holder[row])]}'s "
            f"{book.size[row]:g} {book.coins[book.coin[row]]}. "
            "It must have the sign of the position and target, and not exceed the position."
        )
    total = sum_by(book.coin[rows], closed[rows], len(book.coins))
    slack = 1e-8 * np.abs(book.target) + 1e-6 * np.nan_to_num(book.lot_size)
    for coin in np.flatnonzero(np.abs(total - book.target) > slack)[:1]:
        raise InputError(
            f"The policy {method} closes {total[coin]:.12g} {book.coins[coin]}; the target is {book.target[coin]:.12g}."
        )
    closed[rows[share >= 1]] = book.size[rows[share >= 1]]
    return closed
