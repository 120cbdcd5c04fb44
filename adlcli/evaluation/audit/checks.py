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
from adlcli.core.text import counted
from adlcli.evaluation.audit.attacks import attacks_by, in_reverse
from adlcli.evaluation.audit.attacks import split_account as split_account
from adlcli.evaluation.audit.attacks import wash_trade as wash_trade
from adlcli.policies.allocate import unrounded_allocation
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

Run = Callable[[Book], Floats]


@dataclass(frozen=True)
class Finding:
    """The best attempt of one kind. The gain is the notional that the account is spared; 0 if within the noise."""

    attempts: int
    gain: float
    violated: bool
    account: str | None = None
    how: str | None = None
    closed_before: float | None = None
    closed_after: float | None = None


@dataclass(frozen=True)
class Audit(Result):
    """docs/explain-and-audit.md explains each figure."""

    method: str
    checks: dict[str, Finding]  # split (the best of `splits`), wash_trade and two_parts
    target_notional: float
    simulated: bool
    notes: tuple[str, ...]
    incentives: dict[str, Finding] = field(default_factory=dict)
    noise: float = 0.0  # in dollars: a gain up to this is not counted
    splits: dict[str, Finding] = field(default_factory=dict)


@dataclass(frozen=True)
class _Attempt:
    kind: str
    account: int
    how: str
    closed_after: float


def in_parts(book: Book, parts: Sequence[float], run: Run) -> Floats:
    """Each part of the target meets the book that the earlier ones left."""
    closed = np.zeros(len(book.size))
    for part in parts:
        left = replace(book, size=book.size - closed)
        wanted = np.minimum(np.abs(book.target) * part, left.capacity)
        closed += run(replace(left, target=np.sign(book.target) * wanted))
        closed = np.where(np.abs(closed) > np.abs(book.size), book.size, closed)
    return closed


def _closed_notional(book: Book, closed: Floats) -> Floats:
    return book.sum_by_account(np.abs(closed) * book.price[book.coin])


def _suspects(before: Floats, count: int) -> Ints:
    """Those with the most to gain, and others spread over all who are touched."""
    touched = np.argsort(-before, kind="stable")[: np.count_nonzero(before)]
    largest, others = touched[: (count + 1) // 2], touched[(count + 1) // 2 :]
    spread = np.linspace(0, len(others), min(count // 2, len(others)), endpoint=False).astype(int)
    return np.concatenate([largest, others[spread]])


def _noise(book: Book, method: str, before: Floats, run: Run) -> float:
    """A solver's is measured, by what a change that should change nothing moves."""
    if not method_named(method).has_solver:
        return NOISE * book.target_notional
    turned = in_reverse(book)
    moved = np.abs(_closed_notional(turned, run(turned))[::-1] - before).max(initial=0)
    return max(SOLVER_NOISE * book.target_notional, NOISE_MARGIN * float(moved))


def _try_all(book: Book, before: Floats, suspects: list[int], factor: Floats, run: Run) -> tuple[list[_Attempt], int]:
    """The attempts, and how many more were dropped because their solve had no certificate."""
    attempts, uncertified = [], 0
    with progress.task("Auditing", len(suspects) + 1) as advance:
        for account in suspects:
            for attack in attacks_by(book, account, factor):
                try:
                    after = _closed_notional(attack.book, run(attack.book))
                except UncertifiedError:
                    uncertified += 1
                    continue
                from_both = float(after[account] + after[len(before) :].sum())
                attempts.append(_Attempt(attack.kind, account, attack.how, closed_after=from_both))
            advance(1)
        for name, parts in PARTS.items() if suspects else ():
            try:
                after = _closed_notional(book, in_parts(book, parts, run))
            except UncertifiedError:
                uncertified += 1
                continue
            account = int(np.argmax(before - after))
            how = f"the target comes as {name}"
            attempts.append(_Attempt("two_parts", account, how, closed_after=float(after[account])))
    return attempts, uncertified


def _best(book: Book, before: Floats, noise: float, attempts: list[_Attempt], *kinds: str) -> Finding:
    attempts = [attempt for attempt in attempts if attempt.kind in kinds]
    gains = np.array([before[attempt.account] - attempt.closed_after for attempt in attempts])
    if gains.max(initial=0) <= noise:
        return Finding(attempts=len(attempts), gain=0.0, violated=False)
    first_best = int(np.argmax(gains >= gains.max() * (1 - 1e-9)))  # the plainer attempts come first
    attempt = attempts[first_best]
    return Finding(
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

    def run(changed: Book) -> Floats:
        return unrounded_allocation(changed, method, model, options)

    before = _closed_notional(book, run(book))
    noise = _noise(book, method, before, run)
    suspects = _suspects(before, accounts or (4 if len(book.movable) > LARGE_BOOK else 20)).tolist()
    factor = model.factor if model.has_prices else book.price  # without a model, a hedge is dollar for dollar
    attempts, uncertified = _try_all(book, before, suspects, factor, run)

    notes = [
        *book.notes,
        "Sizes are not rounded to lots here, and no margin requirement limits a split. "
        "Finding no gain in these attempts proves no immunity.",
    ]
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
    )
