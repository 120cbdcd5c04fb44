"""One account in one book: where it stands, what each method takes from it, and why."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from adlcli.core.account_names import find_account
from adlcli.core.arrays import Ints
from adlcli.core.book import Book
from adlcli.core.results import NOT_IN_JSON, Result
from adlcli.core.status import STOPPED_EARLY, overall_status, uncertified_note
from adlcli.core.text import listed, routine
from adlcli.evaluation.scores import solve_all
from adlcli.jit.kernels import thread_count
from adlcli.policies.checks import require_usable_equity
from adlcli.policies.marginal_risk import MarginalRisk
from adlcli.policies.method import Outcome
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import method_named
from adlcli.policies.solution import Solution
from adlcli.risk.loss import Losses
from adlcli.risk.model import RiskModel, factor_leverage

IN_LOTS = routine("Sizes are in whole lots. Water levels, shares and shadow prices are from before that rounding.")


@dataclass(frozen=True)
class ExplainedClose:
    """What one method closes of one position, and why."""

    coin: str
    size: float  # signed, in coins
    notional: float  # dollars
    fraction: float  # of the position
    why: str
    loss_removed: float | None = None  # the dollars that undoing this one close would add; None without a price model
    shadow_price: float | None = None  # of the coin, in the method's own objective per dollar, where it has one


@dataclass(frozen=True, eq=False)
class Explanation(Result):
    """What each method takes from one account, and why.

    Example:
        >>> import adlcli
        >>> explanation = adlcli.explain("example:four-shorts", account="3", methods="pro-rata")
        >>> (close,) = explanation.methods["pro-rata"]
        >>> close.coin, close.why
        ('BTC', 'Every such position gives 15.15%.')
    """

    account: str
    user: str
    equity: float  # dollars, before ADL
    gross_leverage: float  # notional over equity
    factor_leverage: float | None  # None without a price model
    positions: pl.DataFrame  # coin, size, price, entry_price, notional, can_be_closed
    methods: dict[str, tuple[ExplainedClose, ...]]  # an entry for each position that the target could close
    skipped: dict[str, str]  # the reason for each method that does not apply or fails
    simulated: bool
    notes: tuple[str, ...]
    loss_removed: dict[str, float] = field(default_factory=dict)  # dollars, by each method's closes in this account
    risk: str = "expected"  # the measure of that loss
    status: str = "feasible"  # that of the first solve without a certificate, if there is one
    asked_for: tuple[str, ...] = field(default=(), metadata=NOT_IN_JSON)  # the methods that the caller named


def _explained_close(
    book: Book, solution: Solution, marginal: MarginalRisk | None, row: int, why: str
) -> ExplainedClose:
    size, coin = float(solution.closed[row]) + 0.0, book.coin[row]
    return ExplainedClose(
        coin=book.coins[coin],
        size=size,
        notional=abs(size) * float(book.price[coin]),
        fraction=abs(size / float(book.size[row])),
        why=why,
        loss_removed=marginal.removed_by(row) if marginal else None,
        shadow_price=(solution.shadow_prices or {}).get(book.coins[coin]),
    )


def _positions(book: Book, held: Ints) -> pl.DataFrame:
    columns = {
        "coin": pl.Series([book.coins[coin] for coin in book.coin[held]], dtype=pl.String),
        "size": book.size[held],
        "price": book.price[book.coin[held]],
        "entry_price": book.entry_price[held],
        "notional": np.abs(book.notional[held]),
        "can_be_closed": np.isin(held, book.movable),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def _notes(book: Book, account: int, candidates: Ints, solutions: Mapping[str, Solution]) -> tuple[str, ...]:
    notes = list(book.notes)
    for method, solution in solutions.items():
        notes += solution.notes
        if solution.status in STOPPED_EARLY:
            notes.append(uncertified_note(method, solution.status))
    if not len(candidates):
        notes.append("It holds nothing on a side that the target closes, so no method takes from it.")
    others = book.accounts.filter((book.users == book.users[account]) & (book.accounts != book.accounts[account]))
    if len(others):
        notes.append(f"The same user also has {listed(others.to_list())}.")
    return tuple(dict.fromkeys(notes))


def explain_account(
    book: Book, name: str, model: RiskModel, options: SolveOptions, methods: Sequence[str] = ()
) -> Explanation:
    """Explain the named methods, or all if none is named."""
    account = find_account(book, name)
    require_usable_equity(book)
    held = np.flatnonzero(book.holder == account)
    candidates = np.intersect1d(held, book.movable)
    losses = Losses(book, model.scenarios, thread_count(options.threads)) if model.has_prices else None
    solutions, skipped = solve_all(book, model, options, methods, losses)
    closes, loss_removed = {}, {}
    for method, solution in solutions.items():
        marginal = MarginalRisk(losses, options.spectrum, solution.closed, account) if losses else None
        outcome = Outcome(book=book, model=model, options=options, solution=solution, marginal_risk=marginal)
        reasons = method_named(method).reasons(outcome, candidates) if len(candidates) else []
        closes[method] = tuple(
            _explained_close(book, solution, marginal, row, why) for row, why in zip(candidates, reasons, strict=True)
        )
        if marginal:
            loss_removed[method] = marginal.removed_in_all()
    notes = _notes(book, account, candidates, solutions)
    if not options.continuous and np.isfinite(book.lot_size[book.coin[candidates]]).any():
        notes += (IN_LOTS,)
    return Explanation(
        account=book.accounts[account],
        user=book.users[account],
        equity=float(book.equity[account]),
        gross_leverage=float(book.gross_leverage[account]),
        factor_leverage=float(factor_leverage(book, model.factor)[account]) if model.has_prices else None,
        positions=_positions(book, held),
        methods=closes,
        skipped=skipped,
        simulated=book.simulated,
        notes=notes,
        loss_removed=loss_removed,
        risk="expected" if options.spectrum.is_expectation else "cvar",
        status=overall_status(solution.status for solution in solutions.values()),
        asked_for=tuple(methods),
    )
