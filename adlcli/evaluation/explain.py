"""One account's story: where it stands, what each method takes from it, and why."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from adlcli.core.arrays import Ints
from adlcli.core.book import Book
from adlcli.core.errors import InputError, unknown_choice
from adlcli.core.results import Result
from adlcli.core.text import listed
from adlcli.evaluation.scores import solve_all
from adlcli.jit.kernels import thread_count
from adlcli.policies.allocate import Solution
from adlcli.policies.marginal_risk import MarginalRisk
from adlcli.policies.method import Outcome
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import RISK_OPTIMAL, method_named
from adlcli.risk.loss import Losses
from adlcli.risk.model import RiskModel, factor_leverage


@dataclass(frozen=True)
class Taking:
    coin: str
    size: float
    notional: float
    fraction: float
    why: str
    loss_removed: float | None = None  # what undoing this one close would add; None without a price model
    shadow_price: float | None = None


@dataclass(frozen=True, eq=False)
class Explanation(Result):
    account: str
    user: str
    equity: float
    gross_leverage: float
    factor_leverage: float | None
    positions: pl.DataFrame
    methods: dict[str, tuple[Taking, ...]]  # an entry for each position that the target could close
    skipped: dict[str, str]
    simulated: bool
    notes: tuple[str, ...]
    loss_removed: dict[str, float] = field(default_factory=dict)  # by each method's closes in this account, together
    risk: str = "expected"  # the measure of that loss


def _find(book: Book, name: str) -> int:
    """By id; else by address in any case, or by the user of a single account."""
    for matches in (
        book.accounts == name,
        book.accounts.str.to_lowercase() == name.lower(),
        book.users.str.to_lowercase() == name.lower(),
    ):
        found = matches.arg_true().to_list()
        if len(found) == 1:
            return int(found[0])
        if found:
            raise InputError(
                f"'{name}' could be any of the accounts {listed(book.accounts.gather(found).to_list())}. Name one."
            )
    unknown = unknown_choice("account", name, book.accounts)
    raise InputError(
        f"{unknown} A book has no accounts without equity, and a wave's none without a position or snapshot."
    )


def _taking(book: Book, solution: Solution, marginal: MarginalRisk | None, row: int, why: str) -> Taking:
    size, coin = float(solution.closed[row]) + 0.0, book.coin[row]
    return Taking(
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
    optimum = solutions.get(RISK_OPTIMAL)
    notes = [*book.notes, *(optimum.notes if optimum else ())]
    for method, solution in solutions.items():
        if solution.status not in ("optimal", "feasible"):
            notes.append(f"{method} stopped without a certificate ({solution.status}), so its figures are not final.")
    if not len(candidates):
        notes.append("It holds nothing on a side that the target closes, so no method takes from it.")
    others = book.accounts.filter((book.users == book.users[account]) & (book.accounts != book.accounts[account]))
    if len(others):
        notes.append(f"The same user also has {listed(others.to_list())}.")
    return tuple(dict.fromkeys(notes))


def explain_account(book: Book, name: str, model: RiskModel, options: SolveOptions) -> Explanation:
    account = _find(book, name)
    held = np.flatnonzero(book.holder == account)
    candidates = np.intersect1d(held, book.movable)
    losses = Losses(book, model.scenarios, thread_count(options.threads)) if model.has_prices else None
    solutions, skipped = solve_all(book, model, options, None, losses)
    takings, loss_removed = {}, {}
    for method, solution in solutions.items():
        marginal = MarginalRisk(losses, options.spectrum, solution.closed, account) if losses else None
        outcome = Outcome(book=book, model=model, options=options, solution=solution, marginal_risk=marginal)
        reasons = method_named(method).reasons(outcome, candidates) if len(candidates) else []
        takings[method] = tuple(
            _taking(book, solution, marginal, row, why) for row, why in zip(candidates, reasons, strict=True)
        )
        if marginal:
            loss_removed[method] = marginal.removed_in_all()
    notes = _notes(book, account, candidates, solutions)
    if not options.continuous and np.isfinite(book.lot_size[book.coin[candidates]]).any():
        notes += ("Sizes are in whole lots. Water levels, shares and shadow prices are from before that rounding.",)
    return Explanation(
        account=book.accounts[account],
        user=book.users[account],
        equity=float(book.equity[account]),
        gross_leverage=float(book.gross_leverage[account]),
        factor_leverage=float(factor_leverage(book, model.factor)[account]) if model.has_prices else None,
        positions=_positions(book, held),
        methods=takings,
        skipped=skipped,
        simulated=book.simulated,
        notes=notes,
        loss_removed=loss_removed,
        risk="expected" if options.spectrum.is_expectation else "cvar",
    )
