"""Risk reduction (RR), its interval, and whether the methods differ enough to be ranked.

A book, a sum of waves, the frontier and the cascade are all scored here. docs/evaluating.md gives the definitions.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy.special import stdtrit

from adlcli.core.arrays import Floats
from adlcli.core.text import dollars
from adlcli.policies.registry import PRO_RATA, RISK_OPTIMAL
from adlcli.risk.materiality import SOLVER_NOISE, is_immaterial

CONFIDENCE = 0.95
NO_FRESH_SETS = (
    "The price model is one fixed set of scenarios, with no covariance to draw fresh ones from, "
    "so there is only the in-sample RR."
)

RankedBy = Literal["rr", "loss"] | None


def margin_of_error(sample: Floats) -> float:
    """Return half the width of the confidence interval of the sample's mean, by Student's t."""
    return float(stdtrit(len(sample) - 1, (1 + CONFIDENCE) / 2) * sample.std(ddof=1) / np.sqrt(len(sample)))


def ratio_with_interval(numerator: Floats, denominator: Floats) -> tuple[float, float, float]:
    """Return the ratio of the means of paired samples, and its confidence interval by the delta method."""
    ratio = float(numerator.mean() / denominator.mean())
    half_width = margin_of_error(numerator - ratio * denominator) / abs(float(denominator.mean()))
    return ratio, ratio - half_width, ratio + half_width


@dataclass(frozen=True)
class RiskFigures:
    """One method's expected loss and RR. In sample there is no standard deviation and no interval."""

    loss: float | None = None
    loss_sd: float | None = None
    rr: float | None = None
    rr_low: float | None = None
    rr_high: float | None = None


@dataclass(frozen=True, eq=False)
class RiskReduction:
    """The expected loss that each method removes, with `risk-optimal` among the methods.

    Every array has one entry per set of scenarios: several fresh sets, or the solver's own set alone.
    """

    nothing_closed: Floats  # The expected loss before any close, in dollars.
    removed: Mapping[str, Floats]  # What each method takes off it, in dollars. It is negative where loss is added.
    target_notional: float

    @classmethod
    def from_losses(
        cls, nothing_closed: Sequence[float], losses: Mapping[str, Sequence[float]], target_notional: float
    ) -> Self:
        """Start from the expected loss that each method leaves in each set."""
        before = np.array(nothing_closed)
        removed = {method: before - np.array(by_set) for method, by_set in losses.items()}
        return cls(nothing_closed=before, removed=removed, target_notional=target_notional)

    @classmethod
    def summed(cls, parts: Sequence[Self]) -> Self:
        """Add up several waves, set by set. Only a method that every wave has gets a total."""
        common = [name for name in parts[0].removed if all(name in part.removed for part in parts)]
        return cls(
            nothing_closed=np.sum([part.nothing_closed for part in parts], axis=0),
            removed={name: np.sum([part.removed[name] for part in parts], axis=0) for name in common},
            target_notional=sum(part.target_notional for part in parts),
        )

    @property
    def in_sample(self) -> bool:
        """The config allows no fewer than two fresh sets, so a single set is the solver's."""
        return len(self.nothing_closed) == 1

    @property
    def loss_nothing_closed(self) -> float:
        return float(self.nothing_closed.mean())

    @property
    def removable_loss(self) -> float:
        """What the optimum removes, which is RR's denominator."""
        return float(self.removed[RISK_OPTIMAL].mean())

    @property
    def has_rr(self) -> bool:
        """RR is defined where its denominator is above both the solver's noise and the sampling error."""
        sampling_error = 0.0 if self.in_sample else margin_of_error(self.removed[RISK_OPTIMAL])
        return self.removable_loss > max(SOLVER_NOISE * self.target_notional, sampling_error)

    @property
    def rr_reason(self) -> str | None:
        """Why RR is undefined, if it is."""
        if self.has_rr:
            return None
        scenarios = "the solver's" if self.in_sample else "fresh"
        return (
            f"On {scenarios} scenarios the optimum removes {dollars(self.removable_loss)} of loss, "
            "not clearly above zero, so RR is undefined."
        )

    @property
    def loss_spread(self) -> float:
        """The dollars between the most and the least expected loss that the methods leave.

        A few chosen methods may agree by design, as water-filling and the optimum do on one coin. So unless pro rata
        is among them, closing nothing counts as one more.
        """
        removed = [float(by_set.mean()) for by_set in self.removed.values()]
        if PRO_RATA not in self.removed:
            removed.append(0.0)
        return max(removed) - min(removed)

    @property
    def immaterial(self) -> bool:
        return is_immaterial(self.loss_spread, self.target_notional)

    @property
    def ranked_by(self) -> RankedBy:
        """A ratio to a few dollars misleads, so where the optimum removes no more, the methods are ranked by loss."""
        if self.immaterial:
            return None
        return "rr" if self.has_rr and not is_immaterial(self.removable_loss, self.target_notional) else "loss"

    def loss_by_set(self, method: str) -> Floats:
        return self._loss_left(self.removed[method])

    def rr_by_set(self, method: str) -> tuple[float | None, ...]:
        pairs = zip(self.removed[method].tolist(), self.removed[RISK_OPTIMAL].tolist(), strict=True)
        return tuple(own / best if best > SOLVER_NOISE * self.target_notional else None for own, best in pairs)

    def of(self, method: str) -> RiskFigures:
        """Return the method's loss and RR. RR is a ratio of means over the sets."""
        return self._figures(self.removed[method])

    def of_closing_nothing(self) -> RiskFigures:
        return self._figures(np.zeros(len(self.nothing_closed)))

    def _loss_left(self, removed: Floats) -> Floats:
        return np.maximum(self.nothing_closed - removed, 0.0)  # A difference of sums may round to just below zero.

    def _figures(self, removed: Floats) -> RiskFigures:
        loss = self._loss_left(removed)
        if self.in_sample:
            return RiskFigures(loss=float(loss[0]), rr=float(removed[0]) / self.removable_loss if self.has_rr else None)
        rr = rr_low = rr_high = None
        if self.has_rr:
            rr, rr_low, rr_high = ratio_with_interval(removed, self.removed[RISK_OPTIMAL])
        return RiskFigures(
            loss=float(loss.mean()), loss_sd=float(loss.std(ddof=1)), rr=rr, rr_low=rr_low, rr_high=rr_high
        )


@dataclass(frozen=True, eq=False)
class OutOfSampleTest:
    """The same allocations scored on the solver's scenarios, and on fresh sets if the price model can draw any."""

    in_sample: RiskReduction
    fresh: RiskReduction | None

    @classmethod
    def summed(cls, parts: Sequence[Self]) -> Self:
        fresh = [part.fresh for part in parts if part.fresh]
        return cls(
            in_sample=RiskReduction.summed([part.in_sample for part in parts]),
            fresh=RiskReduction.summed(fresh) if len(fresh) == len(parts) else None,
        )

    @property
    def headline(self) -> RiskReduction:
        """The scores that a finding rests on: those out of sample, where there are any."""
        return self.fresh or self.in_sample

    @property
    def rr_reason(self) -> str | None:
        """Why there is no RR out of sample, if there is none."""
        return self.fresh.rr_reason if self.fresh else NO_FRESH_SETS

    def out_of_sample(self, method: str) -> RiskFigures:
        """Return the method's figures on the fresh sets. Without any, every figure is None."""
        return self.fresh.of(method) if self.fresh else RiskFigures()
