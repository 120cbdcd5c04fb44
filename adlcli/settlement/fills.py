"""Settling one book: pool the bankrupt, cap the counterparties, let the method choose, and account for the deficit."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats
from adlcli.core.book import CAPACITY_TOLERANCE, Book, with_only
from adlcli.core.errors import NotApplicableError
from adlcli.core.text import dollars, listed
from adlcli.policies.allocate import allocate
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import method_named
from adlcli.policies.solution import Solution
from adlcli.risk.model import RiskModel
from adlcli.settlement.pool import Pool, margin_rates, pool_of
from adlcli.settlement.protection import protected
from adlcli.settlement.result import CoinSettlement, Settlement
from adlcli.settlement.terms import Terms

ROUNDING_NOISE = 1e-14  # of the dollars that enter a difference: what is left of it when they should cancel
CAP_NOISE = 1e-8  # of an account's equity: a cap this close to a whole lot is rounded up to it


@dataclass(frozen=True)
class Rule:
    """How the counterparties are chosen."""

    method: str
    model: RiskModel
    options: SolveOptions

    @property
    def sees_every_account(self) -> bool:
        """Whether accounts with nothing to give can change the choice. They decide which scenarios are CVaR's tail."""
        return method_named(self.method).is_plug_in or not self.options.spectrum.is_expectation


def require_settling_method(method: str) -> None:
    if method_named(method).is_record:
        raise NotApplicableError(f"{method} repeats an exchange's past fills, and cannot choose new ones. Name a rule.")


def settlement_of(book: Book, rule: Rule, terms: Terms, start: Solution | None = None) -> Settlement:
    """Settle a book that holds its bankrupt accounts among the others. The book's own notes are left to the caller."""
    if terms.score and not rule.model.has_prices:
        raise NotApplicableError(
            "--score needs a price model. Add a covariance table, pass --history FILE, or drop it."
        )
    rate, rate_notes = margin_rates(book)
    pool = pool_of(book, rate, terms)
    counterparties = _counterparties(book, pool, whole=terms.score or rule.sees_every_account)
    capped = protected(counterparties, rate, terms.protect, in_lots=not rule.options.continuous)
    model = rule.model.for_book(capped)
    solution = allocate(capped, rule.method, model, rule.options, start=start, score=terms.score)

    unfilled = pool.target - capped.target
    unfilled[np.abs(unfilled) <= CAPACITY_TOLERANCE * np.abs(pool.target)] = 0.0
    fund_used, charged, uncovered = _waterfall(capped, pool, float(terms.fund))
    fills = _fills(capped, solution, terms.protect)
    settlement = Settlement(
        method=rule.method,
        status=solution.status,
        bankrupt_accounts=pool.accounts,
        deficit=pool.deficit,
        fund_used=fund_used,
        charged=charged,
        uncovered=uncovered,
        unfilled_notional=float(np.abs(unfilled) @ book.price),
        accounts_touched=solution.accounts_touched,
        protect=terms.protect,
        coins=_coins(book, pool, unfilled),
        fills=fills,
        simulated=book.simulated,
        notes=(),
        risk=None if solution.loss is None else solution.risk,
        loss=solution.loss,
        lower_bound=None if solution.loss is None else solution.lower_bound,
        solution=solution,
    )
    if not pool.target.any():
        return replace(settlement, notes=(*_warnings(settlement), *pool.notes))
    method_notes = solution.notes if len(fills) else ()
    return replace(settlement, notes=(*_warnings(settlement), *pool.notes, *rate_notes, *method_notes))


def _counterparties(book: Book, pool: Pool, *, whole: bool) -> Book:
    """Make the book on which the method chooses: all the solvent accounts, or just those with a position to give.

    On an exchange the others are most of the book, so leaving them out saves much of a block's time.
    """
    priced = replace(book, target=pool.target, fill_price=pool.fill_price, realized=None)
    kept = book.equity > 0
    if not whole:
        can_give = np.zeros(len(kept), bool)
        can_give[book.holder[priced.movable]] = True
        kept &= can_give
    return with_only(priced, accounts=kept, notes=())


def _waterfall(book: Book, pool: Pool, fund: float) -> tuple[float, float, float]:
    """Split the deficit into what the fund pays, what the book's targets pay at its fill prices, and the rest.

    The pool's prices leave the fund's share unrecovered, so letting the fund pay last changes nothing for them.
    """
    charged = float(np.abs(book.target) @ np.abs(pool.fill_price - book.price))
    noise = ROUNDING_NOISE * (pool.deficit + book.target_notional)
    left = pool.deficit - charged
    fund_used = min(fund, left) if abs(left) > noise else 0.0
    uncovered = left - fund_used
    return fund_used, charged, uncovered if uncovered > noise else 0.0


def _fills(book: Book, solution: Solution, protect: str) -> pl.DataFrame:
    """List the fills by account and coin, so that the order of the book's rows does not show."""
    assert book.fill_price is not None
    rows = np.flatnonzero(solution.closed != 0)
    size, holder, price = solution.closed[rows], book.holder[rows], book.fill_price[book.coin[rows]]
    equity_after = book.equity_after(solution.closed)[holder]
    if protect != "none":
        # An account that gives all that its cap allows ends at zero, and rounding must not show it in debt.
        noise = CAP_NOISE * book.equity[holder] + ROUNDING_NOISE * book.target_notional
        equity_after[(-noise <= equity_after) & (equity_after <= ROUNDING_NOISE * np.abs(size) * price)] = 0.0
    names = {column: solution.allocation[column] for column in ("account", "coin")}
    figures = {"size": size, "price": price, "notional": np.abs(size) * price, "equity_after": equity_after}
    return pl.DataFrame(names | figures).sort("account", "coin")


def _coins(book: Book, pool: Pool, unfilled: Floats) -> dict[str, CoinSettlement]:
    return {
        book.coins[coin]: CoinSettlement(
            target=float(pool.target[coin]),
            unfilled=float(unfilled[coin]),
            price=float(pool.fill_price[coin]),
            mark=float(book.price[coin]),
        )
        for coin in np.flatnonzero(pool.target)
    }


def _warnings(settled: Settlement) -> list[str]:
    notes = []
    short = {name: abs(coin.unfilled) * coin.mark for name, coin in settled.coins.items() if coin.unfilled}
    if short:
        within = "" if settled.protect == "none" else f" within --protect {settled.protect}"
        notes.append(
            f"Warning: {dollars(settled.unfilled_notional)} of {listed(sorted(short, key=lambda name: -short[name]))} "
            f"is unfilled. The counterparties have no more to give{within}, or the rest is less than a lot."
        )
    if round(settled.uncovered, 2):
        notes.append(f"Warning: {dollars(settled.uncovered)} of the deficit is uncovered.")
    below_zero = settled.fills["equity_after"].to_numpy() < 0
    if below_zero.any():
        sunk = settled.fills.filter(below_zero).unique("account", maintain_order=True)["equity_after"]
        debt = dollars(-sunk.to_numpy().sum())
        notes.append(
            f"Warning: the fills take {len(sunk):,} of the counterparties below zero, by {debt} in all. "
            "That counts as charged, but they cannot pay it."
        )
    if settled.fund_used < 0:
        notes.append(f"The fill prices recover {dollars(-settled.fund_used)} more than the deficit. The fund gains it.")
    return notes
