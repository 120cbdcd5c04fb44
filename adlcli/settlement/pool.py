"""The pool of bankrupt accounts: what it owes, what it must close, and at which prices."""

from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Floats, sum_by
from adlcli.core.book import Book
from adlcli.core.errors import InputError
from adlcli.core.text import dollars, listed, routine
from adlcli.settlement.terms import Terms

ASSUMED_MARGIN_RATE = 0.05
NETTING_NOISE = 1e-12  # of the pool's gross size in a coin: what is left when its longs and shorts cancel


@dataclass(frozen=True, eq=False)
class Pool:
    """What is to be settled. The arrays are per coin of the book."""

    accounts: int
    deficit: float  # dollars
    target: Floats  # the signed size that counterparties are to give
    fill_price: Floats  # the mark, where there is no target
    notes: tuple[str, ...]


def margin_rates(book: Book) -> tuple[Floats, tuple[str, ...]]:
    """Return each coin's maintenance margin rate, and a note on those that had to be assumed."""
    given = np.full(len(book.coins), np.nan) if book.maintenance_margin is None else book.maintenance_margin
    unknown = np.isnan(given)
    if not unknown.any():
        return given, ()
    which = "any coin" if unknown.all() else listed([book.coins[coin] for coin in np.flatnonzero(unknown)])
    note = (
        f"The book gives no maintenance margin for {which}, so a rate of {ASSUMED_MARGIN_RATE:g} is assumed. "
        "Add a maintenance_margin column to its markets."
    )
    return np.where(unknown, ASSUMED_MARGIN_RATE, given), (note,)


def pool_of(book: Book, rate: Floats, terms: Terms) -> Pool:
    """Pool the accounts without equity, which `book` holds among the others, and price their net positions."""
    bankrupt = book.equity <= 0
    rows = np.flatnonzero(bankrupt[book.holder])
    owed = abs(float(book.equity[bankrupt].sum()))
    net = sum_by(book.coin[rows], book.size[rows], len(book.coins))
    net[np.abs(net) <= NETTING_NOISE * sum_by(book.coin[rows], np.abs(book.size[rows]), len(book.coins))] = 0
    target = _given_targets(book, terms) if terms.targets else 0.0 - net

    gap = _gaps(book, net, rate, max(owed - terms.fund, 0.0))
    closes_the_pool = target * net < 0
    fill_price = book.price * (1 + np.sign(net) * np.minimum(gap, terms.max_gap) * closes_the_pool)
    given = [book.coin_index(name) for name in terms.fill_prices]
    fill_price[given] = list(terms.fill_prices.values())
    fill_price[target == 0] = book.price[target == 0]
    _require_prices_against_those_closed(book, target, fill_price)

    # A target beyond the pool's position stands for a bankrupt position that the book does not hold.
    beyond = np.maximum(np.abs(target) - np.abs(net) * closes_the_pool, 0.0)
    owed_outside = float(beyond @ np.abs(fill_price - book.price))

    limited = np.setdiff1d(np.flatnonzero(closes_the_pool & (gap > terms.max_gap)), given)
    unused = [book.coins[coin] for coin in given if not target[coin]]
    notes = []
    if len(limited):
        names = listed([book.coins[coin] for coin in limited])
        notes.append(f"--max-gap holds the fill price of {names} within {terms.max_gap * 100:g}% of the mark.")
    if unused:
        notes.append(f"There is nothing to close in {listed(unused)}, so the fill price given there is not used.")
    if owed_outside:
        notes.append(
            f"The targets go beyond the bankrupt accounts' positions. What the rest pays at the fill prices, "
            f"{dollars(owed_outside)}, is counted as a deficit from outside the book."
        )
    if book.target.any():
        notes.append(routine("The book's own target is not used: a settlement takes the pool's, or --target."))

    # An account with no position and nothing owed has been settled already.
    accounts = len(np.union1d(book.holder[rows], np.flatnonzero(book.equity < 0)))
    return Pool(
        accounts=accounts, deficit=owed + owed_outside, target=target, fill_price=fill_price, notes=tuple(notes)
    )


def _given_targets(book: Book, terms: Terms) -> Floats:
    target = np.zeros(len(book.coins))
    target[[book.coin_index(name) for name in terms.targets]] = list(terms.targets.values())
    return target + 0.0


def _gaps(book: Book, net: Floats, rate: Floats, to_recover: float) -> Floats:
    """Spread the dollars over the net positions by maintenance margin, as dYdX does, as a share of each mark."""
    margin = float(rate @ np.abs(net * book.price))
    return rate * (to_recover / margin) if margin else np.zeros(len(book.coins))


def _require_prices_against_those_closed(book: Book, target: Floats, fill_price: Floats) -> None:
    wrong_side = np.sign(target) * (fill_price - book.price) > 0
    if wrong_side.any():
        coin = int(wrong_side.argmax())
        side, place = ("longs", "below") if target[coin] > 0 else ("shorts", "above")
        raise InputError(
            f"The fill price of {book.coins[coin]}, {fill_price[coin]:.12g}, is on the wrong side of the mark, "
            f"{book.price[coin]:.12g}. The target closes {side}, so give a price at or {place} the mark."
        )
    if (fill_price <= 0).any():
        name = book.coins[int(fill_price.argmin())]
        raise InputError(f"The longs in {name} would be closed at a price of zero. Give a --max-gap below 1.")
