"""What a trader might do to an account before a wave, each as the book that would result."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Floats, Ints
from adlcli.core.book import Book

# The new account's share of every position, and of the equity.
SPLITS = ((0.1, 0.001), (0.5, 0.01), (0.5, 0.5), (0.01, 0.9), (0.25, 0.999), (0.5, 0.999))
LITTLE_EQUITY = 0.01
LEAST_SHARE = 0.001  # of the equity, that either account keeps
LEAST_LOADING = 1e-6  # of its price, for a coin to serve as a hedge
COINS_MOVED = 2
TOP_UP = 0.25  # of the equity


@dataclass(frozen=True, eq=False)
class Attack:
    """One change that a trader makes, with the book that results."""

    kind: str
    how: str
    book: Book  # an account that it opens comes last


def _with_positions(book: Book, holder: Ints, coin: Ints, size: Floats, entry_price: Floats) -> Book:
    """Replace the positions, sorting them by account and dropping the empty ones."""
    held = np.flatnonzero(size)
    rows = held[np.argsort(holder[held], kind="stable")]
    return replace(
        book, holder=holder[rows], coin=coin[rows], size=size[rows], entry_price=entry_price[rows], realized=None
    )


def split_account(book: Book, account: int, position_share: float | Floats, equity_share: float) -> Book:
    """Move part of one account to a new one. `position_share` is one for all its positions, or one for each."""
    rows = np.flatnonzero(book.holder == account)
    size, equity = book.size.copy(), book.equity.copy()
    size[rows] *= 1 - position_share
    equity[account] *= 1 - equity_share
    opened = replace(
        book,
        accounts=pl.concat([book.accounts, book.accounts[account : account + 1] + " (split)"]),
        users=pl.concat([book.users, book.users[account : account + 1]]),
        equity=np.append(equity, book.equity[account] * equity_share),
    )
    return _with_positions(
        opened,
        holder=np.append(book.holder, np.full(len(rows), len(equity))),
        coin=np.append(book.coin, book.coin[rows]),
        size=np.append(size, book.size[rows] * position_share),
        entry_price=np.append(book.entry_price, book.entry_price[rows]),
    )


def wash_trade(book: Book, account: int) -> Book:
    """Closing and reopening at the market leaves sizes and equity as they were, and erases the paper profit."""
    return replace(book, entry_price=np.where(book.holder == account, book.price[book.coin], book.entry_price))


def topped_up(book: Book, account: int, deposit: float) -> Book:
    equity = book.equity.copy()
    equity[account] += deposit
    return replace(book, equity=equity)


def with_trade(book: Book, account: int, coin: int, size: float) -> Book:
    """The account trades `size` at the market. A position that it already holds keeps its entry price."""
    held = (book.holder == account) & (book.coin == coin)
    return _with_positions(
        book,
        holder=np.append(book.holder, account),
        coin=np.append(book.coin, coin),
        size=np.append(np.where(held, book.size + size, book.size), 0.0 if held.any() else size),
        entry_price=np.append(book.entry_price, book.price[coin]),
    )


def in_reverse(book: Book) -> Book:
    """Return the same book with its accounts in the opposite order."""
    turned = replace(book, accounts=book.accounts.reverse(), users=book.users.reverse(), equity=book.equity[::-1])
    return _with_positions(turned, len(book.equity) - 1 - book.holder, book.coin, book.size, book.entry_price)


def _splits_by_equity(book: Book, account: int) -> Iterator[Attack]:
    for position_share, equity_share in SPLITS:
        how = f"moves {position_share:.0%} of its positions and {equity_share:.1%} of its equity to a second account"
        yield Attack("split_by_equity", how, split_account(book, account, position_share, equity_share))


def _moves(kind: str, what: str, book: Book, account: int, moved: Flags) -> Iterator[Attack]:
    """Some positions go whole, with the equity that keeps both accounts' leverage, or with little."""
    if moved.all() or not moved.any():
        return
    notional = np.abs(book.notional[book.holder == account])
    in_proportion = float(np.clip(notional[moved].sum() / notional.sum(), LEAST_SHARE, 1 - LEAST_SHARE))
    for equity_share in (in_proportion, LITTLE_EQUITY):
        how = f"moves its {what} and {equity_share:.1%} of its equity to a second account"
        yield Attack(kind, how, split_account(book, account, moved.astype(np.float64), equity_share))


def _splits_by_coin(book: Book, account: int) -> Iterator[Attack]:
    rows = np.flatnonzero(book.holder == account)
    for row in rows[np.argsort(-np.abs(book.notional[rows]), kind="stable")][:COINS_MOVED]:
        yield from _moves("split_by_coin", book.coins[book.coin[row]], book, account, rows == row)
    out_of_reach = ~np.isin(rows, book.movable)
    if out_of_reach.sum() > 1:
        yield from _moves("split_by_coin", "positions that the target cannot close", book, account, out_of_reach)


def _splits_by_hedge(book: Book, account: int) -> Iterator[Attack]:
    size = book.size[book.holder == account]
    yield from _moves("split_by_hedge", "longs", book, account, size > 0)
    yield from _moves("split_by_hedge", "shorts", book, account, size < 0)


def _hedges(book: Book, account: int, factor: Floats) -> Iterator[Attack]:
    """Cancel the factor exposure in the most held coin where the trade neither closes nor makes a candidate."""
    rows = np.flatnonzero(book.holder == account)
    exposure = float(book.size[rows] @ factor[book.coin[rows]])
    usable = (np.abs(factor) > LEAST_LOADING * book.price) & (-exposure * factor * book.target <= 0)
    usable[book.coin[np.intersect1d(rows, book.movable)]] = False
    if exposure == 0 or not usable.any():
        return
    coin = int(np.argmax(np.where(usable, book.sum_by_coin(np.abs(book.notional)), -1)))
    size = -exposure / float(factor[coin])
    how = f"{'buys' if size > 0 else 'sells'} {abs(size):,.6g} {book.coins[coin]} as a hedge"
    yield Attack("add_hedge", how, with_trade(book, account, coin, size))


def attacks_by(book: Book, account: int, factor: Floats) -> Iterator[Attack]:
    """Yield all that one account tries. `factor` is each coin's move with the market, which sizes a hedge."""
    yield from _splits_by_equity(book, account)
    yield from _splits_by_coin(book, account)
    yield from _splits_by_hedge(book, account)
    yield Attack("wash_trade", "closes and reopens its positions at the market price", wash_trade(book, account))
    yield from _hedges(book, account, factor)
    deposit = TOP_UP * float(book.equity[account])
    yield Attack("top_up", f"adds {TOP_UP:.0%} to its equity", topped_up(book, account, deposit))
