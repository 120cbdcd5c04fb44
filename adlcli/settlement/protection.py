"""Caps on the counterparties' positions, within which no choice of fills can take an account below its floor."""

from dataclasses import replace

import numpy as np

from adlcli.core.arrays import Floats, is_whole, sum_by
from adlcli.core.book import Book
from adlcli.policies import lots


def _caps(book: Book, rate: Floats, protect: str) -> Floats:
    """Find the unsigned size that each position may give, at the book's fill prices.

    An account must keep `share_kept` times its maintenance margin. A dollar closed costs it the gap, and frees that
    share of the coin's rate. Each position that costs more than it frees may give the same part of itself, such that
    all of them together would use up exactly the equity above the floor.
    """
    rows, cap = book.movable, np.abs(book.size)
    holder, coin, size = book.holder[rows], book.coin[rows], cap[rows]
    spare, cost = book.equity, np.abs(book.fill_return)[coin]
    if protect == "margin":
        margin = book.sum_by_account(np.abs(book.notional) * rate[book.coin])
        share_kept = book.equity / np.maximum(margin, book.equity)
        spare = np.maximum(book.equity - margin, 0.0)
        cost = np.maximum(cost - share_kept[holder] * rate[coin], 0.0)
    cost_of_all = sum_by(holder, cost * size * book.price[coin], len(book.equity))
    part = np.divide(spare, cost_of_all, out=np.ones(len(spare)), where=cost_of_all > spare)
    cap[rows] = np.where(cost > 0, size * part[holder], size)
    return cap


def _in_whole_lots(book: Book) -> Book:
    """Round the caps and the targets down, in the coins that have lots, so that no later rounding can pass either."""
    rows = book.movable[~np.isnan(book.lot_size[book.coin[book.movable]])]
    cap = np.abs(book.closable)
    cap[rows] = np.abs(lots.sizes_of(book, rows, lots.lots_held(book, rows)))
    floored = np.trunc(book.target / book.lot_size) * book.lot_size
    stands = np.isnan(book.lot_size) | is_whole(book.target, book.lot_size)
    return replace(book, cap=cap, target=np.where(stands, book.target, floored))


def protected(book: Book, rate: Floats, protect: str, *, in_lots: bool) -> Book:
    """Cap the book's positions for this protection, and lower each target to what the caps allow."""
    if protect != "none":
        book = replace(book, cap=_caps(book, rate, protect))
    if in_lots and not np.isnan(book.lot_size[book.target != 0]).all():
        book = _in_whole_lots(book)
    fillable = np.copysign(np.minimum(np.abs(book.target), book.capacity), book.target) + 0.0
    return replace(book, target=fillable)
