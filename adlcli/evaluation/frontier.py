"""The price of fairness: the most even allocation at each level of risk, and the methods beside it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from adlcli.core import progress
from adlcli.core.arrays import Floats
from adlcli.core.book import Book
from adlcli.core.errors import InputError, UncertifiedError
from adlcli.core.results import Result
from adlcli.core.text import routine
from adlcli.evaluation.fairness import fairness_of
from adlcli.evaluation.risk_reduction import OutOfSampleTest, RankedBy
from adlcli.evaluation.sampling import sample_losses, score_in_sample
from adlcli.evaluation.scores import solve_all
from adlcli.jit.kernels import thread_count
from adlcli.policies.allocate import Solution
from adlcli.policies.fair import Baseline, FairTradeOff
from adlcli.policies.methods.fair_optimal import FairOptimal
from adlcli.policies.methods.pro_rata import pro_rata
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import PRO_RATA, RISK_OPTIMAL, method_names
from adlcli.risk.loss import Losses
from adlcli.risk.model import RiskModel

POINTS, MOST_POINTS = 6, 200
LANDMARKS = (0.9, 0.95, 0.99)  # the curve bends most near 1
LEAST_SPACING = 1e-3  # between an evenly spaced level and a landmark
AS_GOOD_AS_OPTIMAL = 1 - 1e-6  # a level


@dataclass(frozen=True)
class FrontierPoint:
    """The risk and the evenness of one allocation."""

    rr: float | None  # on fresh scenarios
    reference_rr: float | None  # on the solver's scenarios
    burden_gini: float | None  # 0 for pro rata, near 1 if a few bear it all
    unevenness: float | None  # the squared distance from pro rata, relative to it, per dollar of target
    top10_share: float | None  # of the notional closed, what the ten most affected users bear
    largest_user_notional: float  # dollars
    accounts_touched: int
    min_rr: float | None = None  # the level that was asked of it; None for a method
    loss: float | None = None  # expected, in dollars, on fresh scenarios
    reference_loss: float | None = None  # expected, in dollars, on the solver's scenarios


@dataclass(frozen=True, eq=False)
class Frontier(Result):
    """The most even allocation at each level of risk, from pro rata to the optimum, and the methods beside it.

    Example:
        >>> import adlcli
        >>> frontier = adlcli.frontier("example:four-shorts", points=2)
        >>> [round(point.min_rr, 2) for point in frontier.points]
        [0.86, 0.9, 0.95, 0.99, 1.0]
    """

    points: tuple[FrontierPoint, ...]  # from pro rata to the optimum
    methods: dict[str, FrontierPoint]
    skipped: dict[str, str]  # the reason for each method that does not work on the book
    target_notional: float  # dollars
    removable_loss: float  # the dollars of expected loss that the optimum removes
    immaterial: bool  # whether the methods' losses differ too little to matter
    simulated: bool
    notes: tuple[str, ...]
    wave: str | None = None
    path: Path | None = None  # where the table was written
    chart: Path | None = None  # where the chart was written
    ranked_by: RankedBy = "rr"  # "loss" where RR has no meaning, and None where the difference is immaterial
    baseline: Baseline = "nothing-closed"  # the loss at a `min_rr` of 0: that of closing nothing, or "pro-rata"

    @property
    def in_dollars(self) -> bool:
        """Whether risk is better shown as a loss than as an RR."""
        return self.ranked_by == "loss" or self.baseline == "pro-rata"

    @property
    def table(self) -> pl.DataFrame:
        """A row for each point, under the method name 'frontier', and then one for each method."""
        rows = [{"method": "frontier"} | asdict(point) for point in self.points]
        rows += [{"method": method} | asdict(point) for method, point in self.methods.items()]
        return pl.DataFrame(rows, infer_schema_length=None).cast({pl.Null: pl.Float64})


def require_points(points: int) -> None:
    if not 2 <= points <= MOST_POINTS:
        raise InputError(f"--points is {points}; give a number from 2 to {MOST_POINTS}.")


def _levels(of_pro_rata: float, points: int, min_rr: float) -> list[float]:
    """List the levels to ask for, rising from just above pro rata's to 1."""
    named = {level for level in (*LANDMARKS, min_rr, 1.0) if level > of_pro_rata}
    between = np.linspace(max(of_pro_rata, 0.0), 1, points)[1:-1].tolist()
    spaced = {level for level in between if all(abs(level - other) > LEAST_SPACING for other in named)}
    return sorted(named | spaced)


@dataclass(frozen=True, eq=False)
class _Curve:
    allocations: dict[float, Floats]  # by level, rising
    baseline: Baseline = "nothing-closed"
    notes: tuple[str, ...] = ()


def _certified_at(trade_off: FairTradeOff, level: float) -> Floats:
    even = trade_off.at(level)
    if even.status != "optimal":
        raise UncertifiedError(
            f"The most even allocation at --min-rr {level:g} was not certified ({even.status}). "
            "Lift --time-limit, or ask for other points."
        )
    return trade_off.sizes_of(even)


def _trace_curve(losses: Losses, model: RiskModel, options: SolveOptions, best: Floats, points: int) -> _Curve:
    """Pro rata is the most even of all, and the only point where there is no loss to trade against."""
    even = pro_rata(losses.book, model)
    ends = score_in_sample(losses, {RISK_OPTIMAL: best, PRO_RATA: even})
    if ends.immaterial and not ends.has_rr:
        note = f"{ends.rr_reason} There is no risk reduction to trade, and pro rata is the most even."
        return _Curve({1.0: even}, notes=(note,))
    trade_off = FairTradeOff(losses, model, options)
    if trade_off.baseline is None:
        return _Curve({1.0: even}, notes=trade_off.notes)
    first = 0.0 if trade_off.baseline == "pro-rata" else trade_off.level_of(even)
    if first > AS_GOOD_AS_OPTIMAL:
        return _Curve({1.0: even})
    allocations, levels = {first: even}, _levels(first, points, options.min_rr)
    with progress.task("Tracing the frontier", len(levels)) as advance:
        for level in levels:
            allocations[level] = _certified_at(trade_off, level)
            advance(1)
    return _Curve(allocations, baseline=trade_off.baseline, notes=trade_off.notes)


def _require_certified(optimum: Solution) -> None:
    if optimum.status != "optimal":
        raise UncertifiedError(
            f"The frontier needs the proven optimum, and the solver stopped without a certificate ({optimum.status}). "
            "Lift its limit, or use --solver structured."
        )


def _notes(book: Book, solutions: Mapping[str, Solution], curve: _Curve, test: OutOfSampleTest) -> tuple[str, ...]:
    notes = [note for solution in solutions.values() for note in solution.notes]
    if not np.isnan(book.lot_size).all():
        notes.append(routine("The frontier's sizes are not rounded to lots."))
    if curve.notes:
        notes += curve.notes
    elif test.rr_reason:
        notes.append(test.rr_reason)
    return tuple(dict.fromkeys(notes))


def _point(book: Book, test: OutOfSampleTest, name: str, closed: Floats, min_rr: float | None = None) -> FrontierPoint:
    fresh, in_sample = test.out_of_sample(name), test.in_sample.of(name)
    return FrontierPoint(
        rr=fresh.rr,
        reference_rr=in_sample.rr,
        **asdict(fairness_of(book, closed)),
        accounts_touched=len(np.unique(book.holder[closed != 0])),
        min_rr=min_rr,
        loss=fresh.loss,
        reference_loss=in_sample.loss,
    )


def trace_frontier(
    book: Book,
    model: RiskModel,
    options: SolveOptions,
    points: int = POINTS,
    solutions: Mapping[str, Solution] | None = None,
) -> Frontier:
    """Trace the frontier. Passing `solutions`, with risk-optimal among them, saves solving the methods again."""
    require_points(points)
    if not options.spectrum.is_expectation:
        raise InputError("The frontier trades fairness against expected loss. Drop --risk cvar and --beta.")
    book.require_feasible()
    options, threads = replace(options, continuous=True), thread_count(options.threads)
    losses, skipped = Losses(book, model.scenarios, threads), dict[str, str]()
    if not solutions:
        off_the_curve = [method for method in method_names() if method != FairOptimal.name]
        solutions, skipped = solve_all(book, model, options, off_the_curve, losses)
    _require_certified(solutions[RISK_OPTIMAL])
    methods = {method: solution.closed for method, solution in solutions.items()}
    curve = _trace_curve(losses, model, options, methods[RISK_OPTIMAL], points)
    by_level = curve.allocations
    methods.setdefault(FairOptimal.name, by_level[min(level for level in by_level if level >= options.min_rr)])
    allocations = methods | {f"at {level}": closed for level, closed in by_level.items()}
    test = sample_losses(losses, model, allocations, threads).test
    return Frontier(
        points=tuple(_point(book, test, f"at {level}", closed, level) for level, closed in by_level.items()),
        methods={method: _point(book, test, method, closed) for method, closed in methods.items()},
        skipped=skipped,
        target_notional=book.target_notional,
        removable_loss=test.headline.removable_loss,
        immaterial=test.headline.immaterial,
        simulated=book.simulated,
        notes=_notes(book, solutions, curve, test),
        ranked_by=test.headline.ranked_by,
        baseline=curve.baseline,
    )
