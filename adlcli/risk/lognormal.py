"""What follows from a covariance alone: lognormal scenarios, and the leading factor."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Scenarios
from adlcli.core.config import RiskConfig

DAYS_PER_YEAR = 365


def by_name(coins: Sequence[str]) -> Ints:
    """Order the coins for a decomposition. Eigenvectors are not unique, and a book's order must not pick them."""
    return np.array(sorted(range(len(coins)), key=coins.__getitem__), dtype=np.int64)


def principal_loadings(covariance: Floats, coins: Sequence[str] | None = None) -> Floats:
    """Return a square root whose columns are the components, largest first, each signed to sum to at least zero."""
    if coins is not None:
        order = by_name(coins)
        return principal_loadings(covariance[np.ix_(order, order)])[np.argsort(order)]
    values, vectors = np.linalg.eigh(covariance)
    loadings = (vectors * np.sqrt(np.clip(values, 0, None)))[:, ::-1]
    return loadings * np.where(loadings.sum(axis=0) < 0, -1.0, 1.0)


def horizon_covariance(annualised: Floats, config: RiskConfig) -> Floats:
    return annualised * config.horizon_days / DAYS_PER_YEAR


class Moments:
    """Second moments of returns over the horizon. They hold at any prices, so they are decomposed once."""

    def __init__(self, coins: Sequence[str], matrix: Floats, config: RiskConfig, of_logs: bool = True) -> None:
        self.matrix = matrix
        self._coins, self._config, self._of_logs = coins, config, of_logs

    @classmethod
    def of_scenarios(cls, coins: Sequence[str], scenarios: Scenarios, config: RiskConfig) -> "Moments":
        """Take the moments about zero, the model's drift, so that a single stress scenario still gives a direction."""
        return cls(coins, (scenarios.returns.T * scenarios.weights) @ scenarios.returns, config, of_logs=False)

    @cached_property
    def _loadings(self) -> Floats:
        return principal_loadings(self.matrix, self._coins)

    def factor(self, price: Floats) -> Floats:
        """Return each coin's move in dollars. Price moves take the lognormal's exact covariance, as the paper does."""
        if not len(price):
            return price
        if self._config.factor == "log-returns":
            return self._loadings[:, 0] * price
        of_returns = np.expm1(self.matrix) if self._of_logs else self.matrix
        return principal_loadings(of_returns * np.outer(price, price), self._coins)[:, 0]

    def lognormal_returns(self, normals: Floats) -> Floats:
        """Make simple returns without drift. The largest components come first, where Sobol points are most even."""
        return np.expm1(normals @ self._loadings.T - np.diag(self.matrix) / 2)
