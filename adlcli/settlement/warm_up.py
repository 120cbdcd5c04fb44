"""Doing before the first request what would otherwise delay it: compiling, importing and drawing scenarios."""

from dataclasses import replace

import numpy as np
import polars as pl

from adlcli.core.book import Book
from adlcli.policies.registry import PRO_RATA, method_named
from adlcli.settlement.fills import Rule, settlement_of
from adlcli.settlement.terms import Terms

ACCOUNTS = 90
MOST_COINS = 3
POSITION_DOLLARS = 10_000
LOT_DOLLARS = 2_000  # so coarse that rounding is costly, and the search for better lots runs too
SHARE_CLOSED = 0.3
GAP = 0.03
FALLBACK = "isolated-water-filling"  # a solver that runs out of time falls back on this method's kernel


def warm_up(book: Book, rule: Rule, terms: Terms) -> None:
    """Settle an invented book, cold and then warm, and the real one. Bad options fail here, and not on each request.

    The real book may give the method nothing to do yet, which is why it is not enough.
    """
    method = method_named(rule.method)
    if method.is_plug_in:
        rule = replace(rule, method=PRO_RATA)  # a user's policy may keep count, so it runs only when it is asked to
    invented = _invented_accounts(book)
    shorts = invented.sum_by_coin(np.minimum(invented.size, 0))
    trial = replace(
        terms,
        score=terms.score or (method.uses == "scenarios" and rule.model.has_prices),  # rounding may need the scorer
        targets=dict(zip(book.coins, SHARE_CLOSED * shorts, strict=True)),
        fill_prices=dict(zip(book.coins, book.price * (1 + GAP), strict=True)),
    )
    cold = settlement_of(invented, rule, trial)
    settlement_of(invented, rule, trial, start=cold.solution)
    settlement_of(invented, replace(rule, method=FALLBACK), trial)
    settlement_of(book, rule, terms)


def _invented_accounts(book: Book) -> Book:
    """Make accounts in the book's coins of every kind that a solver tells apart: with one coin or more, safe or not."""
    random = np.random.default_rng(0)
    holds = random.random((ACCOUNTS, min(len(book.coins), MOST_COINS))) < 0.6
    holder, coin = np.nonzero(holds)
    notional = POSITION_DOLLARS * random.lognormal(size=len(coin)) * random.choice([-1, -1, 1], len(coin))
    names = pl.Series([str(number) for number in range(ACCOUNTS)])
    return replace(
        book,
        accounts=names,
        users=names,
        equity=POSITION_DOLLARS * random.lognormal(mean=-1, sigma=2, size=ACCOUNTS),
        holder=holder,
        coin=coin,
        size=notional / book.price[coin],
        entry_price=book.price[coin],
        lot_size=book.lot_size if np.isnan(book.lot_size).all() else LOT_DOLLARS / book.price,
    )
