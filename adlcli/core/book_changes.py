"""Applying new prices, positions and equity to a book whose bankrupt accounts are not aside."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import msgspec
import numpy as np
import polars as pl

from adlcli.core.arrays import Floats, Ints
from adlcli.core.errors import InputError, unknown_choice
from adlcli.core.limits import LARGEST_AMOUNT, SMALLEST_AMOUNT

if TYPE_CHECKING:
    from adlcli.core.book import Book

AMOUNTS = "between 1e-30 and 1e30 in magnitude"

Name = Annotated[str, msgspec.Meta(max_length=1_000)]  # so that looking for the nearest to a wrong one ends soon


class Position(msgspec.Struct, forbid_unknown_fields=True):
    """An account's new size in a coin."""

    account: Name
    coin: Name
    size: float
    entry_price: float | None = None


class _NewPositions(NamedTuple):
    accounts: list[str]
    coin: Ints
    size: Floats
    entry_price: Floats  # NaN where the row gives none


def _are_amounts(values: Any) -> Any:
    return (values == 0) | ((abs(values) >= SMALLEST_AMOUNT) & (abs(values) <= LARGEST_AMOUNT))


def is_amount(value: Any) -> bool:
    """Tell whether a value is a number that a book can hold. NaN and True are not."""
    if isinstance(value, bool | str | bytes):
        return False
    try:
        return bool(_are_amounts(float(value)))
    except (TypeError, ValueError, OverflowError):
        return False


def is_price(value: Any) -> bool:
    return is_amount(value) and float(value) > 0


def positions_in(rows: Iterable[Mapping[str, Any]] | pl.DataFrame) -> list[Position]:
    """Check the keys and the types of a caller's rows."""
    positions = []
    for number, row in enumerate(rows.iter_rows(named=True) if isinstance(rows, pl.DataFrame) else rows):
        try:
            plain = {key: value.item() if isinstance(value, np.generic) else value for key, value in dict(row).items()}
            positions.append(msgspec.convert(plain, Position))
        except (TypeError, ValueError, msgspec.ValidationError) as error:
            raise InputError(f"positions[{number}]: {error}. Give a mapping of account, coin and size.") from None
    return positions


def with_changes(
    book: Book,
    *,
    prices: Mapping[str, float] | None = None,
    positions: Sequence[Position] = (),
    equity: Mapping[str, float] | None = None,
) -> Book:
    """Apply the changes that `Book.updated` describes, and leave accounts in place whatever their equity becomes."""
    if prices is not None:
        book = _at_prices(book, prices)
    new = _checked_positions(book, positions)
    equity = {} if equity is None else _checked_equity(equity)
    if not positions and not equity:
        return book
    index = _account_indices(book, [*new.accounts, *equity])
    opened = [name for name in equity if name not in index]
    index |= {name: len(book.equity) + place for place, name in enumerate(opened)}
    unknown = [name for name in new.accounts if name not in index]
    if unknown:
        error = unknown_choice("account", unknown[0], book.accounts, "positions")
        raise InputError(f"{error} To open a new account, give its equity too.")
    book = _with_equity(book, opened, {index[name]: amount for name, amount in equity.items()})
    if positions:
        book = _with_positions(book, np.array([index[name] for name in new.accounts]), new)
    return _without_emptied_accounts(book, np.array(list(index.values())))


def _at_prices(book: Book, prices: Mapping[str, float]) -> Book:
    price = book.price.copy()
    for name, mark in prices.items():
        if not is_price(mark):
            raise InputError(f"The new price of {name} is {mark}; give a number above zero, {AMOUNTS}.")
        price[book.coin_index(name)] = mark
    profit = book.sum_by_account(book.size * (price - book.price)[book.coin])
    return replace(book, price=price, equity=book.equity + profit)


def _checked_positions(book: Book, rows: Sequence[Position]) -> _NewPositions:
    coin_index = {name: index for index, name in enumerate(book.coins)}
    new = _NewPositions(
        accounts=[row.account for row in rows],
        coin=np.array([coin_index.get(row.coin, -1) for row in rows], dtype=np.int64),
        size=np.array([row.size for row in rows], dtype=np.float64),
        entry_price=np.array([row.entry_price for row in rows], dtype=np.float64),
    )
    if (new.coin < 0).any():
        number = int(new.coin.argmin())
        raise unknown_choice("coin", rows[number].coin, book.coins, f"positions[{number}]")
    faults = {
        f"give a size {AMOUNTS}, or 0 to remove the position": ~_are_amounts(new.size),
        f"give an entry price above zero, {AMOUNTS}, or leave it out": (
            (new.entry_price < SMALLEST_AMOUNT) | (new.entry_price > LARGEST_AMOUNT)
        ),
    }
    for fix, wrong in faults.items():
        if wrong.any():
            raise InputError(f"positions[{wrong.argmax()}]: {fix}.")
    times_given = Counter((row.account, row.coin) for row in rows)
    if len(times_given) < len(rows):
        ((account, coin), times), *_ = times_given.most_common(1)
        raise InputError(f"positions: {account}'s {coin} is given {times} times. Give its last size alone.")
    return new


def _checked_equity(equity: Mapping[str, float]) -> dict[str, float]:
    for name, amount in equity.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"equity: {name!r} is no name for an account. Give it as text that is not blank.")
        if not is_amount(amount):
            raise InputError(f"The equity of {name} is {amount!r}; give 0, or dollars {AMOUNTS}.")
    return dict(equity)


def _account_indices(book: Book, names: list[str]) -> dict[str, int]:
    """Find those of the names that the book has. The few are hashed, and the book's many are only scanned."""
    found = book.accounts.is_in(pl.Series(names, dtype=pl.String).implode()).arg_true()
    return dict(zip(book.accounts[found].to_list(), found.to_list(), strict=True))


def _with_equity(book: Book, opened: list[str], equity_by_index: Mapping[int, float]) -> Book:
    equity = np.concatenate([book.equity, np.zeros(len(opened))])
    equity[list(equity_by_index)] = list(equity_by_index.values())
    if not opened:
        return replace(book, equity=equity)
    names = pl.Series(opened, dtype=pl.String)
    accounts, users = (pl.concat([column, names], rechunk=True) for column in (book.accounts, book.users))
    return replace(book, accounts=accounts, users=users, equity=equity)


def _with_positions(book: Book, holder: Ints, new: _NewPositions) -> Book:
    """Merge the rows into the book's, which end up ordered by account and then by coin."""
    coins = len(book.coins)
    held, changed = book.holder * coins + book.coin, holder * coins + new.coin
    columns = {name: getattr(book, name) for name in ("holder", "coin", "size", "entry_price")}
    if (held[1:] < held[:-1]).any():
        order = np.argsort(held)
        held, columns = held[order], {name: column[order] for name, column in columns.items()}

    place = np.searchsorted(held, changed)
    exists = place < len(held)
    exists[exists] = held[place[exists]] == changed[exists]

    keeps_entry = exists & np.isnan(new.entry_price)
    keeps_entry[keeps_entry] = columns["size"][place[keeps_entry]] * new.size[keeps_entry] > 0
    entry_price = new.entry_price.copy()
    entry_price[keeps_entry] = columns["entry_price"][place[keeps_entry]]

    # Every old row that is named goes, and every new row that has a size comes in at its place.
    removed = np.sort(place[exists])
    added = np.flatnonzero(new.size)
    added = added[np.argsort(changed[added])]
    lands_at = place[added] - np.searchsorted(removed, place[added]) + np.arange(len(added))
    stays, is_old = np.ones(len(held), bool), np.ones(len(held) - len(removed) + len(added), bool)
    stays[removed], is_old[lands_at] = False, False
    merged: dict[str, Any] = {}
    for name, values in {"holder": holder, "coin": new.coin, "size": new.size, "entry_price": entry_price}.items():
        merged[name] = np.empty(len(is_old), values.dtype)
        merged[name][is_old] = columns[name][stays]
        merged[name][lands_at] = values[added]
    return replace(book, **merged, realized=None, cap=None)


def _without_emptied_accounts(book: Book, touched: Ints) -> Book:
    """Remove the touched accounts that have neither a position nor equity, or a long-lived book would only grow."""
    penniless = touched[book.equity[touched] == 0]
    emptied = penniless[np.searchsorted(book.holder, penniless) == np.searchsorted(book.holder, penniless, "right")]
    if not len(emptied):
        return book
    kept = np.ones(len(book.equity), bool)
    kept[emptied] = False
    return replace(
        book,
        accounts=book.accounts.filter(kept),
        users=book.users.filter(kept),
        equity=book.equity[kept],
        holder=(np.cumsum(kept) - 1)[book.holder],
    )
