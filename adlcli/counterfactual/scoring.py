"""A whole cascade: carry the methods, then score what each leaves."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field

import numpy as np
import polars as pl

from adlcli.core import progress
from adlcli.core.errors import InputError
from adlcli.core.text import counted, dollars, listed
from adlcli.counterfactual.books import Standing, standing_after
from adlcli.counterfactual.carrying import FINISHED, NO_ADL, Course, Priced, carry, settle
from adlcli.counterfactual.hindsight import hindsight, later_prices
from adlcli.counterfactual.margins import Margins
from adlcli.counterfactual.real import RealWave
from adlcli.counterfactual.result import Carried, CarriedWave, Cascade, Hindsight
from adlcli.evaluation.fairness import Burden
from adlcli.evaluation.risk_reduction import RiskFigures, RiskReduction
from adlcli.jit.kernels import thread_count
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import RISK_OPTIMAL
from adlcli.reconstruction.coverage import Coverage
from adlcli.risk.loss import Losses
from adlcli.risk.model import RiskModel

OUTSIDE_PARTY = "outside"
HALF_A_CENT = 0.005
ASSUMPTIONS = (
    "Prices do not react: each wave's target and prices are the real ones.",
    "Nobody is liquidated who really was not. An account without equity keeps its positions, and is no candidate.",
    "A trade that really reduced a position by some share reduces it by that share; one that added adds the same size.",
    f"Sizes that this leaves unmatched, and any target that cannot be met, go to one party, named '{OUTSIDE_PARTY}'.",
    "Fees, funding and transfers are the real amounts.",
    "Hindsight holds positions as the last wave left them, and never feeds a choice.",
)


@dataclass(frozen=True, eq=False)
class Setting:
    """What a cascade needs besides the waves."""

    date: str
    names: Sequence[str]  # of the waves
    priced: Priced
    options: SolveOptions
    candles: pl.DataFrame
    margins: Margins


@dataclass(eq=False)
class _Record:
    waves: list[CarriedWave] = field(default_factory=list)
    allocations: list[pl.DataFrame] = field(default_factory=list)
    burden: Burden = field(default_factory=Burden)
    status: str = "feasible"
    standing: Standing = field(init=False)


def run_cascade(waves: Iterable[RealWave], methods: Sequence[str], setting: Setting) -> Cascade:
    courses = [Course(method) for method in dict.fromkeys([RISK_OPTIMAL, *methods, NO_ADL])]
    records = {course.method: _Record() for course in courses}
    targeted: set[int] = set()
    coverages = []
    with progress.task("Carrying methods through the waves", len(setting.names)) as advance:
        for real, running in carry(waves, courses, setting.priced, setting.options):
            if courses[0].failure:  # without risk-optimal there is no RR
                raise courses[0].failure
            coverage = real.built.coverage
            targeted.update(np.flatnonzero(real.target).tolist())
            coverages.append(coverage)
            for course in running:
                record = records[course.method]
                if coverage.wave == setting.names[-1]:
                    coins = np.union1d(real.book_coins, np.array(sorted(targeted), dtype=np.int64))
                    record.standing = standing_after(real, course.differences, course.slot, course.closed, coins)
                record.waves.append(settle(course, real))
                record.allocations.append(course.allocation.select(pl.lit(coverage.wave).alias("wave"), pl.all()))
                record.burden += course.burden
                record.status = course.overall_status
            advance(1)
    if not targeted:
        raise InputError("No ADL fill is in its wave's book, so there is nothing to carry. adl reconstruct shows why.")
    skipped = {course.method: str(course.failure) for course in courses if course.failure}
    finished = {method: record for method, record in records.items() if method not in skipped}
    return _scored(finished, skipped, real, setting, _on_coverage(coverages))


def _on_coverage(coverages: Sequence[Coverage]) -> list[str]:
    """What holds of every wave's book, and of the last, which is the one that is scored."""
    last, notes = coverages[-1], []
    for note in last.notes:
        in_every_wave = all(note in coverage.notes for coverage in coverages)
        notes.append(note if in_every_wave else f"{last.wave}: {note}")
    left_out = sum(entry.adl_notional for coverage in coverages for entry in coverage.left_out)
    if left_out >= HALF_A_CENT:
        notes.append(f"{dollars(left_out)} of ADL fills are in no wave's book, and stay as they were in every method.")
    return notes


def _on_unscored(carried: Mapping[str, Carried]) -> Iterator[str]:
    debt = {method: each.unscored_deficit for method, each in carried.items()}
    least, most = min(debt, key=debt.__getitem__), max(debt, key=debt.__getitem__)
    if debt[most] < HALF_A_CENT:
        return
    owed = dollars(debt[most])
    if debt[most] - debt[least] >= HALF_A_CENT:
        owed = f"from {dollars(debt[least])} under {least} to {owed} under {most}"
    yield f"Accounts that by the last wave are really closed out or without equity are not scored. They owe {owed}."


def _on_shortcomings(carried: Mapping[str, Carried]) -> Iterator[str]:
    for method, each in carried.items():
        if each.unmet_notional >= HALF_A_CENT:
            yield f"{method} leaves {dollars(each.unmet_notional)} of the targets unmet: too few candidates."
        stopped = [wave.wave for wave in each.waves if wave.status not in FINISHED]
        if stopped:
            yield f"{method} stopped without a certificate in {counted(len(stopped), 'wave')}: {listed(stopped)}."


def _risk_reduction(states: Mapping[str, Standing], model: RiskModel, target: float, threads: int) -> RiskReduction:
    """Score what each path leaves on fresh sets, or on the solver's scenarios if the price model has no others."""
    sets = model.evaluation_sets() if model.can_draw else [model.scenarios]
    losses: dict[str, list[float]] = {method: [] for method in states}
    with progress.task("Scoring on fresh scenarios", model.config.evaluate.sets) as advance:
        for scenarios in sets:
            for method, state in states.items():
                losses[method].append(Losses(state.book, scenarios, threads).expected() + state.flat_debts.sum())
            advance(1)
    nothing_closed = np.array(losses[NO_ADL])
    removed = {method: nothing_closed - by_set for method, by_set in losses.items()}
    return RiskReduction(nothing_closed=nothing_closed, removed=removed, target_notional=target)


def _scored(
    records: Mapping[str, _Record], skipped: dict[str, str], last: RealWave, setting: Setting, notes: list[str]
) -> Cascade:
    standings = {method: record.standing for method, record in records.items()}
    time = last.built.coverage.time_ms
    book, model = setting.priced(standings[NO_ADL].book, last.built.coverage)
    target = sum(wave.target_notional for wave in records[NO_ADL].waves)
    risk = _risk_reduction(standings, model, target, thread_count(setting.options.threads))
    later = later_prices(setting.candles, book.coins, book.price, time)
    notes += [*book.notes, *later.notes]
    if later.bars:
        notes += setting.margins.notes(book.coins)

    carried = {}
    for method, record in records.items():
        allocations = pl.concat(record.allocations)
        figures = hindsight(record.standing, allocations, later, setting.margins)
        carried[method] = _carried(record, allocations, risk.of(method), figures)
    nothing_closed = carried.pop(NO_ADL)
    notes += [*_on_unscored(carried), *_on_shortcomings(carried)]
    return Cascade(
        date=setting.date,
        methods=carried,
        skipped=skipped,
        nothing_closed=nothing_closed,
        target_notional=target,
        removable_loss=risk.removable_loss,
        rr_reason=risk.rr_reason,
        last_wave=setting.names[-1],
        outside_party=OUTSIDE_PARTY,
        assumptions=ASSUMPTIONS,
        simulated=book.simulated,
        notes=tuple(notes),
    )


def _carried(
    record: _Record,
    allocations: pl.DataFrame,
    risk: RiskFigures,
    figures: dict[str, Hindsight],
) -> Carried:
    fairness, equity = record.burden.figures, record.standing.book.equity
    debts = np.concatenate([-equity[equity <= 0], record.standing.flat_debts])
    return Carried(
        **asdict(risk),
        **asdict(fairness),
        users_touched=record.burden.by_user.height,
        closed_notional=sum(wave.closed_notional for wave in record.waves),
        unmet_notional=sum(wave.unmet_notional for wave in record.waves),
        peak_outside_notional=max(wave.outside_notional for wave in record.waves),
        insolvent_accounts=len(debts),
        deficit=float(debts.sum()),
        waves=tuple(record.waves),
        hindsight=figures,
        allocations=allocations,
        status=record.status,
        unscored_deficit=float(record.standing.unscored_debts.sum()),
    )
