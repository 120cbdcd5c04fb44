"""The price of fairness: the most even allocation at each level of risk reduction, and the methods beside it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats
from adlcli.core.book import Book
from adlcli.core.errors import InputError, UncertifiedError
from adlcli.core.results import Result
from adlcli.evaluation.fairness import fairness_of
from adlcli.evaluation.risk_reduction import OutOfSampleTest
from adlcli.evaluation.sampling import sample_losses, score_in_sample
from adlcli.evaluation.scores import solve_all
from adlcli.jit.kernels import thread_count
from adlcli.policies.allocate import Solution
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import FAIR_OPTIMAL, RISK_OPTIMAL, method_names, pro_rata
from adlcli.risk.loss import Losses
from adlcli.risk.model import RiskModel

POINTS, MOST_POINTS = 6, 200
LANDMARKS = (0.9, 0.95, 0.99)  # the curve bends most near 1


@dataclass(frozen=True)
class Point:
    rr: float | None
    reference_rr: float | None
    burden_gini: float | None
    unevenness: float | None
    top10_share: float | None
    largest_user_notional: float
    accounts_touched: int
    min_rr: float | None = None  # what was asked of it; None for a method


@dataclass(frozen=True, eq=False)
class Frontier(Result):
    """docs/fairness.md explains each figure."""

    points: tuple[Point, ...]  # from pro rata to an RR of 1
    methods: dict[str, Point]
    skipped: dict[str, str]
    target_notional: float
    removable_loss: float
    immaterial: bool
    simulated: bool
    notes: tuple[str, ...]
    wave: str | None = None
    path: Path | None = None
    chart: Path | None = None

    @property
    def table(self) -> pl.DataFrame:
        """The points, as the method 'frontier', then the methods."""
        rows = [{"method": "frontier"} | asdict(point) for point in self.points]
        rows += [{"method": method} | asdict(point) for method, point in self.methods.items()]
        return pl.DataFrame(rows, infer_schema_length=None).cast({pl.Null: pl.Float64})


def require_points(points: int) -> None:
    if not 2 <= points <= MOST_POINTS:
        raise InputError(f"--points is {points}; give a number from 2 to {MOST_POINTS}.")


def _levels(of_pro_rata: float, points: int, min_rr: float) -> list[float]:
    """The RRs to ask for, rising from just above pro rata's to 1."""
    named = {level for level in (*LANDMARKS, min_rr, 1.0) if level > of_pro_rata}
    between = np.linspace(max(of_pro_rata, 0.0), 1, points)[1:-1].tolist()
    spaced = {level for level in between if all(abs(level - other) > 1e-3 for other in named)}
    return sorted(named | spaced)


def _most_even(
    losses: Losses, model: RiskModel, options: SolveOptions, best: Floats, points: int
) -> dict[float, Floats]:
    """By the RR asked for. Pro rata is the most even of all, and the only point where no loss can be removed."""
    even = pro_rata(losses.book, model)
    of_pro_rata = score_in_sample(losses, {RISK_OPTIMAL: best, "pro-rata": even}).of("pro-rata").rr
    if of_pro_rata is None or of_pro_rata > 1 - 1e-6:
        return {1.0: even}
    from adlcli.policies.fair import fair_allocations

    levels = _levels(of_pro_rata, points, options.min_rr)
    return {of_pro_rata: even} | dict(zip(levels, fair_allocations(losses, model, options, levels), strict=True))


def _require_certified(optimum: Solution) -> None:
    if optimum.status != "optimal":
        raise UncertifiedError(
            f"The frontier needs the proven optimum, and the solver stopped without a certificate ({optimum.status}). "
            "Lift its limit, or use --solver structured."
        )


def _notes(book: Book, solutions: Mapping[str, Solution], test: OutOfSampleTest) -> tuple[str, ...]:
    notes = [note for solution in solutions.values() for note in solution.notes]
    if not np.isnan(book.lot_size).all():
        notes.append("The frontier's sizes are not rounded to lots.")
    if test.in_sample.rr_reason:
        notes.append(f"{test.in_sample.rr_reason} There is no risk reduction to trade, and pro rata is the most even.")
    elif test.rr_reason:
        notes.append(test.rr_reason)
    return tuple(dict.fromkeys(notes))


def _point(book: Book, test: OutOfSampleTest, name: str, closed: Floats, min_rr: float | None = None) -> Point:
    return Point(
        rr=test.out_of_sample(name).rr,
        reference_rr=test.in_sample.of(name).rr,
        **asdict(fairness_of(book, closed)),
        accounts_touched=len(np.unique(book.holder[closed != 0])),
        min_rr=min_rr,
    )


def trace_frontier(
    book: Book,
    model: RiskModel,
    options: SolveOptions,
    points: int = POINTS,
    solutions: Mapping[str, Solution] | None = None,
) -> Frontier:
    """`solutions`, with risk-optimal among them, saves solving the methods again."""
    require_points(points)
    if not options.spectrum.is_expectation:
        raise InputError("The frontier trades fairness against expected loss. Drop --risk cvar and --beta.")
    book.require_feasible()
    options, threads = replace(options, continuous=True), thread_count(options.threads)
    losses, skipped = Losses(book, model.scenarios, threads), dict[str, str]()
    if not solutions:
        off_the_curve = [method for method in method_names() if method != FAIR_OPTIMAL]
        solutions, skipped = solve_all(book, model, options, off_the_curve, losses)
    _require_certified(solutions[RISK_OPTIMAL])
    methods = {method: solution.closed for method, solution in solutions.items()}
    curve = _most_even(losses, model, options, methods[RISK_OPTIMAL], points)
    methods.setdefault(FAIR_OPTIMAL, curve[min(level for level in curve if level >= options.min_rr)])
    allocations = methods | {f"at {level}": closed for level, closed in curve.items()}
    test = sample_losses(losses, model, allocations, threads).test
    return Frontier(
        points=tuple(_point(book, test, f"at {level}", closed, level) for level, closed in curve.items()),
        methods={method: _point(book, test, method, closed) for method, closed in methods.items()},
        skipped=skipped,
        target_notional=book.target_notional,
        removable_loss=test.headline.removable_loss,
        immaterial=test.headline.immaterial,
        simulated=book.simulated,
        notes=_notes(book, solutions, test),
    )
