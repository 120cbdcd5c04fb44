"""Every method's loss and risk reduction (RR), on the solver's scenarios and on fresh ones."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np
import polars as pl

from adlcli.core.book import Book
from adlcli.core.errors import AdlError, NotApplicableError
from adlcli.core.results import NOT_IN_JSON, Result
from adlcli.evaluation.agreement import Agreement, queue_agreements
from adlcli.evaluation.diagnostics import Diagnostics, diagnose
from adlcli.evaluation.fairness import Burden, Fairness, burden_of
from adlcli.evaluation.risk_reduction import OutOfSampleTest, is_immaterial
from adlcli.evaluation.risk_reduction import margin_of_error as margin_of_error
from adlcli.evaluation.sampling import Sample, sample_losses
from adlcli.jit.kernels import thread_count
from adlcli.policies.allocate import Solution, allocate
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import REALIZED, RISK_OPTIMAL, method_names, require_method
from adlcli.risk.loss import Losses
from adlcli.risk.measures import Spectrum, conditional_value_at_risk, value_at_risk
from adlcli.risk.model import RiskModel

TAIL_OPTIMAL = "risk-optimal-cvar"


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
    burden_gini: float | None = None
    unevenness: float | None = None
    top10_share: float | None = None
    largest_user_notional: float = 0.0


@dataclass(frozen=True, eq=False)
class Evaluation(Result):
    """docs/evaluating.md explains each figure."""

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
    immaterial: bool = False  # so little loss can be removed that RR misleads: show `removable_loss` instead
    burdens: dict[str, Burden] = field(default_factory=dict, repr=False, metadata=NOT_IN_JSON)  # to pool over waves
    price_model: str | None = None  # behind the fresh sets
    reference_price_model: str | None = None  # behind the solver's scenarios; "given" is the book's own table
    queues: dict[str, Agreement] = field(default_factory=dict)
    test: OutOfSampleTest = field(kw_only=True, repr=False, metadata=NOT_IN_JSON)

    @property
    def removable_loss(self) -> float:
        """RR's denominator: out of sample, if there are fresh scenarios."""
        return self.test.headline.removable_loss

    @property
    def table(self) -> pl.DataFrame:
        """One row per method, as in rr.csv."""
        rows = [{"method": method} | asdict(score) for method, score in self.methods.items()]
        frame = pl.DataFrame(rows).drop("loss_by_set", "rr_by_set").cast({pl.Null: pl.Float64})
        return frame.with_columns(simulated=self.simulated)


def solve_all(
    book: Book, model: RiskModel, options: SolveOptions, methods: Sequence[str] | None, losses: Losses | None = None
) -> tuple[dict[str, Solution], dict[str, str]]:
    """The solutions of the methods that work on the book, and the reason for each that does not apply or fails."""
    for method in methods or ():
        require_method(method)
    book.require_feasible()
    solutions, skipped = {}, {}
    for method in dict.fromkeys(methods or method_names()):
        try:
            solutions[method] = allocate(book, method, model, options, losses)
        except NotApplicableError as reason:
            skipped[method] = str(reason)
        except AdlError as failure:
            if method == RISK_OPTIMAL:  # the others are measured against it, and a fault of the book shows here first
                raise
            skipped[method] = str(failure)
    return solutions, skipped


def _solve_for_scoring(
    losses: Losses, model: RiskModel, options: SolveOptions, methods: Sequence[str] | None
) -> tuple[dict[str, Solution], dict[str, str]]:
    """RR is defined by the least expected loss, so that one is solved for even when the tail is asked about."""
    chosen = [RISK_OPTIMAL, *methods] if methods else None
    solutions, skipped = solve_all(losses.book, model, replace(options, spectrum=Spectrum()), chosen, losses)
    if RISK_OPTIMAL in skipped:
        raise NotApplicableError(skipped[RISK_OPTIMAL])
    if not options.spectrum.is_expectation:
        for_the_tail = allocate(losses.book, RISK_OPTIMAL, model, options, losses)
        solutions[TAIL_OPTIMAL] = replace(for_the_tail, method=TAIL_OPTIMAL)
    return solutions, skipped


def _score(solution: Solution, test: OutOfSampleTest, tail: Sample, beta: float, fairness: Fairness) -> Score:
    method = solution.method
    return Score(
        **asdict(test.out_of_sample(method)),
        reference_loss=solution.expected_loss or 0.0,
        reference_rr=test.in_sample.of(method).rr,
        var=value_at_risk(tail.loss_left(method), tail.weights, beta),
        cvar=conditional_value_at_risk(tail.loss_left(method), tail.weights, beta),
        accounts_touched=solution.accounts_touched,
        status=solution.status,
        solve_seconds=solution.solve_seconds,
        loss_by_set=tuple(test.fresh.loss_by_set(method).tolist()) if test.fresh else (),
        rr_by_set=test.fresh.rr_by_set(method) if test.fresh else (),
        **asdict(fairness),
    )


def _tail_level(model: RiskModel, spectrum: Spectrum) -> float:
    if spectrum.is_expectation:
        return model.config.evaluate.beta
    return max(beta for beta, _ in spectrum.levels)


def _notes(solutions: Mapping[str, Solution], model: RiskModel) -> tuple[str, ...]:
    notes = [note for solution in solutions.values() for note in solution.notes]
    if model.solves_on == "given" and model.draws_from:
        notes.append(
            "The book brings scenarios and a covariance. Allocations and the in-sample figures are under its "
            f"scenarios; the out-of-sample loss, RR, VaR and CVaR are under {model.draws_from} prices from its "
            "covariance, which is another model. --scenarios N uses that one throughout."
        )
    return tuple(dict.fromkeys(notes))


def evaluate_book(
    book: Book, model: RiskModel, options: SolveOptions, methods: Sequence[str] | None = None
) -> Evaluation:
    book.require_feasible()
    threads = thread_count(options.threads)
    losses = Losses(book, model.scenarios, threads)
    solutions, skipped = _solve_for_scoring(losses, model, options, methods)
    allocations = {method: solution.closed for method, solution in solutions.items()}
    samples = sample_losses(losses, model, allocations, threads)
    test, tail = samples.test, samples.pooled()
    burdens = {method: burden_of(book, closed) for method, closed in allocations.items()}
    beta = _tail_level(model, options.spectrum)
    return Evaluation(
        methods={name: _score(each, test, tail, beta, burdens[name].figures) for name, each in solutions.items()},
        skipped=skipped,
        target_notional=book.target_notional,
        loss_nothing_closed=test.fresh.loss_nothing_closed if test.fresh else None,
        loss_nothing_closed_by_set=tuple(test.fresh.nothing_closed.tolist()) if test.fresh else (),
        reference_loss_nothing_closed=test.in_sample.loss_nothing_closed,
        rr_reason=test.rr_reason,
        reference_rr_reason=test.in_sample.rr_reason,
        reference_scenarios=len(losses.scenarios),
        sets=len(samples.fresh),
        scenarios_per_set=model.config.evaluate.scenarios if test.fresh else 0,
        beta=beta,
        queue_overlap=_queue_overlap(book, solutions),
        shadow_prices=solutions[RISK_OPTIMAL].shadow_prices,
        diagnostics=diagnose(book, model.factor, allocations),
        simulated=book.simulated,
        notes=_notes(solutions, model),
        solutions=solutions,
        immaterial=is_immaterial(test.headline.removable_loss, book.target_notional),
        burdens=burdens,
        price_model=model.draws_from,
        reference_price_model=model.solves_on,
        queues=queue_agreements(book),
        test=test,
    )


def _queue_overlap(book: Book, solutions: dict[str, Solution]) -> float | None:
    """The share of the realized notional that Hyperliquid's documented queue closes in the same positions."""
    if not ({REALIZED, "queue-hyperliquid"} <= solutions.keys() and book.target_notional):
        return None
    shared = np.minimum(np.abs(solutions[REALIZED].closed), np.abs(solutions["queue-hyperliquid"].closed))
    return min(float(shared @ book.price[book.coin] / book.target_notional), 1.0)
