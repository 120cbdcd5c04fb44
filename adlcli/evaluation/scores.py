"""Every method's loss and risk reduction (RR), on the solver's scenarios and on fresh ones."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import stdtrit

from adlcli import progress
from adlcli.arrays import Floats
from adlcli.book.model import Book
from adlcli.errors import NotApplicableError
from adlcli.evaluation.diagnostics import Diagnostics, diagnose
from adlcli.kernels import thread_count
from adlcli.policies.allocate import Solution, allocate
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import REALIZED, RISK_OPTIMAL, method_names, require_method
from adlcli.results import NOT_IN_JSON, Result
from adlcli.risk.loss import Losses
from adlcli.risk.measures import Spectrum, conditional_value_at_risk, value_at_risk
from adlcli.risk.model import RiskModel
from adlcli.solver.problem import TOLERANCE
from adlcli.text import dollars

TAIL_OPTIMAL = "risk-optimal-cvar"
CONFIDENCE = 0.95
CLEARLY_POSITIVE = 10 * TOLERANCE  # of the target's notional


@dataclass(frozen=True)
class Score:
    loss: float | None
    loss_sd: float | None
    rr: float | None
    rr_low: float | None
    rr_high: float | None
    reference_loss: float
    reference_rr: float | None
    var: float
    cvar: float
    accounts_touched: int
    status: str
    solve_seconds: float
    loss_by_set: tuple[float, ...]
    rr_by_set: tuple[float | None, ...]


@dataclass(frozen=True, eq=False)
class Evaluation(Result):
    """docs/formats.md explains each figure."""

    methods: dict[str, Score]
    skipped: dict[str, str]
    target_notional: float
    loss_nothing_closed: float | None
    loss_nothing_closed_by_set: tuple[float, ...]
    reference_loss_nothing_closed: float
    rr_reason: str | None
    reference_rr_reason: str | None
    reference_scenarios: int
    sets: int
    scenarios_per_set: int
    beta: float
    queue_overlap: float | None
    shadow_prices: dict[str, float] | None
    diagnostics: Diagnostics
    simulated: bool
    notes: tuple[str, ...]
    solutions: dict[str, Solution] = field(repr=False, metadata=NOT_IN_JSON)
    wave: str | None = None
    path: Path | None = None

    @property
    def removable_loss(self) -> float:
        """RR's denominator: out of sample, if there are fresh scenarios."""
        optimum = self.methods[RISK_OPTIMAL]
        if self.loss_nothing_closed is None or optimum.loss is None:
            return self.reference_loss_nothing_closed - optimum.reference_loss
        return self.loss_nothing_closed - optimum.loss

    @property
    def table(self) -> pl.DataFrame:
        """One row per method, as in rr.csv."""
        rows = [{"method": method} | asdict(score) for method, score in self.methods.items()]
        frame = pl.DataFrame(rows).drop("loss_by_set", "rr_by_set").cast({pl.Null: pl.Float64})
        return frame.with_columns(simulated=self.simulated)


def ratio_with_interval(numerator: Floats, denominator: Floats) -> tuple[float, float, float]:
    """The ratio of the means of paired samples, and its confidence interval by the delta method."""
    ratio = float(numerator.mean() / denominator.mean())
    reach = margin_of_error(numerator - ratio * denominator) / abs(float(denominator.mean()))
    return ratio, ratio - reach, ratio + reach


def margin_of_error(sample: Floats) -> float:
    return float(stdtrit(len(sample) - 1, (1 + CONFIDENCE) / 2) * sample.std(ddof=1) / np.sqrt(len(sample)))


def solve_all(
    book: Book, model: RiskModel, options: SolveOptions, methods: Sequence[str] | None, losses: Losses | None = None
) -> tuple[dict[str, Solution], dict[str, str]]:
    """The solutions of the methods that apply to the book, and the reason for each that does not."""
    for method in methods or ():
        require_method(method)
    solutions, skipped = {}, {}
    for method in dict.fromkeys(methods or method_names()):
        try:
            solutions[method] = allocate(book, method, model, options, losses)
        except NotApplicableError as reason:
            skipped[method] = str(reason)
    return solutions, skipped


def evaluate_book(
    book: Book, model: RiskModel, options: SolveOptions, methods: Sequence[str] | None = None
) -> Evaluation:
    book.require_feasible()
    threads, plan = thread_count(options.threads), model.config.evaluate
    reference = Losses(book, model.scenarios, threads)
    # RR is defined by the least expected loss, so that one is solved for even when the tail is asked about.
    chosen = [RISK_OPTIMAL, *methods] if methods else None
    solutions, skipped = solve_all(book, model, replace(options, spectrum=Spectrum()), chosen, reference)
    if not options.spectrum.is_expectation:
        solutions[TAIL_OPTIMAL] = replace(allocate(book, RISK_OPTIMAL, model, options, reference), method=TAIL_OPTIMAL)
    beta = plan.beta if options.spectrum.is_expectation else options.spectrum.levels[-1][0]

    def score_set(losses: Losses) -> tuple[Floats, Floats]:
        """Per scenario the loss with nothing closed, and what each method removes of it."""
        before = losses.movable()
        return losses.fixed + before, np.array([before - losses.movable(each.closed) for each in solutions.values()])

    base, removed = score_set(reference)
    weights = reference.scenarios.weights
    reference_base, reference_removed = float(base @ weights), removed @ weights
    fresh = []
    with progress.task("Scoring on fresh scenarios", plan.sets) as advance:
        for scenarios in model.evaluation_sets():
            fresh.append(score_set(Losses(book, scenarios, threads)))
            advance(1)
    base_by_set = np.array([each[0].mean() for each in fresh])
    removed_by_set = np.array([each[1].mean(axis=1) for each in fresh]).reshape(len(fresh), len(solutions)).T
    if fresh:
        base, removed = (np.concatenate(parts, axis=-1) for parts in zip(*fresh, strict=True))
        weights = np.full(len(base), 1 / len(base))

    least = CLEARLY_POSITIVE * book.target_notional
    reference_reason = None if reference_removed[0] > least else _no_reduction(reference_removed[0], "the solver's")
    reason: str | None = "The book has no covariance to draw fresh scenarios from, so there is only the in-sample RR."
    if fresh:
        clear = removed_by_set[0].mean() > max(least, margin_of_error(removed_by_set[0]))
        reason = None if clear else _no_reduction(removed_by_set[0].mean(), "fresh")
    scores = {}
    for row, (method, solution) in enumerate(solutions.items()):
        by_set, left = base_by_set - removed_by_set[row], np.maximum(base - removed[row], 0)
        rr, low, high = (None, None, None) if reason else ratio_with_interval(removed_by_set[row], removed_by_set[0])
        scores[method] = Score(
            float(by_set.mean()) if fresh else None,
            float(by_set.std(ddof=1)) if fresh else None,
            rr,
            low,
            high,
            reference_loss=solution.expected_loss or 0.0,
            reference_rr=None if reference_reason else float(reference_removed[row] / reference_removed[0]),
            var=value_at_risk(left, weights, beta),
            cvar=conditional_value_at_risk(left, weights, beta),
            accounts_touched=solution.accounts_touched,
            status=solution.status,
            solve_seconds=solution.solve_seconds,
            loss_by_set=tuple(by_set.tolist()),
            rr_by_set=tuple(
                float(own / best) if best > least else None
                for own, best in zip(removed_by_set[row], removed_by_set[0], strict=True)
            ),
        )
    return Evaluation(
        methods=scores,
        skipped=skipped,
        target_notional=book.target_notional,
        loss_nothing_closed=float(base_by_set.mean()) if fresh else None,
        loss_nothing_closed_by_set=tuple(base_by_set.tolist()),
        reference_loss_nothing_closed=reference_base,
        rr_reason=reason,
        reference_rr_reason=reference_reason,
        reference_scenarios=len(reference.scenarios),
        sets=len(fresh),
        scenarios_per_set=plan.scenarios if fresh else 0,
        beta=beta,
        queue_overlap=_queue_overlap(book, solutions),
        shadow_prices=solutions[RISK_OPTIMAL].shadow_prices,
        diagnostics=diagnose(book, model.factor, {method: solution.closed for method, solution in solutions.items()}),
        simulated=book.simulated,
        notes=tuple(dict.fromkeys(note for solution in solutions.values() for note in solution.notes)),
        solutions=solutions,
    )


def _no_reduction(removed: float, which: str) -> str:
    return (
        f"On {which} scenarios the optimum removes {dollars(removed)} of loss, not clearly above zero, "
        "so RR is undefined."
    )


def _queue_overlap(book: Book, solutions: dict[str, Solution]) -> float | None:
    """The share of the realized notional that Hyperliquid's documented queue closes in the same positions."""
    if not ({REALIZED, "queue-hyperliquid"} <= solutions.keys() and book.target_notional):
        return None
    shared = np.minimum(np.abs(solutions[REALIZED].closed), np.abs(solutions["queue-hyperliquid"].closed))
    return min(float(shared @ book.price[book.coin] / book.target_notional), 1.0)
