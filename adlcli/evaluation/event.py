"""Several waves' scores as one table."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats
from adlcli.core.results import Result
from adlcli.evaluation.agreement import Agreement, pooled
from adlcli.evaluation.fairness import Burden
from adlcli.evaluation.sampling import CLEARLY_POSITIVE, is_clearly_positive, is_immaterial, ratio_with_interval
from adlcli.evaluation.scores import Evaluation
from adlcli.policies.registry import RISK_OPTIMAL


@dataclass(frozen=True)
class EventScore:
    """Sums over the waves. Each wave starts from the state that the exchange's own earlier choices left."""

    loss: float
    loss_sd: float
    rr: float | None
    rr_low: float | None
    rr_high: float | None
    reference_loss: float
    reference_rr: float | None
    burden_gini: float | None = None
    unevenness: float | None = None
    top10_share: float | None = None
    largest_user_notional: float = 0.0


@dataclass(frozen=True, eq=False)
class EventEvaluation(Result):
    methods: dict[str, EventScore]
    waves: dict[str, Evaluation]
    target_notional: float
    simulated: bool
    notes: tuple[str, ...]
    path: Path | None = None
    immaterial: bool = False  # so little loss can be removed that RR misleads: show `removable_loss` instead
    skipped: dict[str, str] = field(default_factory=dict)
    queues: dict[str, Agreement] = field(default_factory=dict)

    @property
    def removable_loss(self) -> float:
        """RR's denominator."""
        return sum(wave.removable_loss for wave in self.waves.values())

    @property
    def table(self) -> pl.DataFrame:
        """A row per wave and method, then a row per method for the wave 'all'."""
        parts = [
            wave.table.select(
                pl.lit(name).alias("wave"), pl.lit(wave.target_notional).alias("target_notional"), pl.all()
            )
            for name, wave in self.waves.items()
        ]
        whole = {"wave": "all", "target_notional": self.target_notional, "simulated": self.simulated}
        parts.append(pl.DataFrame([whole | {"method": name} | vars(score) for name, score in self.methods.items()]))
        return pl.concat(parts, how="diagonal_relaxed")


def _loss_by_set(waves: Sequence[Evaluation], method: str) -> Floats:
    return np.sum([wave.methods[method].loss_by_set for wave in waves], axis=0)


def _removed_by_set(waves: Sequence[Evaluation], method: str) -> Floats:
    return np.sum([wave.loss_nothing_closed_by_set for wave in waves], axis=0) - _loss_by_set(waves, method)


def _removed_in_sample(waves: Sequence[Evaluation], method: str) -> float:
    return sum(wave.reference_loss_nothing_closed - wave.methods[method].reference_loss for wave in waves)


def _total(waves: Sequence[Evaluation], method: str, burden: Burden) -> EventScore:
    target = sum(wave.target_notional for wave in waves)
    best, best_in_sample = _removed_by_set(waves, RISK_OPTIMAL), _removed_in_sample(waves, RISK_OPTIMAL)
    rr = rr_low = rr_high = reference_rr = None
    if is_clearly_positive(best, target):
        rr, rr_low, rr_high = ratio_with_interval(_removed_by_set(waves, method), best)
    if best_in_sample > CLEARLY_POSITIVE * target:
        reference_rr = _removed_in_sample(waves, method) / best_in_sample
    loss = _loss_by_set(waves, method)
    return EventScore(
        loss=float(loss.mean()),
        loss_sd=float(loss.std(ddof=1)),
        rr=rr,
        rr_low=rr_low,
        rr_high=rr_high,
        reference_loss=sum(wave.methods[method].reference_loss for wave in waves),
        reference_rr=reference_rr,
        **asdict(burden.figures),
    )


def combine(waves: Mapping[str, Evaluation], notes: Sequence[str], burdens: Mapping[str, Burden]) -> EventEvaluation:
    """The event's RR is the loss removed over all waves, against what the optimum removes: large waves weigh more.

    `burdens` has each method's, added over the waves.
    """
    every = list(waves.values())
    complete = [name for name in every[0].methods if all(name in wave.methods for wave in every)]
    methods = {name: _total(every, name, burdens[name]) for name in complete}
    notes = list(notes)
    for name in sorted({name for wave in every for name in wave.methods} - {*complete}):
        notes.append(f"{name} does not apply to every wave, so it has no total.")
    if methods[RISK_OPTIMAL].rr is None:
        notes.append("Over these waves the optimum removes no loss that is clearly above zero, so RR is undefined.")
    target = sum(wave.target_notional for wave in every)
    return EventEvaluation(
        methods=methods,
        waves=dict(waves),
        target_notional=target,
        simulated=every[0].simulated,
        notes=tuple(notes),
        immaterial=is_immaterial(sum(wave.removable_loss for wave in every), target),
        skipped=_skipped(waves),
        queues=pooled([wave.queues for wave in every]),
    )


def _skipped(waves: Mapping[str, Evaluation]) -> dict[str, str]:
    """For each method that some wave skipped, the first reason."""
    reasons: dict[str, str] = {}
    for name, wave in waves.items():
        for method, reason in wave.skipped.items():
            reasons.setdefault(method, f"In {name}: {reason}")
    return reasons
