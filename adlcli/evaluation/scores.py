"""Every method's loss and risk reduction (RR), on the solver's scenarios and on fresh ones."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import polars as pl

from adlcli.core.book import Book
from adlcli.core.errors import AdlError, NotApplicableError
from adlcli.core.results import NOT_IN_JSON, Result, shown
from adlcli.core.status import STOPPED_EARLY
from adlcli.core.text import dollars_without_needless_cents, percent, ratio, routine, whole_number
from adlcli.evaluation.agreement import Agreement, queue_agreements
from adlcli.evaluation.diagnostics import Diagnostics, diagnose
from adlcli.evaluation.fairness import Burden, Fairness, burden_of
from adlcli.evaluation.risk_reduction import OutOfSampleTest, RankedBy, RiskReduction
from adlcli.evaluation.sampling import Sample, sample_losses
from adlcli.jit.kernels import thread_count
from adlcli.policies.allocate import Solution, allocate
from adlcli.policies.methods.queues import HYPERLIQUID
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import RISK_OPTIMAL, chosen_methods, method_named
from adlcli.risk.loss import Losses
from adlcli.risk.measures import SpectralRisk, conditional_value_at_risk, value_at_risk
from adlcli.risk.model import GIVEN, RiskModel

TAIL_OPTIMAL = "risk-optimal-cvar"

# A field that is marked as shown in one of these groups becomes a column of that table, wherever it is printed.
TAIL, FAIRNESS = "tail", "fairness"
GINI = shown("Burden Gini", ratio, group=FAIRNESS)
UNEVENNESS = shown("Unevenness", ratio, group=FAIRNESS)
TOP_TEN = shown("Top 10 bear", percent, group=FAIRNESS)
LARGEST_USER = shown("Largest user", dollars_without_needless_cents, group=FAIRNESS)


@dataclass(frozen=True)
class Score:
    """One method's figures on one book. Those out of sample are None where the price model has no fresh sets."""

    loss: float | None  # expected loss in dollars, as the mean over the fresh sets
    loss_sd: float | None  # its standard deviation between the sets, in dollars
    rr: float | None  # risk reduction out of sample, where 1 is the optimum's
    rr_low: float | None  # the ends of its 95% interval
    rr_high: float | None
    # The expected loss in dollars, and the risk reduction, on the solver's own scenarios.
    reference_loss: float = field(metadata=shown("In-sample loss", dollars_without_needless_cents, group=TAIL))
    reference_rr: float | None
    # The loss's quantile at the level `beta`, and its mean beyond that, in dollars.
    var: float = field(metadata=shown("VaR", dollars_without_needless_cents, group=TAIL))
    cvar: float = field(metadata=shown("CVaR", dollars_without_needless_cents, group=TAIL))
    accounts_touched: int = field(metadata=shown("Accounts touched", whole_number, group=TAIL))
    status: str  # "optimal" with a certificate, "feasible" for a rule, or why the solver stopped
    solve_seconds: float
    loss_by_set: tuple[float, ...]  # in dollars, for each fresh set
    rr_by_set: tuple[float | None, ...]
    burden_gini: float | None = field(default=None, metadata=GINI)  # from 0, for pro rata, to 1
    unevenness: float | None = field(default=None, metadata=UNEVENNESS)  # from 0, for pro rata, without a limit
    top10_share: float | None = field(default=None, metadata=TOP_TEN)  # a share of the notional closed
    largest_user_notional: float = field(default=0.0, metadata=LARGEST_USER)  # in dollars


@dataclass(frozen=True, eq=False)
class Evaluation(Result):
    """The methods' scores on one book or wave, as `evaluate` returns them. docs/evaluating.md explains each figure.

    Example:
        >>> import adlcli
        >>> evaluation = adlcli.evaluate("example:four-shorts", methods=["pro-rata"])
        >>> evaluation.ranked_by
        'rr'
        >>> evaluation.table["method"].to_list()
        ['risk-optimal', 'pro-rata']
    """

    methods: dict[str, Score]
    skipped: dict[str, str]  # why each other method does not apply, or failed
    target_notional: float  # in dollars
    loss_nothing_closed: float | None  # expected loss before ADL in dollars, out of sample
    loss_nothing_closed_by_set: tuple[float, ...]
    reference_loss_nothing_closed: float  # the same in sample
    rr_reason: str | None  # why there is no RR out of sample
    reference_rr_reason: str | None  # why there is none in sample
    reference_scenarios: int  # how many scenarios the solver used
    sets: int  # how many fresh sets were drawn
    scenarios_per_set: int
    beta: float  # the level of `var` and `cvar`
    queue_overlap: float | None  # the share of the realized notional that Hyperliquid's queue reproduces
    shadow_prices: dict[str, float] | None  # per coin, the dollars of loss that one more dollar of target removes
    diagnostics: Diagnostics
    simulated: bool
    notes: tuple[str, ...]
    solutions: dict[str, Solution] = field(repr=False, metadata=NOT_IN_JSON)
    wave: str | None = None
    path: Path | None = None  # where the table was written
    immaterial: bool = False  # the methods' losses are too close for the choice to matter
    burdens: dict[str, Burden] = field(default_factory=dict, repr=False, metadata=NOT_IN_JSON)  # to pool over waves
    price_model: str | None = None  # the model behind the fresh sets
    reference_price_model: str | None = None  # that behind the solver's scenarios; "given" is the book's own table
    queues: dict[str, Agreement] = field(default_factory=dict)  # how well each queue explains the exchange
    loss_spread: float = 0.0  # the dollars between the most and the least expected loss among the methods
    ranked_by: RankedBy = None  # "rr", or "loss" where RR has no meaning; None if immaterial
    guessed_share: float = 0.0  # of the gross notional, the share in coins whose volatility is not measured
    partial_data: bool = False  # the wave's accounts are only some of the exchange's
    asked_for: tuple[str, ...] = field(default=(), repr=False, metadata=NOT_IN_JSON)  # the methods that were named

    @property
    def removable_loss(self) -> float:
        """The dollars that the optimum removes, out of sample if there are fresh sets. It is RR's denominator."""
        return scores_by_set(self).headline.removable_loss

    @property
    def table(self) -> pl.DataFrame:
        """The scores with one row per method, as in rr.csv."""
        rows = [{"method": method} | asdict(score) for method, score in self.methods.items()]
        frame = pl.DataFrame(rows).drop("loss_by_set", "rr_by_set").cast({pl.Null: pl.Float64})
        return frame.with_columns(simulated=self.simulated)


def scores_by_set(evaluation: Evaluation) -> OutOfSampleTest:
    """Rebuild what each method removes, set by set, from the evaluation's figures."""
    scores, target = evaluation.methods, evaluation.target_notional
    in_sample = RiskReduction.from_losses(
        [evaluation.reference_loss_nothing_closed],
        {method: [score.reference_loss] for method, score in scores.items()},
        target,
    )
    if not evaluation.sets:
        return OutOfSampleTest(in_sample=in_sample, fresh=None)
    by_set = {method: score.loss_by_set for method, score in scores.items()}
    return OutOfSampleTest(
        in_sample=in_sample, fresh=RiskReduction.from_losses(evaluation.loss_nothing_closed_by_set, by_set, target)
    )


def solve_all(
    book: Book, model: RiskModel, options: SolveOptions, methods: Sequence[str] | None, losses: Losses | None = None
) -> tuple[dict[str, Solution], dict[str, str]]:
    """Return the solution of each method that works on the book, and the reason for each that does not."""
    chosen = chosen_methods(methods)
    book.require_feasible()
    solutions, skipped = {}, {}
    for method in chosen:
        try:
            solutions[method] = allocate(book, method, model, options, losses)
        except NotApplicableError as reason:
            skipped[method] = str(reason)
        except AdlError as failure:
            # The others are measured against the optimum, and a fault of the book shows there first.
            if method == RISK_OPTIMAL:
                raise
            skipped[method] = str(failure)
    return solutions, skipped


def _solve_for_scoring(
    losses: Losses, model: RiskModel, options: SolveOptions, methods: Sequence[str] | None
) -> tuple[dict[str, Solution], dict[str, str]]:
    """RR is defined by the least expected loss, so that one is solved for even when the tail is asked about."""
    chosen = [RISK_OPTIMAL, *methods] if methods else None
    solutions, skipped = solve_all(losses.book, model, replace(options, spectrum=SpectralRisk()), chosen, losses)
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


def _tail_level(model: RiskModel, spectrum: SpectralRisk) -> float:
    if spectrum.is_expectation:
        return model.config.evaluate.beta
    return max(beta for beta, _ in spectrum.levels)


def _bears_on_the_scores(solution: Solution, asked_for: Sequence[str]) -> bool:
    """A queue's notes tell of what the book lacks. Other methods' tell how they chose, which `solve` is there for."""
    if solution.method in (*asked_for, TAIL_OPTIMAL) or solution.status in STOPPED_EARLY:
        return True
    method = method_named(solution.method)
    return method.is_queue or method.is_record or method.is_plug_in


def _notes(
    book: Book, solutions: Mapping[str, Solution], model: RiskModel, asked_for: Sequence[str]
) -> tuple[str, ...]:
    notes = list(book.notes)
    for solution in solutions.values():
        notes += solution.notes if _bears_on_the_scores(solution, asked_for) else map(routine, solution.notes)
    if model.solves_on == GIVEN and model.draws_from:
        notes.append(
            "The book brings scenarios and a covariance. Allocations and the in-sample figures are under its "
            f"scenarios; the out-of-sample loss, RR, VaR and CVaR are under {model.draws_from} prices from its "
            "covariance, which is another model. --scenarios N uses that one throughout."
        )
    return tuple(dict.fromkeys(notes))


def evaluate_book(
    book: Book, model: RiskModel, options: SolveOptions, methods: Sequence[str] | None = None
) -> Evaluation:
    """Solve the book with every method, or with `methods` and the optimum, and score them all on the same scenarios."""
    book.require_feasible()
    threads = thread_count(options.threads)
    losses = Losses(book, model.scenarios, threads)
    solutions, skipped = _solve_for_scoring(losses, model, options, methods)
    allocations = {method: solution.closed for method, solution in solutions.items()}
    samples = sample_losses(losses, model, allocations, threads)
    test, tail = samples.test, samples.pooled()
    burdens = {method: burden_of(book, closed) for method, closed in allocations.items()}
    beta, queues = _tail_level(model, options.spectrum), queue_agreements(book)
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
        queue_overlap=queues[HYPERLIQUID.name].overlap if HYPERLIQUID.name in queues else None,
        shadow_prices=solutions[RISK_OPTIMAL].shadow_prices,
        diagnostics=diagnose(book, model.factor, allocations),
        simulated=book.simulated,
        notes=_notes(book, solutions, model, methods or ()),
        solutions=solutions,
        immaterial=test.headline.immaterial,
        burdens=burdens,
        price_model=model.draws_from,
        reference_price_model=model.solves_on,
        queues=queues,
        loss_spread=test.headline.loss_spread,
        ranked_by=test.headline.ranked_by,
        guessed_share=model.guessed_share,
        asked_for=tuple(methods or ()),
    )
