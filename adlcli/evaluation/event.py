"""Several waves' scores as one table."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import polars as pl

from adlcli.core.results import NOT_IN_JSON, Result
from adlcli.evaluation.agreement import Agreement, pooled
from adlcli.evaluation.fairness import Burden
from adlcli.evaluation.risk_reduction import OutOfSampleTest, is_immaterial
from adlcli.evaluation.scores import Evaluation


@dataclass(frozen=True)
class EventScore:
    """Sums over the waves. Each wave starts from the state that the exchange's own earlier choices left."""

    loss: float | None
    loss_sd: float | None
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
    test: OutOfSampleTest = field(kw_only=True, repr=False, metadata=NOT_IN_JSON)

    @property
    def removable_loss(self) -> float:
        """RR's denominator."""
        return self.test.headline.removable_loss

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


def _total(waves: Sequence[Evaluation], method: str, test: OutOfSampleTest, burden: Burden) -> EventScore:
    return EventScore(
        **asdict(test.out_of_sample(method)),
        reference_loss=sum(wave.methods[method].reference_loss for wave in waves),
        reference_rr=test.in_sample.of(method).rr,
        **asdict(burden.figures),
    )


def combine(waves: Mapping[str, Evaluation], notes: Sequence[str], burdens: Mapping[str, Burden]) -> EventEvaluation:
    """The event's RR is the loss removed over all waves, against what the optimum removes: large waves weigh more.

    `burdens` has each method's, added over the waves.
    """
    every = list(waves.values())
    test = OutOfSampleTest.summed([wave.test for wave in every])
    methods = {name: _total(every, name, test, burdens[name]) for name in test.in_sample.removed}
    notes = list(notes)
    for name in sorted({name for wave in every for name in wave.methods} - methods.keys()):
        notes.append(f"{name} does not apply to every wave, so it has no total.")
    if not test.headline.has_rr:
        notes.append("Over these waves the optimum removes no loss that is clearly above zero, so RR is undefined.")
    target = sum(wave.target_notional for wave in every)
    return EventEvaluation(
        methods=methods,
        waves=dict(waves),
        target_notional=target,
        simulated=every[0].simulated,
        notes=tuple(notes),
        immaterial=is_immaterial(test.headline.removable_loss, target),
        skipped=_skipped(waves),
        queues=pooled([wave.queues for wave in every]),
        test=test,
    )


def _skipped(waves: Mapping[str, Evaluation]) -> dict[str, str]:
    """For each method that some wave skipped, the first reason."""
    reasons: dict[str, str] = {}
    for name, wave in waves.items():
        for method, reason in wave.skipped.items():
            reasons.setdefault(method, f"In {name}: {reason}")
    return reasons
