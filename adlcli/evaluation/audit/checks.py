"""Can a trader lose less to a method by rearranging an account, or by how the target arrives?"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from adlcli.core import progress
from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book
from adlcli.core.errors import InputError, NotApplicableError, UncertifiedError
from adlcli.core.results import Result
from adlcli.core.status import overall_status
from adlcli.core.text import counted
from adlcli.evaluation.audit.attacks import attacks_by, in_reverse
from adlcli.policies.allocate import choose, require_certificate
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import method_named
from adlcli.risk.model import RiskModel

SPLIT_KINDS = ("split_by_equity", "split_by_coin", "split_by_hedge")
INCENTIVES = ("add_hedge", "top_up")  # they change the trader's own risk, so a gain is no violation
PARTS = {
    "25%, then the rest": (0.25, 0.75),
    "50%, then the rest": (0.5, 0.5),
    "75%, then the rest": (0.75, 0.25),
    "five equal parts": (0.2,) * 5,
}
NOISE, SOLVER_NOISE = 1e-6, 1e-5  # of the target's notional
NOISE_MARGIN = 3  # times what reordering the book moves
LARGE_BOOK = 2_000  # positions that can move
ACCOUNTS_TRIED, ACCOUNTS_TRIED_IF_LARGE = 20, 4
SAME_GAIN = 1e-9  # relative
LIMITS = (
    "Sizes are not rounded to lots here, and no margin requirement limits a split. "
    "Finding no gain in these attempts proves no immunity."
)

Rule = Callable[[Book], Floats]


@dataclass(frozen=True)
class CheckResult:
    """The attempt of one kind that gains the trader most."""

    attempts: int
    gain: float  # dollars of notional that the account is spared; 0 if within the noise
    violated: bool
    account: str | None = None
    how: str | None = None
    closed_before: float | None = None  # dollars
    closed_after: float | None = None  # dollars


@dataclass(frozen=True)
class Audit(Result):
    """What a trader gains, at best, by each way of gaming one method.

    Example:
        >>> import adlcli
        >>> audit = adlcli.audit("example:four-shorts", "pro-rata")
        >>> {kind: check.violated for kind, check in audit.checks.items()}
        {'split': False, 'wash_trade': False, 'two_parts': False}
    """

    method: str
    checks: dict[str, CheckResult]  # split (the best of `splits`), wash_trade and two_parts
    target_notional: float  # dollars
    simulated: bool
    notes: tuple[str, ...]
    incentives: dict[str, CheckResult] = field(default_factory=dict)  # add_hedge and top_up
    noise: float = 0.0  # dollars: a gain up to this is not counted
    splits: dict[str, CheckResult] = field(default_factory=dict)  # split_by_equity, split_by_coin and split_by_hedge
    status: str = "feasible"  # that of the first solve without a certificate, if there is one


@dataclass(frozen=True)
class _Attempt:
    kind: str
    account: int
    how: str
    closed_after: float


def in_parts(book: Book, parts: Sequence[float], rule: Rule) -> Floats:
    """Close the target part by part, each on the book that the earlier parts left."""
    closed = np.zeros(len(book.size))
    for part in parts:
        left = replace(book, size=book.size - closed)
        wanted = np.minimum(np.abs(book.target) * part, left.capacity)
        closed += rule(replace(left, target=np.sign(book.target) * wanted))
        closed = np.where(np.abs(closed) > np.abs(book.size), book.size, closed)
    return closed


def _closed_notional(book: Book, closed: Floats) -> Floats:
    return book.sum_by_account(np.abs(closed) * book.price[book.coin])


def _accounts_to_try(before: Floats, count: int) -> Ints:
    """Pick the accounts with the most to gain, and others spread over all who are touched."""
    touched = np.argsort(-before, kind="stable")[: np.count_nonzero(before)]
    largest, others = touched[: (count + 1) // 2], touched[(count + 1) // 2 :]
    spread = np.linspace(0, len(others), min(count // 2, len(others)), endpoint=False).astype(int)
    return np.concatenate([largest, others[spread]])


def _noise(book: Book, method: str, before: Floats, rule: Rule) -> float:
    """Return the largest gain that means nothing. For a solver it is measured, by reversing the book's rows."""
    if not method_named(method).has_solver:
        return NOISE * book.target_notional
    turned = in_reverse(book)
    moved = np.abs(_closed_notional(turned, rule(turned))[::-1] - before).max(initial=0)
    return max(SOLVER_NOISE * book.target_notional, NOISE_MARGIN * float(moved))


def _try_all(book: Book, before: Floats, accounts: list[int], factor: Floats, rule: Rule) -> tuple[list[_Attempt], int]:
    """Return the attempts, and how many more were dropped because their solve had no certificate."""
    attempts, uncertified = [], 0
    with progress.task("Auditing", len(accounts) + 1) as advance:
        for account in accounts:
            for attack in attacks_by(book, account, factor):
                try:
                    after = _closed_notional(attack.book, rule(attack.book))
                except UncertifiedError:
                    uncertified += 1
                    continue
                from_both = float(after[account] + after[len(before) :].sum())
                attempts.append(_Attempt(attack.kind, account, attack.how, closed_after=from_both))
            advance(1)
        for name, parts in PARTS.items() if accounts else ():
            try:
                after = _closed_notional(book, in_parts(book, parts, rule))
            except UncertifiedError:
                uncertified += 1
                continue
            account = int(np.argmax(before - after))
            how = f"the target comes as {name}"
            attempts.append(_Attempt("two_parts", account, how, closed_after=float(after[account])))
    return attempts, uncertified


def _best(book: Book, before: Floats, noise: float, attempts: list[_Attempt], *kinds: str) -> CheckResult:
    attempts = [attempt for attempt in attempts if attempt.kind in kinds]
    gains = np.array([before[attempt.account] - attempt.closed_after for attempt in attempts])
    if gains.max(initial=0) <= noise:
        return CheckResult(attempts=len(attempts), gain=0.0, violated=False)
    first_best = int(np.argmax(gains >= gains.max() * (1 - SAME_GAIN)))  # the plainer attempts come first
    attempt = attempts[first_best]
    return CheckResult(
        attempts=len(attempts),
        gain=float(gains[first_best]),
        violated=attempt.kind not in INCENTIVES,
        account=book.accounts[attempt.account],
        how=attempt.how,
        closed_before=float(before[attempt.account]),
        closed_after=attempt.closed_after,
    )


def audit_book(book: Book, method: str, model: RiskModel, options: SolveOptions, accounts: int | None = None) -> Audit:
    if method_named(method).is_record:
        raise NotApplicableError(f"{method} is a record, not a rule that can be run again. Audit queue-hyperliquid.")
    if accounts is not None and accounts < 1:
        raise InputError(f"--accounts is {accounts}; give 1 or more.")
    book = replace(book, realized=None)

    continuous, statuses = replace(options, continuous=True), []

    def rule(changed: Book) -> Floats:
        choice = choose(changed, method, model, continuous)
        statuses.append(choice.status)
        require_certificate(choice)
        return choice.closed

    before = _closed_notional(book, rule(book))
    noise = _noise(book, method, before, rule)
    usual = ACCOUNTS_TRIED_IF_LARGE if len(book.movable) > LARGE_BOOK else ACCOUNTS_TRIED
    tried = _accounts_to_try(before, accounts or usual).tolist()
    factor = model.factor if model.has_prices else book.price  # without a model, a hedge is dollar for dollar
    attempts, uncertified = _try_all(book, before, tried, factor, rule)

    notes = [*book.notes, LIMITS]
    if uncertified:
        notes.append(f"Left out, as the solver stopped without a certificate: {counted(uncertified, 'attempt')}.")
    best = partial(_best, book, before, noise, attempts)
    return Audit(
        method=method,
        checks={"split": best(*SPLIT_KINDS), "wash_trade": best("wash_trade"), "two_parts": best("two_parts")},
        target_notional=book.target_notional,
        simulated=book.simulated,
        notes=tuple(notes),
        incentives={kind: best(kind) for kind in INCENTIVES},
        noise=noise,
        splits={kind: best(kind) for kind in SPLIT_KINDS},
        status=overall_status(statuses),
    )
