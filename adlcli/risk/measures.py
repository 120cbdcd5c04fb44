"""Risk measures of a loss that is given per weighted scenario."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Floats, fill_in_order
from adlcli.core.errors import InputError

WEIGHT_NOISE = 1e-12  # A sum of weights may fall short of a level by this much through rounding.
MOST_LEVELS = 20  # Each level adds a dual per scenario to the solver's search.


def value_at_risk(losses: Floats, weights: Floats, beta: float) -> float:
    """The least loss that is not exceeded with probability `beta`."""
    order = np.argsort(losses)
    reached = np.searchsorted(np.cumsum(weights[order]), beta - WEIGHT_NOISE)
    return float(losses[order[min(int(reached), len(order) - 1)]])


def conditional_value_at_risk(losses: Floats, weights: Floats, beta: float) -> float:
    """The mean of the worst 1 - `beta` of outcomes; the scenario on the boundary counts in part."""
    order = np.argsort(-losses)
    return float(fill_in_order(weights[order], 1 - beta) @ losses[order] / (1 - beta))


@dataclass(frozen=True)
class SpectralRisk:
    """A mix of CVaR levels, as (beta, share) with shares that sum to 1. Beta 0 is the expected loss."""

    levels: tuple[tuple[float, float], ...] = ((0.0, 1.0),)

    @classmethod
    def mixing(cls, shares: Mapping[float, float]) -> "SpectralRisk":
        for beta, share in shares.items():
            if not 0 <= beta < 1:
                raise InputError(f"--beta is {beta:g}; give a level from 0 up to but not including 1, such as 0.95.")
            if not 0 < share < np.inf:
                raise InputError(f"The weight of level {beta:g} is {share:g}; give a positive number.")
        if not 1 <= len(shares) <= MOST_LEVELS:
            raise InputError(f"Give from 1 to {MOST_LEVELS} CVaR levels.")
        return cls(tuple((float(beta), share / sum(shares.values())) for beta, share in sorted(shares.items())))

    @property
    def is_expectation(self) -> bool:
        return self.levels == ((0.0, 1.0),)

    def of(self, losses: Floats, weights: Floats) -> float:
        if self.is_expectation:
            return float(weights @ losses)
        return sum(share * conditional_value_at_risk(losses, weights, beta) for beta, share in self.levels)
