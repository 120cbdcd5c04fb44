"""The policies by name. A policy maps a book and its price model to the signed size to close per position."""

import copy
import re
import traceback
from collections.abc import Callable
from pathlib import PurePath

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.core.book import Book
from adlcli.core.errors import InputError, NotApplicableError, unknown_choice
from adlcli.policies.joint_factor import joint_water_filling, notes_on_joint_targets
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.queues import QUEUES
from adlcli.policies.theta import theta_rule
from adlcli.policies.water_filling import isolated_water_filling, water_filling
from adlcli.risk.model import RiskModel

Policy = Callable[[Book, RiskModel], Floats]
RISK_OPTIMAL, FAIR_OPTIMAL, REALIZED = "risk-optimal", "fair-optimal", "realized"
JOINT_WATER_FILLING, THETA = "joint-water-filling", "theta"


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
    differing = np.flatnonzero(~np.isclose(total, book.target, rtol=1e-9, atol=0))
    if len(differing):
        coin = differing[0]
        raise NotApplicableError(
            f"The realized fills close {total[coin]:.10g} {book.coins[coin]} in solvent accounts, but the target is "
            f"{book.target[coin]:.10g}, so they cannot be compared. Leave the target out to use the realized one."
        )
    return book.realized


def default_theta(book: Book, model: RiskModel) -> Floats:
    """`run_policy` passes the theta that was asked for instead."""
    return theta_rule(book, SolveOptions.theta)


POLICIES: dict[str, Policy] = {
    "water-filling": water_filling,
    JOINT_WATER_FILLING: joint_water_filling,
    "isolated-water-filling": isolated_water_filling,
    THETA: default_theta,
    **QUEUES,
    "pro-rata": pro_rata,
    REALIZED: realized,
}
BUILT_IN = (RISK_OPTIMAL, FAIR_OPTIMAL, *POLICIES)


def method_names() -> list[str]:
    """Every method that `solve` accepts and `evaluate` scores."""
    return [RISK_OPTIMAL, FAIR_OPTIMAL, *POLICIES]


def require_method(name: str) -> None:
    if name not in method_names():
        raise unknown_choice("method", name, method_names())


def run_policy(name: str, book: Book, model: RiskModel, options: SolveOptions) -> Floats:
    """What a method that needs no solver proposes."""
    if name == THETA:
        return theta_rule(book, options.theta)
    if name in BUILT_IN:
        return POLICIES[name](book, model)
    return _run_plugin(name, book, model)


def _run_plugin(name: str, book: Book, model: RiskModel) -> Floats:
    """It gets copies, so whatever it writes to them reaches neither the caller nor another method."""
    own_book, own_model = copy.deepcopy((book, model))
    try:
        proposed = POLICIES[name](own_book, own_model)
    except NotApplicableError:
        raise
    except (Exception, SystemExit) as error:  # the user's own code may raise anything
        raise InputError(f"The policy {name} failed{_place_of(error)} with {type(error).__name__}: {error}") from error
    try:
        return np.array(proposed, dtype=np.float64)
    except Exception as error:
        raise InputError(
            f"The policy {name} must return one finite size per position, like book.size; "
            f"it returned a {type(proposed).__name__}."
        ) from error


def _place_of(error: BaseException) -> str:
    """The last line of the policy's own file that ran."""
    _, *frames = traceback.extract_tb(error.__traceback__)
    if not frames:
        return ""
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    return f" at line {own[-1].lineno} of {PurePath(own[-1].filename).name}"


def policy_notes(name: str, book: Book, model: RiskModel, unrounded: Floats) -> list[str]:
    """What a reader should know about the allocation that `run_policy` gave."""
    if name == JOINT_WATER_FILLING:
        return notes_on_joint_targets(book, model, unrounded)
    return []


def register_policy(name: str) -> Callable[[Policy], Policy]:
    """A decorator that adds a policy. Its allocations are checked, rounded to lots and scored like any other."""
    if name in BUILT_IN or not re.fullmatch(r"[A-Za-z0-9][\w-]{0,63}", name):
        raise InputError(f"A policy cannot be named '{name}'. Use a new name of letters, digits and hyphens.")

    def register(policy: Policy) -> Policy:
        POLICIES[name] = policy
        return policy

    return register
