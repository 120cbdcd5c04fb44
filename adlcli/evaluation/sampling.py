"""Running allocations of one book through the solver's scenarios and through fresh sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adlcli.core import progress
from adlcli.core.arrays import Floats
from adlcli.evaluation.risk_reduction import OutOfSampleTest, RiskReduction
from adlcli.risk.comparison import Comparison
from adlcli.risk.loss import Losses
from adlcli.risk.model import RiskModel


@dataclass(frozen=True, eq=False)
class Sample:
    """The losses on one set of scenarios. Each array has an entry per scenario."""

    weights: Floats
    nothing_closed: Floats  # The loss before any close, in dollars.
    removed: dict[str, Floats]  # What each allocation takes off it.

    def loss_left(self, name: str) -> Floats:
        return np.maximum(self.nothing_closed - self.removed[name], 0)


@dataclass(frozen=True, eq=False)
class Samples:
    """The losses of some allocations, scenario by scenario. `fresh` is empty where the price model cannot draw."""

    reference: Sample
    fresh: list[Sample]
    target_notional: float

    @property
    def test(self) -> OutOfSampleTest:
        return OutOfSampleTest(
            in_sample=_means([self.reference], self.target_notional),
            fresh=_means(self.fresh, self.target_notional) if self.fresh else None,
        )

    def pooled(self) -> Sample:
        """Return all fresh sets as one, each counting alike, or else the solver's set. The tail is measured on it."""
        sets = self.fresh or [self.reference]
        return Sample(
            weights=np.concatenate([sample.weights for sample in sets]) / len(sets),
            nothing_closed=np.concatenate([sample.nothing_closed for sample in sets]),
            removed={name: np.concatenate([sample.removed[name] for sample in sets]) for name in sets[0].removed},
        )


def _sample(losses: Losses, comparison: Comparison) -> Sample:
    movable, removed = comparison.on(losses.scenarios)
    return Sample(weights=losses.scenarios.weights, nothing_closed=losses.fixed + movable, removed=removed)


def _means(sets: Sequence[Sample], target_notional: float) -> RiskReduction:
    return RiskReduction(
        nothing_closed=np.array([sample.weights @ sample.nothing_closed for sample in sets]),
        removed={name: np.array([each.weights @ each.removed[name] for each in sets]) for name in sets[0].removed},
        target_notional=target_notional,
    )


def score_in_sample(losses: Losses, allocations: Mapping[str, Floats], threads: int = 1) -> RiskReduction:
    """Score the allocations, with `risk-optimal` among them, on the scenarios of `losses` alone."""
    sample = _sample(losses, Comparison(losses.book, allocations, threads))
    return _means([sample], losses.book.target_notional)


def sample_losses(losses: Losses, model: RiskModel, allocations: Mapping[str, Floats], threads: int) -> Samples:
    """Score the allocations, with `risk-optimal` among them, on the scenarios of `losses` and on fresh sets."""
    book = losses.book
    comparison = Comparison(book, allocations, threads)
    fresh = []
    with progress.task("Scoring on fresh scenarios", model.config.evaluate.sets) as advance:
        for scenarios in model.evaluation_sets():
            fresh.append(_sample(Losses(book, scenarios, threads), comparison))
            advance(1)
    return Samples(reference=_sample(losses, comparison), fresh=fresh, target_notional=book.target_notional)
