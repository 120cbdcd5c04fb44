"""The policies by name. A policy maps a book and its price model to the signed size to close per position."""

import re
from collections.abc import Callable

import numpy as np

from adlcli.arrays import Floats
from adlcli.book.model import Book
from adlcli.errors import InputError, NotApplicableError, unknown_choice
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.queues import QUEUES
from adlcli.policies.water_filling import isolated_water_filling, water_filling
from adlcli.risk.model import RiskModel

Policy = Callable[[Book, RiskModel], Floats]
RISK_OPTIMAL, REALIZED = "risk-optimal", "realized"


def pro_rata(book: Book, model: RiskModel) -> Floats:
    """Close the same share of every position in a coin."""
    closed = np.zeros(len(book.size))
    for coin, rows in book.candidates.items():
        closed[rows] = book.size[rows] * min(abs(book.target[coin]) / book.capacity[coin], 1.0)
    return closed


def realized(book: Book, model: RiskModel) -> Floats:
    """What the exchange did."""
    if book.realized is None:
        raise NotApplicableError("The book has no realized table.")
    total = book.sum_by_coin(book.realized)
    for coin in np.flatnonzero(~np.isclose(total, book.target, rtol=1e-9, atol=0))[:1]:
        raise NotApplicableError(
            f"The realized fills close {total[coin]:.10g} {book.coins[coin]} in solvent accounts, but the target is "
            f"{book.target[coin]:.10g}, so they cannot be compared. Leave the target out to use the realized one."
        )
    return book.realized


POLICIES: dict[str, Policy] = {
    "water-filling": water_filling,
    "isolated-water-filling": isolated_water_filling,
    **QUEUES,
    "pro-rata": pro_rata,
    REALIZED: realized,
}
BUILT_IN = (RISK_OPTIMAL, *POLICIES)


def method_names() -> list[str]:
    """Every method that `solve` accepts and `evaluate` scores."""
    return [RISK_OPTIMAL, *POLICIES]


def require_method(name: str) -> None:
    if name not in method_names():
        raise unknown_choice("method", name, method_names())


def run_policy(name: str, book: Book, model: RiskModel, options: SolveOptions) -> Floats:
    """What a method that needs no solver proposes."""
    return POLICIES[name](book, model)


def register_policy(name: str) -> Callable[[Policy], Policy]:
    """A decorator that adds a policy. Its allocations are checked, rounded to lots and scored like any other."""
    if name in BUILT_IN or not re.fullmatch(r"[A-Za-z0-9][\w-]{0,63}", name):
        raise InputError(f"A policy cannot be named '{name}'. Use a new name of letters, digits and hyphens.")

    def register(policy: Policy) -> Policy:
        POLICIES[name] = policy
        return policy

    return register
