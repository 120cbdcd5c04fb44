"""Running a user's price model, and checking what it returns."""

import inspect
from dataclasses import replace

import numpy as np

from adlcli.core import limits
from adlcli.core.book import Scenarios
from adlcli.core.config import Sampler
from adlcli.core.errors import AdlError, InputError
from adlcli.risk.history import History
from adlcli.risk.registry import PRICE_MODELS


class CustomModel:
    """A registered function, bound to one history and horizon."""

    def __init__(self, name: str, history: History, horizon_days: float) -> None:
        self._name, self._history, self._horizon_days = name, history, horizon_days
        self._function = PRICE_MODELS[name].function
        self._takes = inspect.signature(self._function).parameters.keys()

    @property
    def is_random(self) -> bool:
        """Whether the function takes a generator, and so can be asked for fresh scenarios."""
        return "generator" in self._takes

    def draw(self, count: int, sampler: Sampler, seed: int) -> Scenarios:
        offered = {"count": count, "generator": np.random.default_rng(seed)}
        asked = {name: value for name, value in offered.items() if name in self._takes}
        # The closes are copied, since a view would lead back to the later bars, and could be written to.
        history = replace(self._history, closes=self._history.closes.copy())
        try:
            returns = np.array(self._function(history, self._horizon_days, **asked), dtype=np.float64)
        except AdlError:
            raise
        except (Exception, SystemExit) as error:  # the user's own code may raise anything
            raise InputError(f"The price model {self._name} failed with {type(error).__name__}: {error}") from error
        coins = history.coins
        if returns.ndim != 2 or returns.shape[1] != len(coins) or not 1 <= len(returns) <= limits.SCENARIOS:
            raise InputError(
                f"The price model {self._name} returned the shape {returns.shape}. "
                f"It must return a row per scenario and {len(coins)} columns, one per coin of history.coins."
            )
        impossible = ~np.isfinite(returns) | (returns < -1)
        if impossible.any():
            row, column = np.argwhere(impossible)[0]
            raise InputError(
                f"The price model {self._name} returned {returns[row, column]:g} for {coins[column]}. It must return "
                "finite simple returns of at least -1. history.closes is NaN where a coin has no bar."
            )
        return Scenarios.equally_likely(returns)
