"""Several waves' scores as one table."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from adlcli.evaluation.scores import CLEARLY_POSITIVE, Evaluation, margin_of_error, ratio_with_interval
from adlcli.policies.registry import RISK_OPTIMAL
from adlcli.results import Result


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


@dataclass(frozen=True, eq=False)
class EventEvaluation(Result):
    methods: dict[str, EventScore]
    waves: dict[str, Evaluation]
    target_notional: float
    simulated: bool
    notes: tuple[str, ...]
    path: Path | None = None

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


def combine(waves: Mapping[str, Evaluation], notes: list[str]) -> EventEvaluation:
    """The event's RR is the loss removed over all waves, against what the optimum removes: large waves weigh more."""
    every = list(waves.values())
    names = [name for name in every[0].methods if all(name in wave.methods for wave in every)]
    partial = sorted({name for wave in every for name in wave.methods} - {*names})
    notes = notes + [f"{name} does not apply to every wave, so it has no total." for name in partial]
    target = sum(wave.target_notional for wave in every)
    before = np.sum([wave.loss_nothing_closed_by_set for wave in every], axis=0)
    reference_before = sum(wave.reference_loss_nothing_closed for wave in every)
    losses = {name: np.sum([wave.methods[name].loss_by_set for wave in every], axis=0) for name in names}
    reference = {name: sum(wave.methods[name].reference_loss for wave in every) for name in names}
    best, reference_best = before - losses[RISK_OPTIMAL], reference_before - reference[RISK_OPTIMAL]
    clear = best.mean() > max(CLEARLY_POSITIVE * target, margin_of_error(best))
    if not clear:
        notes.append("Over these waves the optimum removes no loss that is clearly above zero, so RR is undefined.")
    methods = {}
    for name, loss in losses.items():
        rr, low, high = ratio_with_interval(before - loss, best) if clear else (None, None, None)
        reference_rr = (
            (reference_before - reference[name]) / reference_best
            if reference_best > CLEARLY_POSITIVE * target
            else None
        )
        methods[name] = EventScore(
            float(loss.mean()), float(loss.std(ddof=1)), rr, low, high, reference[name], reference_rr
        )
    return EventEvaluation(methods, dict(waves), target, every[0].simulated, tuple(notes))
