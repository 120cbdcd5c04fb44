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
    function: Callable[..., Any]
    token: str  # new at each registration: the code may have changed, so nothing stored for its name is trusted


PRICE_MODELS: dict[str, Registered] = {}


def price_model_names() -> list[str]:
    """Every model that `risk.model` accepts and `backtest` scores."""
    return [*BUILT_IN, *PRICE_MODELS]


def require_price_model(name: str) -> None:
    if name not in price_model_names():
        raise unknown_choice("risk.model", name, price_model_names())


def register_price_model(name: str) -> Callable[[Function], Function]:
    """A decorator that adds a price model: a function of `(history, horizon_days)` that returns simple returns,
    a row per scenario and a column per coin of `history.coins`. See docs/price-models.md.
    """
    if not isinstance(name, str) or name in (*BUILT_IN, "given") or not re.fullmatch(r"[A-Za-z0-9][\w-]{0,63}", name):
        raise InputError(f"A price model cannot be named '{name}'. Use a new name of letters, digits and hyphens.")

    def register(function: Function) -> Function:
        PRICE_MODELS[name] = Registered(function, token=uuid.uuid4().hex)
        return function

    return register
