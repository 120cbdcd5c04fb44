"""One account's story: where it stands, what each method takes from it, and why."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from adlcli.arrays import Ints
from adlcli.book.model import Book
from adlcli.errors import InputError, unknown_choice
from adlcli.evaluation.scores import solve_all
from adlcli.policies.allocate import Solution
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.queues import Queue
from adlcli.policies.registry import POLICIES, REALIZED, RISK_OPTIMAL
from adlcli.policies.water_filling import factor_for, pours
from adlcli.results import Result
from adlcli.risk.model import RiskModel, factor_leverage
from adlcli.text import listed

NO_SAVING = 1e-6  # dollars of loss per dollar closed


@dataclass(frozen=True)
class Taking:
    coin: str
    size: float
    notional: float
    fraction: float
    why: str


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


def _find(book: Book, name: str) -> int:
    """By id; else by address in any case, or by the user of a single account."""
    for matches in (
        book.accounts == name,
        book.accounts.str.to_lowercase() == name.lower(),
        book.users == name.lower(),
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


def _by_margin(book: Book, model: RiskModel, solution: Solution, rows: Ints) -> Iterator[str]:
    account = book.holder[rows[0]]
    held, scenarios = np.flatnonzero(book.holder == account), model.scenarios
    left = (book.size - solution.closed)[held] * book.price[book.coin[held]]
    failing = scenarios.weights * (book.equity[account] + scenarios.returns[:, book.coin[held]] @ left < 0)
    for row in rows:
        saving = -np.sign(book.size[row]) * failing @ scenarios.returns[:, book.coin[row]] + 0.0
        price, share = (solution.shadow_prices or {})[book.coins[book.coin[row]]], solution.closed[row] / book.size[row]
        if solution.risk != "expected":
            yield f"It is closed until a dollar saves no more tail risk than the shadow price, {price:.4f}."
            continue
        if not failing.any() and abs(price) < NO_SAVING:
            yield "A tie: no scenario's loss depends on who gives the last dollar, so the more levered account does."
            continue
        compared = (
            f"a dollar closed here saves ${saving:.4f} of expected loss, "
            f"against ${price:.4f} for the last dollar of the target"
        )
        outcome = (
            "Left alone"
            if share == 0
            else "Closed in full"
            if share > 1 - 1e-9
            else "Closed until it is no better to close than others"
        )
        yield f"{outcome}: it then fails in {failing.sum():.1%} of scenarios, and {compared}."


def _by_level(book: Book, model: RiskModel, method: str, rows: Ints) -> Iterator[str]:
    turns = {pour.coin: pour for pour in pours(book, factor_for(book, model) if method == "water-filling" else None)}
    for row in rows:
        pour = turns[int(book.coin[row])]
        leverage = pour.leverage[np.searchsorted(pour.rows, row)]
        kind = "factor leverage at this coin's turn" if pour.by_factor else "leverage in this coin"
        relation = "above" if leverage > pour.level else "not above"
        yield f"Its {kind}, {leverage:.4g}, is {relation} the water level of {pour.level:.4g}."


def _by_rank(book: Book, queue: Queue, rows: Ints) -> Iterator[str]:
    for row in rows:
        ranked = queue.ranked(book, book.candidates[int(book.coin[row])])
        place = int(np.flatnonzero(ranked == row)[0])
        ahead = np.abs(book.size[ranked[:place]]).sum() / abs(book.target[book.coin[row]])
        yield f"It is number {place + 1:,} of {len(ranked):,} in the queue; those ahead hold {ahead:.0%} of the target."


def _reasons(book: Book, model: RiskModel, solution: Solution, rows: Ints) -> Iterator[str]:
    method, policy = solution.method, POLICIES.get(solution.method)
    if method == RISK_OPTIMAL:
        return _by_margin(book, model, solution, rows)
    if method in ("water-filling", "isolated-water-filling"):
        return _by_level(book, model, method, rows)
    if isinstance(policy, Queue):
        return _by_rank(book, policy, rows)
    if method == "pro-rata":
        return (
            f"Every such position gives {abs(book.target[coin]) / book.capacity[coin]:.2%}." for coin in book.coin[rows]
        )
    return ("The exchange's record." if method == REALIZED else "The policy's own rule." for _ in rows)


def explain_account(book: Book, name: str, model: RiskModel, options: SolveOptions) -> Explanation:
    account = _find(book, name)
    held = np.flatnonzero(book.holder == account)
    rows = np.intersect1d(held, book.movable)
    solutions, skipped = solve_all(book, model, options, None)

    def takings(solution: Solution) -> Iterator[Taking]:
        for row, why in zip(rows, _reasons(book, model, solution, rows) if len(rows) else (), strict=True):
            size, coin = float(solution.closed[row]) + 0.0, book.coin[row]
            notional, fraction = abs(size) * float(book.price[coin]), abs(size / float(book.size[row]))
            yield Taking(book.coins[coin], size, notional, fraction, why)

    positions = {
        "coin": pl.Series([book.coins[coin] for coin in book.coin[held]], dtype=pl.String),
        "size": book.size[held],
        "price": book.price[book.coin[held]],
        "entry_price": book.entry_price[held],
        "notional": np.abs(book.notional[held]),
        "can_be_closed": np.isin(held, rows),
    }
    notes = [] if len(rows) else ["It holds nothing on a side that the target closes, so no method takes from it."]
    if others := book.accounts.filter(
        (book.users == book.users[account]) & (book.accounts != book.accounts[account])
    ).to_list():
        notes.append(f"The same user also has {listed(others)}.")
    return Explanation(
        account=book.accounts[account],
        user=book.users[account],
        equity=float(book.equity[account]),
        gross_leverage=float(book.gross_leverage[account]),
        factor_leverage=float(factor_leverage(book, model.factor)[account]) if model.has_prices else None,
        positions=pl.DataFrame(positions, nan_to_null=True),
        methods={method: tuple(takings(solution)) for method, solution in solutions.items()},
        skipped=skipped,
        simulated=book.simulated,
        notes=(*book.notes, *notes),
    )
