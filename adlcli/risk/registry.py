"""The price models by name. A user's model maps a history and a horizon to scenarios."""

import re
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from adlcli.core.errors import InputError, unknown_choice

LOGNORMAL, HISTORICAL, ONE_FACTOR = "lognormal", "historical", "one-factor"
BUILT_IN = (LOGNORMAL, HISTORICAL, ONE_FACTOR)
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Registered:
    """A user's price model."""

    function: Callable[..., Any]
    token: str  # new at each registration: the code may have changed, so nothing stored for its name is trusted


PRICE_MODELS: dict[str, Registered] = {}


def price_model_names() -> list[str]:
    """List the price models that `risk.model` accepts and `backtest` scores.

    Returns:
        The built-in models' names, and then those that `register_price_model` added.

    Example:
        >>> import adlcli
        >>> adlcli.price_model_names()[:3]
        ['lognormal', 'historical', 'one-factor']
    """
    return [*BUILT_IN, *PRICE_MODELS]


def require_price_model(name: str) -> None:
    if name not in price_model_names():
        raise unknown_choice("risk.model", name, price_model_names())


def register_price_model(name: str) -> Callable[[Function], Function]:
    """Make a decorator that adds a price model, which `risk.model` can then name.

    The model is a function of `(history, horizon_days)`, where `history` is a `History`. It returns simple returns
    over the horizon, such as -0.05 for 5% down, with a row per equally likely scenario and a column per coin of
    `history.coins`. If it also has the parameters `count` and `generator`, it is called again for each fresh set.

    Args:
        name: Up to 64 letters, digits, hyphens and underscores. It may not be a built-in model's.

    Returns:
        A decorator that registers the function and returns it unchanged.

    Example:
        >>> import adlcli
        >>> @adlcli.register_price_model("a-fifth-either-way")
        ... def a_fifth_either_way(history, horizon_days):
        ...     return [[move] * len(history.coins) for move in (-0.2, 0.2)]
        >>> "a-fifth-either-way" in adlcli.price_model_names()
        True
    """
    if not isinstance(name, str) or name in (*BUILT_IN, "given") or not re.fullmatch(r"[A-Za-z0-9][\w-]{0,63}", name):
        raise InputError(f"A price model cannot be named '{name}'. Use a new name of letters, digits and hyphens.")

    def register(function: Function) -> Function:
        PRICE_MODELS[name] = Registered(function, token=uuid.uuid4().hex)
        return function

    return register
