"""The methods in order of their loss, in one form for a book, a wave, several waves and a cascade.

Every finding, table of scores and chart of scores is made from this form.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from adlcli.core.status import STOPPED_EARLY
from adlcli.counterfactual.result import Cascade, PathResult
from adlcli.evaluation.event import EventEvaluation, EventScore
from adlcli.evaluation.risk_reduction import RankedBy
from adlcli.evaluation.scores import Evaluation, Score
from adlcli.policies.registry import RISK_OPTIMAL, shown_methods

NOTHING_CLOSED = "(nothing closed)"
# Beside the optimum, the exchange and pro rata, these are the methods that findings and charts single out.
MIN_VARIANCE, WATER_FILLING, FAIR_OPTIMAL = "min-variance", "water-filling", "fair-optimal"


@dataclass(frozen=True)
class RankedMethod:
    """A method's figures out of sample, or in sample where the price model has no fresh sets."""

    loss: float
    rr: float | None
    interval: tuple[float, float] | None = None
    loss_sd: float | None = None
    in_sample_rr: float | None = None  # given only beside an RR out of sample


@dataclass(frozen=True)
class MethodRanking:
    methods: dict[str, RankedMethod]  # those that are shown, with the least loss first
    waves: tuple[str, ...]  # none for a book
    target_notional: float
    loss_nothing_closed: float
    on_fresh_scenarios: bool
    ranked_by: RankedBy
    proven: bool  # every optimum has its certificate
    simulated: bool
    partial_data: bool
    guessed_share: float
    is_sum: bool = False  # losses are summed over waves, and so count an account more than once

    @property
    def removable_loss(self) -> float:
        return self.loss_nothing_closed - self.methods[RISK_OPTIMAL].loss

    @property
    def immaterial(self) -> bool:
        return self.ranked_by is None

    @property
    def can_rank(self) -> bool:
        """Whether RR has a meaning here, so that it can be shown."""
        return self.ranked_by == "rr"

    @property
    def optimum_is_passed(self) -> bool:
        """Whether another method visibly beats the optimum, as one can on scenarios that it was not fitted to."""
        if self.can_rank:
            return any(round(each.rr or 0.0, 3) > 1 for each in self.methods.values())
        return not self.immaterial and self.loss_above_least(RISK_OPTIMAL) >= 1

    @property
    def scope(self) -> str:
        """What the ranking is true of, in words that can follow "in"."""
        if len(self.waves) > 1:
            return f"the {len(self.waves)} waves {'scored' if self.is_sum else 'carried'}"
        return f"wave {self.waves[0]}" if self.waves else "this book"

    def loss_above_least(self, method: str) -> float:
        return self.methods[method].loss - min(each.loss for each in self.methods.values())


def ranking_of(result: Evaluation | EventEvaluation | Cascade) -> MethodRanking:
    if isinstance(result, Cascade):
        return _of_cascade(result)
    return _of_book(result) if isinstance(result, Evaluation) else _of_waves(result)


def _ranked(score: Score | EventScore | PathResult) -> RankedMethod:
    if score.loss is None:
        assert not isinstance(score, PathResult)
        return RankedMethod(loss=score.reference_loss, rr=score.reference_rr)
    return RankedMethod(
        loss=score.loss,
        rr=score.rr,
        interval=None if score.rr_low is None or score.rr_high is None else (score.rr_low, score.rr_high),
        loss_sd=score.loss_sd,
        in_sample_rr=None if isinstance(score, PathResult) else score.reference_rr,
    )


def _least_loss_first(
    scores: Mapping[str, Score | EventScore | PathResult], asked_for: Collection[str]
) -> dict[str, RankedMethod]:
    """Losses are compared to the cent, so that methods which make the same choice keep their usual order."""
    methods = {method: _ranked(scores[method]) for method in shown_methods(scores, asked_for)}
    return dict(sorted(methods.items(), key=lambda entry: round(entry[1].loss, 2)))


def _of_book(evaluation: Evaluation) -> MethodRanking:
    before = evaluation.loss_nothing_closed
    return MethodRanking(
        methods=_least_loss_first(evaluation.methods, evaluation.asked_for),
        waves=(evaluation.wave,) if evaluation.wave else (),
        target_notional=evaluation.target_notional,
        loss_nothing_closed=evaluation.reference_loss_nothing_closed if before is None else before,
        on_fresh_scenarios=before is not None,
        ranked_by=evaluation.ranked_by,
        proven=evaluation.methods[RISK_OPTIMAL].status not in STOPPED_EARLY,
        simulated=evaluation.simulated,
        partial_data=evaluation.partial_data,
        guessed_share=evaluation.guessed_share,
    )


def _of_waves(whole: EventEvaluation) -> MethodRanking:
    waves = [_of_book(wave) for wave in whole.waves.values()]
    return replace(
        waves[0],
        methods=_least_loss_first(whole.methods, whole.first_wave.asked_for),
        waves=tuple(whole.waves),
        target_notional=whole.target_notional,
        loss_nothing_closed=sum(wave.loss_nothing_closed for wave in waves),
        ranked_by=whole.ranked_by,
        proven=all(wave.proven for wave in waves),
        partial_data=whole.partial_data,
        guessed_share=whole.guessed_share,
        is_sum=len(waves) > 1,
    )


def _of_cascade(cascade: Cascade) -> MethodRanking:
    return MethodRanking(
        methods=_least_loss_first(cascade.methods, cascade.asked_for),
        waves=tuple(wave.wave for wave in cascade.nothing_closed.waves),
        target_notional=cascade.target_notional,
        loss_nothing_closed=cascade.nothing_closed.loss,
        on_fresh_scenarios=not cascade.in_sample,
        ranked_by=cascade.ranked_by,
        proven=cascade.methods[RISK_OPTIMAL].status not in STOPPED_EARLY,
        simulated=cascade.simulated,
        partial_data=cascade.partial_data,
        guessed_share=cascade.guessed_share,
    )
