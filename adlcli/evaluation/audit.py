"""Can a trader lose less to a method by splitting an account or by a wash trade, or by when the target arrives?"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from adlcli import progress
from adlcli.arrays import Floats, Ints
from adlcli.book.model import Book
from adlcli.errors import InputError, NotApplicableError
from adlcli.policies.allocate import unrounded_allocation
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import REALIZED
from adlcli.results import Result
from adlcli.risk.model import RiskModel

# The new account's share of every position, and of the equity.
SPLITS = ((0.1, 0.001), (0.5, 0.01), (0.5, 0.5), (0.01, 0.9), (0.25, 0.999), (0.5, 0.999))
FIRST_PARTS = (0.25, 0.5, 0.75)
NOISE = 1e-6  # of the target's notional
LARGE_BOOK = 2_000  # positions that can move


@dataclass(frozen=True)
class Finding:
    """The best attempt of one kind. The gain is the notional that the account is spared."""

    attempts: int
    gain: float
    violated: bool
    account: str | None = None
    how: str | None = None
    closed_before: float | None = None
    closed_after: float | None = None


@dataclass(frozen=True)
class Audit(Result):
    method: str
    checks: dict[str, Finding]  # split, wash_trade, two_parts
    target_notional: float
    simulated: bool
    notes: tuple[str, ...]


def split_account(book: Book, account: int, position_share: float, equity_share: float) -> Book:
    """The same book with part of one account moved to a new one, which comes last."""
    rows = np.flatnonzero(book.holder == account)
    size, equity = book.size.copy(), book.equity.copy()
    size[rows] *= 1 - position_share
    equity[account] *= 1 - equity_share
    return replace(
        book,
        accounts=pl.concat([book.accounts, book.accounts[account : account + 1] + " (split)"]),
        users=pl.concat([book.users, book.users[account : account + 1]]),
        equity=np.append(equity, book.equity[account] * equity_share),
        holder=np.append(book.holder, np.full(len(rows), len(equity))),
        coin=np.append(book.coin, book.coin[rows]),
        size=np.append(size, book.size[rows] * position_share),
        entry_price=np.append(book.entry_price, book.entry_price[rows]),
    )


def wash_trade(book: Book, account: int) -> Book:
    """Closing and reopening at the market leaves sizes and equity as they were, and erases the paper profit."""
    return replace(book, entry_price=np.where(book.holder == account, book.price[book.coin], book.entry_price))


def in_two_parts(book: Book, first_part: float, run: Callable[[Book], Floats]) -> Floats:
    first = run(replace(book, target=book.target * first_part))
    return first + run(replace(book, size=book.size - first, target=book.target * (1 - first_part)))


def _closed_notional(book: Book, closed: Floats) -> Floats:
    return book.sum_by_account(np.abs(closed) * book.price[book.coin])


def _suspects(before: Floats, count: int) -> Ints:
    """Those with the most to gain, and others spread over all who are touched."""
    touched = np.argsort(-before, kind="stable")[: np.count_nonzero(before)]
    largest, others = touched[: (count + 1) // 2], touched[(count + 1) // 2 :]
    spread = np.linspace(0, len(others), min(count // 2, len(others)), endpoint=False).astype(int)
    return np.concatenate([largest, others[spread]])


def audit_book(book: Book, method: str, model: RiskModel, options: SolveOptions, accounts: int | None = None) -> Audit:
    if method == REALIZED:
        raise NotApplicableError("realized is a record, not a rule that can be run again. Audit queue-hyperliquid.")
    if accounts is not None and accounts < 1:
        raise InputError(f"--accounts is {accounts}; give 1 or more.")
    book = replace(book, realized=None)

    def run(changed: Book) -> Floats:
        return unrounded_allocation(changed, method, model, options)

    before = _closed_notional(book, run(book))
    suspects = _suspects(before, accounts or (4 if len(book.movable) > LARGE_BOOK else 20)).tolist()
    tried: dict[str, list[tuple[int, float, str]]] = {"split": [], "wash_trade": [], "two_parts": []}
    with progress.task("Auditing", len(suspects) + 1) as advance:
        for account in suspects:
            for shares in SPLITS:
                split = split_account(book, account, *shares)
                after = _closed_notional(split, run(split))
                how = "moves {:.0%} of its positions and {:.1%} of its equity to a second account".format(*shares)
                tried["split"].append((account, after[account] + after[-1], how))
            after = _closed_notional(book, run(wash_trade(book, account)))
            tried["wash_trade"].append(
                (account, after[account], "closes and reopens its positions at the market price")
            )
            advance(1)
        for part in FIRST_PARTS if suspects else ():
            after = _closed_notional(book, in_two_parts(book, part, run))
            account = int(np.argmax(before - after))
            tried["two_parts"].append((account, after[account], f"the target comes as {part:.0%}, then the rest"))

    def best(attempts: list[tuple[int, float, str]]) -> Finding:
        gains = [float(before[account] - after) for account, after, _ in attempts]
        if max(gains, default=0) <= NOISE * book.target_notional:
            return Finding(len(attempts), max([*gains, 0.0]), False)
        account, after, how = attempts[int(np.argmax(gains))]
        return Finding(
            len(attempts), max(gains), True, book.accounts[account], how, float(before[account]), float(after)
        )

    notes = (*book.notes, "Sizes are not rounded to lots here. Finding no gain in these attempts proves no immunity.")
    return Audit(
        method, {kind: best(attempts) for kind, attempts in tried.items()}, book.target_notional, book.simulated, notes
    )
