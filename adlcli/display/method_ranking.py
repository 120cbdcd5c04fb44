"""How the methods stand, in one form for a book, a wave or several waves together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from adlcli.evaluation.event import EventEvaluation
    from adlcli.evaluation.scores import Evaluation

RISK_OPTIMAL, REALIZED = "risk-optimal", "realized"


@dataclass(frozen=True)
class Standing:
    loss: float
    rr: float | None
    interval: tuple[float, float] | None


@dataclass(frozen=True)
class MethodRanking:
    methods: dict[str, Standing]  # the least loss first
    waves: tuple[str, ...]  # none for a book
    target_notional: float
    loss_nothing_closed: float
    on_fresh_scenarios: bool
    immaterial: bool
    proven: bool  # every optimum has its certificate
    simulated: bool

    @property
    def removable_loss(self) -> float:
        return self.loss_nothing_closed - self.methods[RISK_OPTIMAL].loss

    @property
    def can_rank(self) -> bool:
        return not self.immaterial and self.methods[RISK_OPTIMAL].rr is not None


def _interval(low: float | None, high: float | None) -> tuple[float, float] | None:
    return None if low is None or high is None else (low, high)


def _least_loss_first(methods: dict[str, Standing]) -> dict[str, Standing]:
    return dict(sorted(methods.items(), key=lambda entry: entry[1].loss))


def ranking_of(evaluation: Evaluation) -> MethodRanking:
    methods = {}
    for method, score in evaluation.methods.items():
        if score.loss is None:
            methods[method] = Standing(loss=score.reference_loss, rr=score.reference_rr, interval=None)
        else:
            methods[method] = Standing(loss=score.loss, rr=score.rr, interval=_interval(score.rr_low, score.rr_high))
    before = evaluation.loss_nothing_closed
    return MethodRanking(
        methods=_least_loss_first(methods),
        waves=(evaluation.wave,) if evaluation.wave else (),
        target_notional=evaluation.target_notional,
        loss_nothing_closed=evaluation.reference_loss_nothing_closed if before is None else before,
        on_fresh_scenarios=before is not None,
        immaterial=evaluation.immaterial,
        proven=evaluation.methods[RISK_OPTIMAL].status == "optimal",
        simulated=evaluation.simulated,
    )


def event_ranking(whole: EventEvaluation) -> MethodRanking:
    waves = [ranking_of(wave) for wave in whole.waves.values()]
    if len(waves) == 1:
        return waves[0]
    methods = {
        method: Standing(loss=score.loss, rr=score.rr, interval=_interval(score.rr_low, score.rr_high))
        for method, score in whole.methods.items()
    }
    return MethodRanking(
        methods=_least_loss_first(methods),
        waves=tuple(whole.waves),
        target_notional=whole.target_notional,
        loss_nothing_closed=sum(wave.loss_nothing_closed for wave in waves),
        on_fresh_scenarios=True,
        immaterial=whole.immaterial,
        proven=all(wave.proven for wave in waves),
        simulated=whole.simulated,
    )
