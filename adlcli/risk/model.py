"""A book's price model: scenarios to solve on, scenarios to evaluate on, and the leading factor."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adlcli.core import limits
from adlcli.core.arrays import Floats
from adlcli.core.book import Book, Scenarios
from adlcli.core.config import Config, Sampler
from adlcli.core.errors import InputError, NotApplicableError
from adlcli.risk.guesses import guess_warnings, guessed_share_of
from adlcli.risk.lognormal import Moments, horizon_covariance
from adlcli.risk.normals import standard_normals
from adlcli.risk.registry import LOGNORMAL, ONE_FACTOR, require_price_model

GIVEN = "given"  # in place of a model's name: the book's own table of scenarios
NEEDS_A_MODEL = (
    "This needs a price model: add a covariance or scenarios table to the book, or pass --history FILE. "
    "isolated-water-filling, pro-rata and the queues need none."
)


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model that needs more of a history than the covariance that a book can hold."""

    name: str
    identity: str  # equal for two that draw alike
    draw: Callable[[int, Sampler, int], Scenarios] | None  # of a count, sampler and seed; None if it needs none
    factor_from: Floats | None = None  # the covariance whose leading factor a one-factor model keeps


@dataclass(eq=False)
class _Shared:
    """What holds at any prices, shared by the models of a book and of the same book repriced."""

    moments: Moments | None = None
    covariance: Floats | None = None
    scenarios: Scenarios | None = None
    factor_shocks: Floats | None = None


class RiskModel:
    """What a method may know about prices. Each part is computed when it is first asked for.

    Args:
        book: Its covariance or scenarios are the model's source, and its prices turn returns into dollars.
        config: Gives the horizon, and the count, sampler and seed of the scenarios.
        scenarios: How many scenarios to draw from the covariance. By default, the book's own scenarios are used if it
            has any, and the config's count is drawn if not.
        fitted: A model that was fitted on a history. The functions that take `history` pass it.

    Example:
        >>> import adlcli
        >>> model = adlcli.RiskModel(adlcli.read_book("example:btc-eth"), adlcli.load_config(), scenarios=256)
        >>> model.scenarios.returns.shape  # simple returns over ten days, a column per coin
        (256, 2)
        >>> model.solves_on, model.guessed_share
        ('lognormal', 0.0)
    """

    def __init__(
        self, book: Book, config: Config, scenarios: int | None = None, fitted: FittedModel | None = None
    ) -> None:
        require_price_model(config.risk.model)
        if scenarios is not None and not 1 <= scenarios <= limits.SCENARIOS:
            raise InputError(
                f"--scenarios is {scenarios:,}; give a number from 1 to the limit of {limits.SCENARIOS:,}."
            )
        if scenarios is not None and book.covariance is None:
            if fitted:
                raise InputError(f"The price model {fitted.name} gives one fixed set of scenarios. Drop --scenarios.")
            raise InputError(
                "--scenarios draws from a covariance table, which this book lacks. "
                "Add one, pass --history FILE, or drop it."
            )
        self.config, self._count, self._fitted = config, scenarios, fitted
        self._coins, self._price = book.coins, book.price
        self._covariance, self._given = book.covariance, book.scenarios
        self._shared = _Shared()
        self._guessed_coins = book.guessed_coins if self.can_draw else ()
        self._guessed_share = guessed_share_of(book, self._guessed_coins)

    @property
    def guessed_share(self) -> float:
        """The share of the book's gross notional in coins whose volatility is the proxy's, and not measured."""
        return self._guessed_share

    @property
    def has_prices(self) -> bool:
        """Whether the book has a covariance or scenarios."""
        return self.can_draw or self._given is not None

    @property
    def can_draw(self) -> bool:
        """Whether fresh scenarios can be drawn, which takes a covariance."""
        return self._covariance is not None

    @property
    def uses_given_scenarios(self) -> bool:
        """Whether `scenarios` are the book's own."""
        return self._given is not None and self._count is None

    @property
    def draws_from(self) -> str | None:
        """The name of the model behind fresh scenarios, if there are any."""
        if not self.can_draw:
            return None
        if self._fitted:
            return self._fitted.name
        return ONE_FACTOR if self.config.risk.model == ONE_FACTOR else LOGNORMAL

    @property
    def solves_on(self) -> str | None:
        """The name of the model behind `scenarios`; 'given' for the book's own table."""
        if self.uses_given_scenarios:
            return self._fitted.name if self._fitted else GIVEN
        return self.draws_from

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes that say that the model is a guess, or that the book lacks what the config's model needs."""
        return (*guess_warnings(self.guessed_share), *self._substitution_notes())

    def _substitution_notes(self) -> tuple[str, ...]:
        chosen = self.config.risk.model
        if chosen in (LOGNORMAL, self.draws_from, self.solves_on) or not self.has_prices:
            return ()
        instead = "lognormal prices from the book's covariance" if self.can_draw else "the book's own scenarios"
        return (f"The price model {chosen} needs --history FILE, so {instead} are used instead.",)

    @property
    def covariance(self) -> Floats:
        """The annualised covariance of log returns, or else that of the book's scenarios. No setting changes it."""
        if self._covariance is not None:
            return self._covariance
        if self._given is None:
            raise NotApplicableError(NEEDS_A_MODEL)
        if self._shared.covariance is None:
            weights = self._given.weights
            shifted = self._given.returns - self._given.returns[weights.argmax()]  # a constant return becomes exactly 0
            centred = shifted - weights @ shifted
            product = (centred.T * weights) @ centred
            self._shared.covariance = (product + product.T) / 2
        return self._shared.covariance

    @cached_property
    def log_covariance(self) -> Floats:
        """The covariance of log returns over the horizon."""
        if self._covariance is None:
            raise NotApplicableError(NEEDS_A_MODEL)
        return horizon_covariance(self._covariance, self.config.risk)

    @cached_property
    def scenarios(self) -> Scenarios:
        """The scenarios to solve on."""
        if self._given is not None and self.uses_given_scenarios:
            return self._given
        solve, shared = self.config.solve, self._shared
        count = self._count or solve.scenarios
        if self._draws_depend_on_prices:
            if shared.factor_shocks is None:
                shared.factor_shocks = self._normals(count, 1, solve.sampler, solve.seed)
            return self._along_factor(shared.factor_shocks)
        if shared.scenarios is None:
            shared.scenarios = self.draw(count, solve.sampler, solve.seed)
        return shared.scenarios

    def evaluation_sets(self) -> Iterator[Scenarios]:
        """Draw fresh sets, one at a time, none with the solver's seed. There are none without a covariance."""
        plan = self.config.evaluate
        seeds = (seed for seed in itertools.count(plan.first_seed) if seed != self.config.solve.seed)
        for seed in itertools.islice(seeds, plan.sets if self.can_draw else 0):
            yield self.draw(plan.scenarios, plan.sampler, seed)

    def draw(self, count: int, sampler: Sampler, seed: int) -> Scenarios:
        """Draw fresh scenarios from the model `draws_from`."""
        if self._fitted and self._fitted.draw:
            self._require_room(count)
            return self._fitted.draw(count, sampler, seed)
        coins = len(self.log_covariance)
        if self.draws_from == ONE_FACTOR:
            return self._along_factor(self._normals(count, 1, sampler, seed))
        return Scenarios.equally_likely(self._moments().lognormal_returns(self._normals(count, coins, sampler, seed)))

    @cached_property
    def factor(self) -> Floats:
        """Each coin's move in dollars for a one-standard-deviation rise of the leading factor."""
        return self._moments().factor(self._price)

    def for_book(self, book: Book) -> RiskModel:
        """Return this model at another book's prices. The two share their draws and decompositions."""
        if book.coins != self._coins:
            raise InputError("A price model carries over only to a book with the same coins, in the same order.")
        moved = copy.copy(self)
        moved._price = book.price
        moved._guessed_share = guessed_share_of(book, self._guessed_coins)
        for priced in ("factor", "scenarios"):
            moved.__dict__.pop(priced, None)
        return moved

    def same_draws(self, other: RiskModel) -> bool:
        """Whether `other.for_book` would give this model: the two differ in their books' prices at most."""
        if self._settings != other._settings or not _same(self._covariance, other._covariance):
            return False
        if self._given is None or other._given is None:
            return self._given is other._given
        return _same(self._given.returns, other._given.returns) and _same(self._given.weights, other._given.weights)

    @property
    def _settings(self) -> tuple[object, ...]:
        config = self.config
        fitted = self._fitted.identity if self._fitted else None
        return self._coins, self._guessed_coins, self._count, fitted, config.risk, config.solve, config.evaluate

    @property
    def _draws_depend_on_prices(self) -> bool:
        return self.draws_from == ONE_FACTOR and self.config.risk.factor == "price-moves"

    def _moments(self) -> Moments:
        if self._shared.moments is None:
            risk = self.config.risk
            if self._fitted and self._fitted.factor_from is not None:
                self._shared.moments = Moments(self._coins, horizon_covariance(self._fitted.factor_from, risk), risk)
            elif self.can_draw or self._given is None:
                self._shared.moments = Moments(self._coins, self.log_covariance, risk)
            else:
                self._shared.moments = Moments.of_scenarios(self._coins, self._given, risk)
        return self._shared.moments

    def _along_factor(self, shocks: Floats) -> Scenarios:
        """In the paper's additive model, every price moves by its factor move times one normal shock."""
        return Scenarios.equally_likely(shocks * (self.factor / self._price))

    def _normals(self, count: int, dimensions: int, sampler: Sampler, seed: int) -> Floats:
        self._require_room(count)
        return standard_normals(count, dimensions, sampler, seed)

    def _require_room(self, count: int) -> None:
        cells = count * len(self._coins)
        limits.require_at_most(cells, limits.SCENARIO_CELLS, "Scenarios times coins", "Ask for fewer scenarios.")


def _same(one: Floats | None, other: Floats | None) -> bool:
    return one is other or (one is not None and other is not None and np.array_equal(one, other))


def factor_leverage(book: Book, factor: Floats, closed: Floats | None = None) -> Floats:
    """Return the share of its equity that each account loses when the factor rises. It is positive for net shorts."""
    size = book.size if closed is None else book.size - closed
    return -book.sum_by_account(size * factor[book.coin]) / book.equity
