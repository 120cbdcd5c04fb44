"""What allocations remove of the loss, on the solver's scenarios and on fresh ones, and how sure that is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from adlcli.core import progress
from adlcli.core.arrays import Floats
from adlcli.core.book import Book
from adlcli.core.text import dollars
from adlcli.policies.registry import RISK_OPTIMAL
from adlcli.risk.comparison import Comparison
from adlcli.risk.loss import Losses
from adlcli.risk.model import RiskModel

CONFIDENCE = 0.95
CLEARLY_POSITIVE = 1e-6  # of the target's notional: ten times the solver's tolerance
IMMATERIAL_DOLLARS = 100.0
IMMATERIAL_SHARE = 0.01  # of the target's notional, so that a book in toy units is still scored


@dataclass(frozen=True, eq=False)
class Sample:
    """One set of scenarios. Each array has an entry per scenario."""

    weights: Floats
    nothing_closed: Floats  # the loss
    removed: dict[str, Floats]  # by each allocation

    @property
    def mean_nothing_closed(self) -> float:
        return float(self.weights @ self.nothing_closed)

    def mean_removed(self, name: str) -> float:
        return float(self.weights @ self.removed[name])

    def left(self, name: str) -> Floats:
        return np.maximum(self.nothing_closed - self.removed[name], 0)


def _sample(losses: Losses, comparison: Comparison) -> Sample:
    movable, removed = comparison.on(losses.scenarios)
    return Sample(weights=losses.scenarios.weights, nothing_closed=losses.fixed + movable, removed=removed)


def sample_of(losses: Losses, allocations: Mapping[str, Floats], threads: int = 1) -> Sample:
    return _sample(losses, Comparison(losses.book, allocations, threads))


def fresh_samples(book: Book, model: RiskModel, allocations: Mapping[str, Floats], threads: int) -> list[Sample]:
    """There are none where the model cannot draw."""
    samples, comparison = [], Comparison(book, allocations, threads)
    with progress.task("Scoring on fresh scenarios", model.config.evaluate.sets) as advance:
        for scenarios in model.evaluation_sets():
            samples.append(_sample(Losses(book, scenarios, threads), comparison))
            advance(1)
    return samples


def pooled(samples: Sequence[Sample]) -> Sample:
    """All the sets as one, each counting alike."""
    return Sample(
        weights=np.concatenate([sample.weights for sample in samples]) / len(samples),
        nothing_closed=np.concatenate([sample.nothing_closed for sample in samples]),
        removed={name: np.concatenate([sample.removed[name] for sample in samples]) for name in samples[0].removed},
    )


def ratio_with_interval(numerator: Floats, denominator: Floats) -> tuple[float, float, float]:
    """The ratio of the means of paired samples, and its confidence interval by the delta method."""
    ratio = float(numerator.mean() / denominator.mean())
    reach = margin_of_error(numerator - ratio * denominator) / abs(float(denominator.mean()))
    return ratio, ratio - reach, ratio + reach


def margin_of_error(sample: Floats) -> float:
    return float(stdtrit(len(sample) - 1, (1 + CONFIDENCE) / 2) * sample.std(ddof=1) / np.sqrt(len(sample)))


def is_clearly_positive(removed_by_set: Floats, target_notional: float) -> bool:
    """Above both the solver's noise and the sampling error, so that it can be RR's denominator."""
    return bool(removed_by_set.mean() > max(CLEARLY_POSITIVE * target_notional, margin_of_error(removed_by_set)))


def is_immaterial(removable_loss: float, target_notional: float) -> bool:
    """Whether so little is at stake that RR, a ratio to it, would mislead."""
    small = min(IMMATERIAL_DOLLARS, IMMATERIAL_SHARE * target_notional)
    return removable_loss <= max(small, CLEARLY_POSITIVE * target_notional)


@dataclass(frozen=True, eq=False)
class Trial:
    """Allocations, the optimum among them, tried on the solver's scenarios and on fresh sets."""

    reference: Sample
    fresh: list[Sample]
    target_notional: float

    @classmethod
    def of(cls, losses: Losses, model: RiskModel, allocations: Mapping[str, Floats], threads: int) -> "Trial":
        return cls(
            reference=sample_of(losses, allocations, threads),
            fresh=fresh_samples(losses.book, model, allocations, threads),
            target_notional=losses.book.target_notional,
        )

    @property
    def nothing_closed_by_set(self) -> Floats:
        return np.array([sample.mean_nothing_closed for sample in self.fresh])

    def removed_by_set(self, name: str) -> Floats:
        return np.array([sample.mean_removed(name) for sample in self.fresh])

    @property
    def removable_loss(self) -> float:
        if self.fresh:
            return float(self.removed_by_set(RISK_OPTIMAL).mean())
        return self.reference.mean_removed(RISK_OPTIMAL)

    @property
    def rr_reason(self) -> str | None:
        """Why there is no RR out of sample."""
        if not self.fresh:
            return (
                "The price model is one fixed set of scenarios, with no covariance to draw fresh ones from, "
                "so there is only the in-sample RR."
            )
        if is_clearly_positive(self.removed_by_set(RISK_OPTIMAL), self.target_notional):
            return None
        return _no_reduction(self.removable_loss, "fresh")

    @property
    def reference_rr_reason(self) -> str | None:
        if self.reference_rr(RISK_OPTIMAL) is None:
            return _no_reduction(self.reference.mean_removed(RISK_OPTIMAL), "the solver's")
        return None

    def rr_on(self, sample: Sample, name: str) -> float | None:
        best = sample.mean_removed(RISK_OPTIMAL)
        return sample.mean_removed(name) / best if best > CLEARLY_POSITIVE * self.target_notional else None

    def reference_rr(self, name: str) -> float | None:
        return self.rr_on(self.reference, name)

    def rr_with_interval(self, name: str) -> tuple[float, float, float] | tuple[None, None, None]:
        if self.rr_reason:
            return None, None, None
        return ratio_with_interval(self.removed_by_set(name), self.removed_by_set(RISK_OPTIMAL))


def _no_reduction(removed: float, which: str) -> str:
    return (
        f"On {which} scenarios the optimum removes {dollars(removed)} of loss, not clearly above zero, "
        "so RR is undefined."
    )
