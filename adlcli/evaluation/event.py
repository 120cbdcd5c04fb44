"""The methods' scores over several waves together."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import polars as pl

from adlcli.core.results import Result
from adlcli.evaluation.agreement import Agreement, pooled
from adlcli.evaluation.fairness import Burden
from adlcli.evaluation.risk_reduction import OutOfSampleTest, RankedBy
from adlcli.evaluation.scores import GINI, LARGEST_USER, TOP_TEN, UNEVENNESS, Evaluation, scores_by_set


@dataclass(frozen=True)
class EventScore:
    """One method's figures over the waves. Each means what it does in `Score`, and losses are sums over the waves."""

    loss: float | None
    loss_sd: float | None
    rr: float | None
    rr_low: float | None
    rr_high: float | None
    reference_loss: float
    reference_rr: float | None
    burden_gini: float | None = field(default=None, metadata=GINI)
    unevenness: float | None = field(default=None, metadata=UNEVENNESS)
    top10_share: float | None = field(default=None, metadata=TOP_TEN)
    largest_user_notional: float = field(default=0.0, metadata=LARGEST_USER)


@dataclass(frozen=True, eq=False)
class EventEvaluation(Result):
    """The methods' scores in several waves and in total, as `evaluate_event` returns them.

    Each wave starts from the state that the exchange's own earlier choices left.

    Example:
        >>> import adlcli
        >>> raw = adlcli.simulate("raw", accounts=200, fills=2000, coins=4, waves=2)
        >>> fetched = adlcli.fetch("2025-10-10", from_dir=raw.folder)
        >>> whole = adlcli.evaluate_event(methods=["realized"])
        >>> whole.table["wave"].unique(maintain_order=True).to_list()
        ['tau1', 'tau2', 'all']
    """

    methods: dict[str, EventScore]  # the totals of the methods that apply to every wave
    waves: dict[str, Evaluation]
    target_notional: float  # in dollars, summed over the waves
    simulated: bool
    notes: tuple[str, ...]
    path: Path | None = None  # where the table was written
    immaterial: bool = False  # the methods' total losses are too close for the choice to matter
    skipped: dict[str, str] = field(default_factory=dict)  # the first reason for each method that a wave skipped
    queues: dict[str, Agreement] = field(default_factory=dict)  # how well each queue explains the exchange
    loss_spread: float = 0.0  # the dollars between the most and the least total loss among the methods
    ranked_by: RankedBy = None  # "rr", or "loss" where RR has no meaning; None if immaterial
    guessed_share: float = 0.0  # the largest of the waves' shares of gross notional without a measured volatility
    partial_data: bool = False  # some wave's accounts are only part of the exchange's
    rr_reason: str | None = None  # why the totals have no RR out of sample

    @property
    def removable_loss(self) -> float:
        """The dollars that the optimum removes in all the waves. It is RR's denominator."""
        return sum(wave.removable_loss for wave in self.waves.values())

    @property
    def first_wave(self) -> Evaluation:
        """The evaluation of the earliest wave that was scored."""
        return next(iter(self.waves.values()))

    @property
    def table(self) -> pl.DataFrame:
        """The scores with a row per wave and method, then a row per method for the wave 'all'."""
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
    """Total the waves. RR sums the loss removed before it divides, so large waves weigh more.

    `burdens` holds each method's burden, already added up over the waves.
    """
    every = list(waves.values())
    test = OutOfSampleTest.summed([scores_by_set(wave) for wave in every])
    methods = {name: _total(every, name, test, burdens[name]) for name in test.in_sample.removed}
    notes = list(notes)
    for name in sorted({name for wave in every for name in wave.methods} - methods.keys()):
        notes.append(f"{name} does not apply to every wave, so it has no total.")
    if not test.headline.has_rr:
        notes.append("Over these waves the optimum removes no loss that is clearly above zero, so RR is undefined.")
    return EventEvaluation(
        methods=methods,
        waves=dict(waves),
        target_notional=test.in_sample.target_notional,
        simulated=every[0].simulated,
        notes=tuple(notes),
        immaterial=test.headline.immaterial,
        skipped=_skipped(waves),
        queues=pooled([wave.queues for wave in every]),
        loss_spread=test.headline.loss_spread,
        ranked_by=test.headline.ranked_by,
        guessed_share=max(wave.guessed_share for wave in every),
        partial_data=any(wave.partial_data for wave in every),
        rr_reason=test.rr_reason,
    )


def _skipped(waves: Mapping[str, Evaluation]) -> dict[str, str]:
    """Return the first reason for each method that some wave skipped."""
    reasons: dict[str, str] = {}
    for name, wave in waves.items():
        for method, reason in wave.skipped.items():
            reasons.setdefault(method, f"In {name}: {reason}")
    return reasons
