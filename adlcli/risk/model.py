"""A book's price model: scenarios to solve on, scenarios to evaluate on, and the leading factor."""

import itertools
import warnings
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from adlcli import limits
from adlcli.arrays import Floats
from adlcli.book.model import Book, Scenarios
from adlcli.config import Config, RiskConfig, Sampler
from adlcli.errors import InputError, NotApplicableError

DAYS_PER_YEAR = 365


def principal_loadings(covariance: Floats) -> Floats:
    """A square root whose columns are the components, largest first, each turned so that it sums to at least zero."""
    values, vectors = np.linalg.eigh(covariance)
    loadings = (vectors * np.sqrt(np.clip(values, 0, None)))[:, ::-1]
    return loadings * np.where(loadings.sum(axis=0) < 0, -1.0, 1.0)


def horizon_covariance(annualised: Floats, config: RiskConfig) -> Floats:
    return annualised * config.horizon_days / DAYS_PER_YEAR


def _leading_moves(covariance: Floats, price: Floats, config: RiskConfig) -> Floats:
    if not len(price):
        return price
    if config.factor == "price-moves":
        return principal_loadings(covariance * np.outer(price, price))[:, 0]
    return principal_loadings(covariance)[:, 0] * price


def leading_factor(log_covariance: Floats, price: Floats, config: RiskConfig) -> Floats:
    """In dollars per coin. Price moves take the lognormal's exact covariance, as the paper's example does."""
    return _leading_moves(np.expm1(log_covariance) if config.factor == "price-moves" else log_covariance, price, config)


def draw_scenarios(log_covariance: Floats, count: int, sampler: Sampler, seed: int) -> Scenarios:
    """Lognormal prices without drift, given the covariance of log returns over the horizon."""
    coins = len(log_covariance)
    limits.require_at_most(count * coins, limits.SCENARIO_CELLS, "Scenarios times coins", "Ask for fewer scenarios.")
    generator = np.random.default_rng(seed)
    if sampler == "sobol":
        from scipy import special
        from scipy.stats import qmc

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # any count is valid, though a power of two balances best
            points = qmc.Sobol(coins, rng=generator).random(count)
        normal = special.ndtri(points + 2.0**-31)  # the middle of Sobol's grid cell: 0 has no quantile
    else:
        normal = generator.standard_normal((count, coins))
    # Largest components first, where Sobol points are the most even.
    log_returns = normal @ principal_loadings(log_covariance).T - np.diag(log_covariance) / 2
    return Scenarios.equally_likely(np.expm1(log_returns))


class RiskModel:
    """What a policy may know about prices. Each part is computed when first asked for."""

    def __init__(self, book: Book, config: Config, scenarios: int | None = None) -> None:
        if scenarios is not None and not 1 <= scenarios <= limits.SCENARIOS:
            raise InputError(
                f"--scenarios is {scenarios:,}; give a number from 1 to the limit of {limits.SCENARIOS:,}."
            )
        if scenarios is not None and book.covariance is None:
            raise InputError("--scenarios draws from a covariance table, which this book lacks. Add one, or drop it.")
        self.config, self._count = config, scenarios
        self._price, self._covariance, self._given = book.price, book.covariance, book.scenarios

    @property
    def has_prices(self) -> bool:
        return self.can_draw or self._given is not None

    @property
    def can_draw(self) -> bool:
        return self._covariance is not None

    @property
    def uses_given_scenarios(self) -> bool:
        return self._given is not None and self._count is None

    @cached_property
    def log_covariance(self) -> Floats:
        """Of log returns over the horizon."""
        if self._covariance is None:
            raise NotApplicableError(
                "This needs a price model: add a covariance or scenarios table to the book. "
                "isolated-water-filling, pro-rata and the queues need none."
            )
        return horizon_covariance(self._covariance, self.config.risk)

    @cached_property
    def scenarios(self) -> Scenarios:
        """The scenarios to solve on."""
        if self._given is not None and self.uses_given_scenarios:
            return self._given
        solve = self.config.solve
        return draw_scenarios(self.log_covariance, self._count or solve.scenarios, solve.sampler, solve.seed)

    def evaluation_sets(self) -> Iterator[Scenarios]:
        """Fresh sets, one at a time, none with the solver's seed. There are none without a covariance."""
        plan = self.config.evaluate
        seeds = (seed for seed in itertools.count(plan.first_seed) if seed != self.config.solve.seed)
        for seed in itertools.islice(seeds, plan.sets if self.can_draw else 0):
            yield draw_scenarios(self.log_covariance, plan.scenarios, plan.sampler, seed)

    @cached_property
    def factor(self) -> Floats:
        """Each coin's move in dollars for a one-standard-deviation rise of the leading factor."""
        if self.can_draw or self._given is None:
            return leading_factor(self.log_covariance, self._price, self.config.risk)
        # Moments about zero, the model's drift: a single stress scenario still gives a direction.
        moments = (self._given.returns.T * self._given.weights) @ self._given.returns
        return _leading_moves(moments, self._price, self.config.risk)


def factor_leverage(book: Book, factor: Floats, closed: Floats | None = None) -> Floats:
    """The share of its equity that each account loses when the factor rises. Positive for net shorts."""
    size = book.size if closed is None else book.size - closed
    return -book.sum_by_account(size * factor[book.coin]) / book.equity
