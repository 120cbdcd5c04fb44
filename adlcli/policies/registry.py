"""The methods by name: those found in `adlcli.policies.methods`, and the policies that users register."""

import dataclasses
import pkgutil
import re
from collections.abc import Callable, Collection, Iterable
from functools import cache
from importlib import import_module
from typing import Any

from adlcli.core.errors import InputError, unknown_choice
from adlcli.policies import methods as built_in_package
from adlcli.policies.method import Method
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.plug_in import PlugIn, Policy

RISK_OPTIMAL = "risk-optimal"  # the default method, against which RR measures the others
PRO_RATA = "pro-rata"  # the most even method, against which fairness is measured
REALIZED = "realized"  # what the exchange did

POLICIES: dict[str, Policy] = {}  # the plug-ins, in the order of their registration


@cache
def _built_in() -> dict[str, Method]:
    found: list[Method] = []
    for module in pkgutil.iter_modules(built_in_package.__path__):
        found += import_module(f"{built_in_package.__name__}.{module.name}").METHODS
    return {method.name: method for method in sorted(found, key=lambda method: method.listed_at)}


def method_names() -> list[str]:
    """List every method that `solve` accepts and `evaluate` scores.

    Returns:
        The built-in methods' names, then those of the registered policies.

    Example:
        >>> import adlcli
        >>> adlcli.method_names()[0]
        'risk-optimal'
        >>> "pro-rata" in adlcli.method_names()
        True
    """
    return [*_built_in(), *POLICIES]


def method_named(name: str) -> Method:
    """Return the method, or raise an error that suggests the nearest name."""
    if not isinstance(name, str):
        raise InputError(f"A method is given by its name, such as '{RISK_OPTIMAL}', not as a {type(name).__name__}.")
    if name in POLICIES:
        return PlugIn(name, POLICIES[name])
    if name not in _built_in():
        raise unknown_choice("method", name, method_names())
    return _built_in()[name]


def all_methods() -> list[Method]:
    return [method_named(name) for name in method_names()]


def chosen_methods(methods: str | Iterable[str] | None, default: Iterable[str] | None = None) -> list[str]:
    """Turn a `methods=` argument into checked names without repeats. If it names none, use `default`, or else all."""
    if methods is None:
        methods = []
    named = list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
    if not named:
        named = method_names() if default is None else list(default)
    return list(dict.fromkeys(method_named(name).name for name in named))


def shown_methods(names: Iterable[str], asked_for: Collection[str] = ()) -> list[str]:
    """Keep the rows that a table or chart should show. A name that is no method's, such as '(no ADL)', is kept."""
    hidden = {name for name, method in _built_in().items() if not method.shown_by_default and name not in asked_for}
    return [name for name in names if name not in hidden]


def method_cache_key(name: str, options: SolveOptions) -> dict[str, Any]:
    """Return, as JSON data, all that a method's allocation depends on besides the book and the price model."""
    method, values = method_named(name), dataclasses.asdict(options)
    return {
        "method": name,
        "options": {option: values[option] for option in ("continuous", *method.options)},
        "source": method.source_digest(),
    }


def register_policy(name: str) -> Callable[[Policy], Policy]:
    """Make a decorator that adds a policy of your own, which every command then takes as a method.

    The policy gets copies of a `Book` and its `RiskModel`. It returns the signed size to close of each position, in
    coins, as an array like `book.size`. That is checked, rounded to lots and scored like any other allocation.

    Args:
        name: The method's name: up to 64 letters, digits and hyphens, and not that of a built-in method.

    Returns:
        A decorator that registers the policy and returns it unchanged.

    Example:
        >>> import adlcli
        >>> import numpy as np
        >>> @adlcli.register_policy("same-share")
        ... def same_share(book, model):
        ...     closed = np.zeros(len(book.size))
        ...     for coin, rows in book.candidates.items():
        ...         closed[rows] = book.size[rows] * abs(book.target[coin]) / book.capacity[coin]
        ...     return closed
        >>> adlcli.solve("example:four-shorts", "same-share").accounts_touched
        4
    """
    if name in _built_in() or not re.fullmatch(r"[A-Za-z0-9][\w-]{0,63}", name):
        raise InputError(f"A policy cannot be named '{name}'. Use a new name of letters, digits and hyphens.")

    def register(policy: Policy) -> Policy:
        POLICIES[name] = policy
        return policy

    return register
