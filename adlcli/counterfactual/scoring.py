"""A whole cascade: carry the methods, then score what each leaves."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from adlcli import progress
from adlcli.arrays import Floats
from adlcli.counterfactual.books import Standing, standing_after
from adlcli.counterfactual.carrying import NO_ADL, Course, Priced, carry, settle
from adlcli.counterfactual.hindsight import hindsight, later_prices
from adlcli.counterfactual.real import RealWave
from adlcli.counterfactual.result import Carried, CarriedWave, Cascade, Hindsight
from adlcli.errors import InputError
from adlcli.evaluation.fairness import Burden
from adlcli.evaluation.sampling import CLEARLY_POSITIVE, margin_of_error, ratio_with_interval
from adlcli.kernels import thread_count
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import RISK_OPTIMAL
from adlcli.risk.loss import Losses
from adlcli.risk.model import RiskModel
from adlcli.text import counted, dollars, listed

OUTSIDE_PARTY = "outside"
ASSUMED_MAX_LEVERAGE = 10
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
    max_leverage: Mapping[str, float]


@dataclass(eq=False)
class _Record:
    waves: list[CarriedWave] = field(default_factory=list)
    allocations: list[pl.DataFrame] = field(default_factory=list)
    burden: Burden = field(default_factory=Burden)
    standing: Standing = field(init=False)


def run_cascade(waves: Iterable[RealWave], methods: Sequence[str], setting: Setting) -> Cascade:
    courses = [Course(method) for method in dict.fromkeys([RISK_OPTIMAL, *methods, NO_ADL])]
    records = {course.method: _Record() for course in courses}
    targeted: set[int] = set()
    left_out = 0.0
    with progress.task("Carrying methods through the waves", len(setting.names)) as advance:
        for real, running in carry(waves, courses, setting.priced, setting.options):
            if courses[0].failure:  # without risk-optimal there is no RR
                raise courses[0].failure
            coverage = real.built.coverage
            targeted.update(np.flatnonzero(real.target).tolist())
            left_out += sum(entry.adl_notional for entry in coverage.left_out)
            for course in running:
                record = records[course.method]
                if coverage.wave == setting.names[-1]:
                    coins = np.union1d(real.book_coins, np.array(sorted(targeted), dtype=np.int64))
                    record.standing = standing_after(real, course.differences, course.slot, course.closed, coins)
                record.waves.append(settle(course, real))
                record.allocations.append(course.allocation.select(pl.lit(coverage.wave).alias("wave"), pl.all()))
                record.burden += course.burden
            advance(1)
    if not targeted:
        raise InputError("No ADL fill is in its wave's book, so there is nothing to carry. adl reconstruct shows why.")
    skipped = {course.method: str(course.failure) for course in courses if course.failure}
    finished = {method: record for method, record in records.items() if method not in skipped}
    return _scored(finished, skipped, real, setting, _on_coverage(real, left_out))


def _on_coverage(last: RealWave, left_out: float) -> list[str]:
    coverage, notes = last.built.coverage, []
    if not coverage.whole_exchange:
        notes.append("The snapshot has only part of the exchange, so each method can choose only among these accounts.")
    if left_out >= 0.005:
        notes.append(f"{dollars(left_out)} of ADL fills are in no wave's book, and stay as they were in every method.")
    if coverage.accounts_without_equity:
        notes.append(
            f"Not scored under any method: {counted(coverage.accounts_without_equity, 'account')} "
            "really without equity at the last wave."
        )
    return notes


def _losses_by_set(standings: Mapping[str, Standing], model: RiskModel, threads: int) -> dict[str, Floats]:
    losses: dict[str, list[float]] = {method: [] for method in standings}
    with progress.task("Scoring on fresh scenarios", model.config.evaluate.sets) as advance:
        for scenarios in model.evaluation_sets():
            for method, standing in standings.items():
                losses[method].append(Losses(standing.book, scenarios, threads).expected() + standing.flat_debts.sum())
            advance(1)
    return {method: np.array(by_set) for method, by_set in losses.items()}


def _scored(
    records: Mapping[str, _Record], skipped: dict[str, str], last: RealWave, setting: Setting, notes: list[str]
) -> Cascade:
    standings = {method: record.standing for method, record in records.items()}
    time = last.built.coverage.time_ms
    book, model = setting.priced(standings[NO_ADL].book, last.built.coverage)
    losses = _losses_by_set(standings, model, thread_count(setting.options.threads))
    target = sum(wave.target_notional for wave in records[NO_ADL].waves)
    removable = losses[NO_ADL] - losses[RISK_OPTIMAL]
    rr_reason = None
    if removable.mean() <= max(CLEARLY_POSITIVE * target, margin_of_error(removable)):
        rr_reason = (
            f"Carrying risk-optimal removes {dollars(removable.mean())} of loss, not clearly above zero, "
            "so RR is undefined."
        )
    later = later_prices(setting.candles, book.coins, book.price, time)
    notes += later.notes
    unknown = [coin for coin in book.coins if coin not in setting.max_leverage]
    if unknown and later.bars:
        notes.append(
            f"Maintenance margin is taken as {0.5 / ASSUMED_MAX_LEVERAGE:.0%} of notional for "
            f"{counted(len(unknown), 'coin')} whose maximum leverage is unknown: {listed(unknown)}."
        )
    rate = np.array([0.5 / setting.max_leverage.get(coin, ASSUMED_MAX_LEVERAGE) for coin in book.coins])

    carried = {}
    for method, record in records.items():
        allocations = pl.concat(record.allocations)
        rr = None if rr_reason else ratio_with_interval(losses[NO_ADL] - losses[method], removable)
        figures = hindsight(record.standing, allocations, later, rate)
        carried[method] = _carried(record, allocations, losses[method], rr, figures)
    nothing_closed = carried.pop(NO_ADL)
    for method, each in carried.items():
        if each.unmet_notional >= 0.005:
            notes.append(f"{method} leaves {dollars(each.unmet_notional)} of the targets unmet: too few candidates.")
    return Cascade(
        date=setting.date,
        methods=carried,
        skipped=skipped,
        nothing_closed=nothing_closed,
        target_notional=target,
        removable_loss=float(removable.mean()),
        rr_reason=rr_reason,
        last_wave=setting.names[-1],
        outside_party=OUTSIDE_PARTY,
        assumptions=ASSUMPTIONS,
        simulated=book.simulated,
        notes=tuple(notes),
    )


def _carried(
    record: _Record,
    allocations: pl.DataFrame,
    loss: Floats,
    rr_with_interval: tuple[float, float, float] | None,
    figures: dict[str, Hindsight],
) -> Carried:
    rr, rr_low, rr_high = rr_with_interval or (None, None, None)
    fairness, equity = record.burden.figures, record.standing.book.equity
    debts = np.concatenate([-equity[equity <= 0], record.standing.flat_debts])
    return Carried(
        loss=float(loss.mean()),
        loss_sd=float(loss.std(ddof=1)),
        rr=rr,
        rr_low=rr_low,
        rr_high=rr_high,
        burden_gini=fairness.burden_gini,
        unevenness=fairness.unevenness,
        top10_share=fairness.top10_share,
        largest_user_notional=fairness.largest_user_notional,
        users_touched=record.burden.by_user.height,
        closed_notional=sum(wave.closed_notional for wave in record.waves),
        unmet_notional=sum(wave.unmet_notional for wave in record.waves),
        peak_outside_notional=max(wave.outside_notional for wave in record.waves),
        insolvent_accounts=len(debts),
        deficit=float(debts.sum()),
        waves=tuple(record.waves),
        hindsight=figures,
        allocations=allocations,
    )
