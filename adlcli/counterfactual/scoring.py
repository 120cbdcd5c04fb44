"""A whole cascade: carry the methods through the waves, then score what each leaves."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field

import numpy as np
import polars as pl

from adlcli.core import progress
from adlcli.core.errors import InputError
from adlcli.core.status import STOPPED_EARLY
from adlcli.core.text import counted, dollars, listed
from adlcli.counterfactual.books import FinalState, final_state
from adlcli.counterfactual.carrying import NO_ADL, PolicyPath, Priced, book_closes, carry
from adlcli.counterfactual.hindsight import LaterPrices, hindsight, later_prices
from adlcli.counterfactual.margins import Margins
from adlcli.counterfactual.real import RealWave
from adlcli.counterfactual.result import Cascade, PathResult, PathWave
from adlcli.evaluation.fairness import Burden
from adlcli.evaluation.risk_reduction import RiskFigures, RiskReduction
from adlcli.jit.kernels import thread_count
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import RISK_OPTIMAL
from adlcli.reconstruction.coverage import Coverage
from adlcli.risk.guesses import guess_warnings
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
class CascadeSetup:
    """What a cascade needs besides the waves themselves."""

    date: str
    names: Sequence[str]  # the waves to go through, in order
    priced: Priced
    options: SolveOptions
    candles: pl.DataFrame
    margins: Margins


@dataclass(eq=False)
class _PathLog:
    """What one policy path has done in the waves so far."""

    waves: list[PathWave] = field(default_factory=list)
    allocations: list[pl.DataFrame] = field(default_factory=list)
    burden: Burden = field(default_factory=Burden)
    status: str = "feasible"
    state: FinalState = field(init=False)  # set at the last wave

    def add(self, path: PolicyPath, wave: PathWave) -> None:
        self.waves.append(wave)
        self.allocations.append(path.allocation.select(pl.lit(wave.wave).alias("wave"), pl.all()))
        self.burden += path.burden
        self.status = path.overall_status


def run_cascade(waves: Iterable[RealWave], methods: Sequence[str], setup: CascadeSetup) -> Cascade:
    """Carry the methods through the waves, beside the two paths that set RR's scale: the optimum and no ADL at all."""
    paths = [PolicyPath(method) for method in dict.fromkeys([RISK_OPTIMAL, *methods, NO_ADL])]
    optimum, logs = paths[0], {path.method: _PathLog() for path in paths}
    targeted: set[int] = set()
    coverages = []
    with progress.task("Carrying methods through the waves", len(setup.names)) as advance:
        for real, running in carry(waves, paths, setup.priced, setup.options):
            if optimum.failure:
                raise optimum.failure
            targeted.update(np.flatnonzero(real.target).tolist())
            coverages.append(real.built.coverage)
            for path in running:
                if real.built.coverage.wave == setup.names[-1]:
                    coins = np.union1d(real.book_coins, np.array(sorted(targeted), dtype=np.int64))
                    logs[path.method].state = final_state(real, path.differences, path.slot, path.closed, coins)
                logs[path.method].add(path, book_closes(path, real))
            advance(1)
    if not targeted:
        raise InputError("No ADL fill is in its wave's book, so there is nothing to carry. adl reconstruct shows why.")
    skipped = {path.method: str(path.failure) for path in paths if path.failure}
    finished = {method: log for method, log in logs.items() if method not in skipped}
    return _scored(finished, skipped, coverages, setup)


def _scored(
    logs: Mapping[str, _PathLog], skipped: dict[str, str], coverages: Sequence[Coverage], setup: CascadeSetup
) -> Cascade:
    last = coverages[-1]
    book, model = setup.priced(logs[NO_ADL].state.book, last)
    risk = _risk_reduction(logs, model, thread_count(setup.options.threads))
    later = later_prices(setup.candles, book.coins, book.price, last.time_ms)
    results = {method: _path_result(logs[method], risk.of(method), later, setup.margins) for method in risk.removed}
    notes = [
        *guess_warnings(model.guessed_share),
        *_notes_on_coverage(coverages),
        *book.notes,
        *later.notes,
        *(setup.margins.notes(book.coins) if later.bars else ()),
        *_notes_on_unscored_debt(results),
        *_notes_on_shortcomings(results),
    ]
    return Cascade(
        date=setup.date,
        methods=results,
        skipped=skipped,
        nothing_closed=_path_result(logs[NO_ADL], risk.of_closing_nothing(), later, setup.margins),
        target_notional=risk.target_notional,
        removable_loss=risk.removable_loss,
        rr_reason=risk.rr_reason,
        last_wave=last.wave,
        outside_party=OUTSIDE_PARTY,
        assumptions=ASSUMPTIONS,
        simulated=book.simulated,
        notes=tuple(notes),
        in_sample=risk.in_sample,
        immaterial=risk.immaterial,
        loss_spread=risk.loss_spread,
        ranked_by=risk.ranked_by,
        guessed_share=model.guessed_share,
        partial_data=not all(coverage.whole_exchange for coverage in coverages),
        hindsight_minutes=later.minutes,
    )


def _risk_reduction(logs: Mapping[str, _PathLog], model: RiskModel, threads: int) -> RiskReduction:
    """Score what each path leaves on fresh sets, or on the solver's scenarios if the price model has no others."""
    sets = model.evaluation_sets() if model.can_draw else [model.scenarios]
    losses: dict[str, list[float]] = {method: [] for method in logs}
    with progress.task("Scoring on fresh scenarios", model.config.evaluate.sets) as advance:
        for scenarios in sets:
            for method, log in logs.items():
                expected = Losses(log.state.book, scenarios, threads).expected()
                losses[method].append(expected + log.state.flat_debts.sum())
            advance(1)
    nothing_closed = losses.pop(NO_ADL)
    return RiskReduction.from_losses(nothing_closed, losses, sum(wave.target_notional for wave in logs[NO_ADL].waves))


def _path_result(log: _PathLog, risk: RiskFigures, later: LaterPrices, margins: Margins) -> PathResult:
    allocations, equity = pl.concat(log.allocations), log.state.book.equity
    debts = np.concatenate([-equity[equity <= 0], log.state.flat_debts])
    return PathResult(
        **asdict(risk),
        **asdict(log.burden.figures),
        users_touched=log.burden.by_user.height,
        closed_notional=sum(wave.closed_notional for wave in log.waves),
        unmet_notional=sum(wave.unmet_notional for wave in log.waves),
        peak_outside_notional=max(wave.outside_notional for wave in log.waves),
        insolvent_accounts=len(debts),
        deficit=float(debts.sum()),
        waves=tuple(log.waves),
        hindsight=hindsight(log.state, allocations, later, margins),
        allocations=allocations,
        status=log.status,
        unscored_deficit=float(log.state.unscored_debts.sum()),
    )


def _notes_on_coverage(coverages: Sequence[Coverage]) -> Iterator[str]:
    """Repeat the notes of the last wave's book, which is the one that is scored, and count the fills left out."""
    last = coverages[-1]
    for note in last.notes:
        in_every_wave = all(note in coverage.notes for coverage in coverages)
        yield note if in_every_wave else type(note)(f"{last.wave}: {note}")  # A routine note stays routine.
    left_out = sum(entry.adl_notional for coverage in coverages for entry in coverage.left_out)
    if left_out >= HALF_A_CENT:
        yield f"{dollars(left_out)} of ADL fills are in no wave's book, and stay as they were in every method."


def _notes_on_unscored_debt(results: Mapping[str, PathResult]) -> Iterator[str]:
    debt = {method: result.unscored_deficit for method, result in results.items()}
    least, most = min(debt, key=debt.__getitem__), max(debt, key=debt.__getitem__)
    if debt[most] < HALF_A_CENT:
        return
    owed = dollars(debt[most])
    if debt[most] - debt[least] >= HALF_A_CENT:
        owed = f"from {dollars(debt[least])} under {least} to {owed} under {most}"
    yield f"Accounts that by the last wave are really closed out or without equity are not scored. They owe {owed}."


def _notes_on_shortcomings(results: Mapping[str, PathResult]) -> Iterator[str]:
    for method, result in results.items():
        if result.unmet_notional >= HALF_A_CENT:
            yield f"{method} leaves {dollars(result.unmet_notional)} of the targets unmet: too few candidates."
        stopped = [wave.wave for wave in result.waves if wave.status in STOPPED_EARLY]
        if stopped:
            yield f"{method} stopped without a certificate in {counted(len(stopped), 'wave')}: {listed(stopped)}."
