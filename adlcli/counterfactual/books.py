"""The accounts that a method's own earlier choices left, as a book."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Floats, Ints, sum_by
from adlcli.core.book import CAPACITY_TOLERANCE, Book
from adlcli.counterfactual.differences import Differences
from adlcli.counterfactual.real import RealWave

CASH_NOISE = 1e-6  # The exchange counts in millionths of a dollar.
EQUITY_DECIMALS = 8  # The real book's equities are rounded to as many.
LOT_NOISE, LOT_NOISE_SHARE = 1e-9, 1e-13  # A count of lots this near a whole number is that number.


@dataclass(frozen=True, eq=False)
class SlottedBook:
    """A book, and the exchange's slot of each of its positions."""

    book: Book
    slot: Ints


@dataclass(frozen=True, eq=False)
class _Positions:
    """The cross positions by user, then the isolated ones. Each has the figures of its account."""

    slot: Ints
    size: Floats
    entry: Floats
    equity: Floats
    real_equity: Floats
    closed_out: Flags


def _cross_equity(real: RealWave, differences: Differences) -> Floats:
    slots, slot, columns = real.exchange.slots, differences.followed.slot, differences.columns
    own = np.where(slots.isolated[slot], 0.0, _equity_differences(real, differences))
    return real.cross_equity + sum_by(slots.user[slot], own + columns.freed, len(real.cross_equity))


def _equity_differences(real: RealWave, differences: Differences) -> Floats:
    price = real.built.price[real.exchange.slots.coin[differences.followed.slot]]
    return differences.columns.cash + differences.columns.size * price


def _positions(real: RealWave, differences: Differences) -> _Positions:
    slots, followed, columns = real.exchange.slots, differences.followed, differences.columns
    only_here = followed.slot[(columns.size != 0) & (slots.size[followed.slot] == 0)]
    slot = np.sort(np.concatenate([real.held, only_here]), kind="stable")
    slot = slot[real.built.coin_kept[slots.coin[slot]]]
    slot = slot[np.argsort(slots.isolated[slot], kind="stable")]
    user, isolated = slots.user[slot], slots.isolated[slot]

    size, entry, own_equity = slots.size[slot], slots.entry[slot], real.isolated_equity(slot)
    real_equity = np.where(isolated, own_equity, real.cross_equity[user])
    changed = np.flatnonzero(followed.place_of[slot] >= 0)
    place = followed.place_of[slot[changed]]
    size[changed] = differences.sizes(real, place)
    entry[changed] = np.where(columns.own_entry[place], columns.entry[place], entry[changed])
    own_equity[changed] += _equity_differences(real, differences)[place]
    equity = np.where(isolated, own_equity, _cross_equity(real, differences)[user])
    is_open = size != 0
    return _Positions(
        slot=slot[is_open],
        size=size[is_open],
        entry=entry[is_open],
        equity=np.round(equity[is_open], EQUITY_DECIMALS),
        real_equity=np.round(real_equity[is_open], EQUITY_DECIMALS),
        closed_out=real.built.closed_out[slot[is_open]],
    )


def _book(real: RealWave, positions: _Positions, chosen: Flags, listed: Ints) -> SlottedBook:
    """Make a book of the chosen positions. It lists the coins that they hold, and those in `listed`."""
    slots, slot, real_book = real.exchange.slots, positions.slot[chosen], real.built.book
    user, isolated = slots.user[slot], slots.isolated[slot]
    starts_account = isolated | (np.diff(user, prepend=-1) != 0)
    first = np.flatnonzero(starts_account)
    is_listed = np.bincount(np.concatenate([slots.coin[slot], listed]), minlength=len(real.target)) > 0
    users, cross_count = real.exchange.user_names.gather(user[first]), len(first) - int(isolated.sum())
    isolated_names = users[cross_count:] + ":" + real.exchange.coin_names.gather(slots.coin[slot[isolated]])
    lot_size = np.full(len(real.target), np.nan)
    lot_size[real.book_coins] = real_book.lot_size
    book = Book(
        accounts=pl.concat([users[:cross_count], isolated_names]),
        users=users,
        equity=positions.equity[chosen][first],
        holder=np.cumsum(starts_account) - 1,
        coin=(np.cumsum(is_listed) - 1)[slots.coin[slot]],
        size=positions.size[chosen],
        entry_price=positions.entry[chosen],
        coins=tuple(real.exchange.coin_names.filter(is_listed)),
        price=real.built.price[is_listed],
        target=real.target[is_listed],
        lot_size=lot_size[is_listed],
        simulated=real_book.simulated,
    )
    return SlottedBook(book, slot)


def book_at_wave(real: RealWave, differences: Differences) -> SlottedBook:
    """Return the solvent accounts of a policy path, with as much of the real target as they can meet."""
    if not differences.exist:
        return SlottedBook(real.built.book, real.built.slot)
    positions = _positions(real, differences)
    slotted = _book(real, positions, (positions.equity > 0) & ~positions.closed_out, real.book_coins)
    return SlottedBook(within_capacity(slotted.book), slotted.slot)


def within_capacity(book: Book) -> Book:
    """Cut each target to what the book can close.

    Reducing by a share leaves parts of lots. Where whole lots fall short of the target, those parts may close too.
    """
    wanted, coin = np.abs(book.target), book.coin[book.movable]
    lots = np.abs(book.size[book.movable]) / book.lot_size[coin]
    whole_lots = sum_by(coin, np.floor(lots + LOT_NOISE_SHARE * lots + LOT_NOISE), len(wanted))
    short = wanted > book.capacity * (1 + CAPACITY_TOLERANCE)
    return replace(
        book,
        target=np.where(short, np.sign(book.target) * book.capacity, book.target),
        lot_size=np.where(short | (whole_lots < np.round(wanted / book.lot_size)), np.nan, book.lot_size),
    )


@dataclass(frozen=True, eq=False)
class FinalState:
    """What a method leaves after the last wave. Unlike other books, this one holds accounts without equity too."""

    book: Book
    flat_debts: Floats  # the debts of the accounts that hold nothing
    unscored_debts: Floats  # the debts of the accounts that the real history has already lost


def final_state(real: RealWave, differences: Differences, slot: Ints, closed: Floats, listed: Ints) -> FinalState:
    """Return the accounts to score: the same for every method, and all but those that the real history has lost.

    `closed` holds the last wave's closes, which are not yet in `differences`. As in `evaluate`, they leave each
    equity as it was.
    """
    positions, slots = _positions(real, differences), real.exchange.slots
    really_cross = real.held[~slots.isolated[real.held]]
    really_holds = np.bincount(slots.user[really_cross], minlength=len(real.cross_equity)) > 0
    is_held = np.where(
        slots.isolated[positions.slot], slots.size[positions.slot] != 0, really_holds[slots.user[positions.slot]]
    )
    lost = positions.closed_out | np.where(is_held, positions.real_equity <= 0, positions.real_equity < -CASH_NOISE)
    slotted = _book(real, positions, ~lost, listed)
    left = slotted.book.size - sum_by(slot, closed, len(slots.size))[slotted.slot]

    isolated, users = slots.isolated[positions.slot], real.exchange.users
    holders, known = slots.user[positions.slot[~isolated]], users.known | users.by_margin
    cross_lost = known & ((real.cross_equity < -CASH_NOISE) | real.cross_closed_out)
    cross_lost[holders] = True
    cross_lost[holders[~lost[~isolated]]] = False
    flat = known & ~cross_lost
    flat[holders] = False
    cross_equity = np.round(_cross_equity(real, differences), EQUITY_DECIMALS)
    return FinalState(
        book=replace(slotted.book, size=left, target=np.zeros(len(slotted.book.coins))),
        flat_debts=_debts(cross_equity[flat]),
        unscored_debts=_debts(np.concatenate([cross_equity[cross_lost], positions.equity[isolated & lost]])),
    )


def _debts(equity: Floats) -> Floats:
    return -equity[equity < -CASH_NOISE]
