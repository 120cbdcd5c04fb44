"""A book in memory, as arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Floats, Ints, offsets, sum_by
from adlcli.core.errors import InfeasibleError, InputError, unknown_choice
from adlcli.core.results import InNotebooks
from adlcli.core.text import counted

# A target this close to the capacity, relatively, is the capacity: sums of decimals carry float noise.
CAPACITY_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Simple returns, one row per scenario and one column per coin, with weights that sum to 1."""

    returns: Floats
    weights: Floats

    @classmethod
    def equally_likely(cls, returns: Floats) -> Scenarios:
        return cls(returns, np.full(len(returns), 1 / len(returns)))

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def by_coin(self) -> Floats:
        """One contiguous row per coin, as the kernels read it."""
        return np.array(self.returns.T, dtype=np.float64, order="C")


@dataclass(frozen=True, eq=False)
class BankruptAccounts:
    """The accounts of a book whose equity is at most zero. Each field is laid out as the book's of the same name."""

    accounts: pl.Series
    users: pl.Series
    equity: Floats
    holder: Ints  # an index into these accounts
    coin: Ints  # an index into the book's coins
    size: Floats
    entry_price: Floats

    @property
    def deficit(self) -> float:
        """The dollars that these accounts owe."""
        return abs(float(self.equity.sum()))


@dataclass(frozen=True, eq=False)
class Book(InNotebooks):
    """Solvent accounts and their positions. Sizes are positive for longs; NaN means unknown.

    Build one with `make_book` or `read_book`, which check it. An allocation is an array like `size`.
    """

    # Per account
    accounts: pl.Series
    users: pl.Series
    equity: Floats
    # Per position, ordered by account
    holder: Ints
    coin: Ints
    size: Floats
    entry_price: Floats
    # Per coin
    coins: tuple[str, ...]
    price: Floats
    target: Floats
    lot_size: Floats

    realized: Floats | None = None
    covariance: Floats | None = None
    scenarios: Scenarios | None = None
    simulated: bool = False
    notes: tuple[str, ...] = ()

    maintenance_margin: Floats | None = None  # per coin, as a share of notional; NaN where it is unknown
    bankrupt: BankruptAccounts | None = None  # kept aside, so that only a settlement sees them
    guessed_coins: tuple[str, ...] = ()  # whose volatility in `covariance` is the proxy's, for want of bars
    # A settlement sets these two on the book that it gives to a method.
    cap: Floats | None = None  # per position: the most that may be closed, unsigned, and no more than the position
    fill_price: Floats | None = None  # per coin: the price at which positions are closed, if that is not the mark

    def __post_init__(self) -> None:
        # Kernels are compiled per array type: a read-only or narrower array would compile them all again.
        for name, kind in (("equity", np.float64), ("size", np.float64), ("holder", np.int64), ("coin", np.int64)):
            object.__setattr__(self, name, np.require(getattr(self, name), kind, ["C", "W"]))

    @cached_property
    def notional(self) -> Floats:
        """Signed dollars per position."""
        return self.size * self.price[self.coin]

    @cached_property
    def position_start(self) -> Ints:
        return offsets(np.bincount(self.holder, minlength=len(self.equity)))

    @cached_property
    def gross_leverage(self) -> Floats:
        return self.sum_by_account(np.abs(self.notional)) / self.equity

    @property
    def target_notional(self) -> float:
        return float(np.abs(self.target * self.price).sum())

    @cached_property
    def closable(self) -> Floats:
        """The most that may be closed of each position, signed like `size`. Without caps it is `size` itself."""
        return self.size if self.cap is None else np.copysign(self.cap, self.size)

    @cached_property
    def fill_return(self) -> Floats:
        """Per coin, the simple return from the mark to the fill price. It is zero without fill prices."""
        return np.zeros(len(self.coins)) if self.fill_price is None else self.fill_price / self.price - 1

    def equity_after(self, closed: Floats) -> Floats:
        """Each account's equity once this allocation is closed at the fill prices."""
        if self.fill_price is None:
            return self.equity
        return self.equity + self.sum_by_account(closed * (self.fill_price - self.price)[self.coin])

    @cached_property
    def movable(self) -> Ints:
        """The positions on the side that their coin's target closes, but for those capped at zero."""
        return np.flatnonzero(self.closable * np.sign(self.target)[self.coin] > 0)

    @cached_property
    def candidates(self) -> dict[int, Ints]:
        """The movable positions of each coin that has a target, largest target notional first."""
        coin = self.coin[self.movable].astype(np.int16)
        grouped = self.movable[np.argsort(coin, kind="stable")]
        start = offsets(np.bincount(coin, minlength=len(self.coins)))
        dollars = np.abs(self.target * self.price)
        order = sorted(np.flatnonzero(self.target).tolist(), key=lambda index: (-dollars[index], self.coins[index]))
        return {index: grouped[start[index] : start[index + 1]] for index in order}

    @cached_property
    def capacity(self) -> Floats:
        """Unsigned size per coin that can be closed in the target's direction."""
        return sum_by(self.coin[self.movable], np.abs(self.closable[self.movable]), len(self.coins))

    def sum_by_account(self, per_position: Floats) -> Floats:
        return sum_by(self.holder, per_position, len(self.equity))

    def sum_by_coin(self, per_position: Floats) -> Floats:
        return sum_by(self.coin, per_position, len(self.coins))

    def coin_index(self, name: str) -> int:
        if name not in self.coins:
            raise unknown_choice("coin", name, self.coins)
        return self.coins.index(name)

    def with_targets(self, targets: Mapping[str, float]) -> Book:
        """The same book with these coins' targets replaced."""
        target = self.target.copy()
        for name, size in targets.items():
            if not np.isfinite(size):
                raise InputError(f"The target of {name} is {size}; give a finite size.")
            target[self.coin_index(name)] = size
        return replace(self, target=target)

    def repriced(self, prices: Mapping[str, float]) -> Book:
        """The book at these coins' new prices. Equity moves with them, and accounts without any are kept aside."""
        price = self.price.copy()
        for name, new in prices.items():
            if not 0 < new < np.inf:
                raise InputError(f"The new price of {name} is {new}; give a number above zero.")
            price[self.coin_index(name)] = new
        whole = with_bankrupt_restored(self)
        equity = whole.equity + whole.sum_by_account(whole.size * (price - self.price)[whole.coin])
        notes, fallen = self.notes, np.count_nonzero(equity[: len(self.equity)] <= 0)
        if fallen:
            notes += (f"At the new prices, {counted(fallen, 'account')} had no equity, and left the book.",)
        return with_bankrupt_aside(replace(whole, price=price, equity=equity, notes=notes))

    def require_feasible(self) -> None:
        wanted = np.abs(self.target)
        short = [
            f"{self.coins[coin]} needs {wanted[coin]:.12g} of {'longs' if self.target[coin] > 0 else 'shorts'} closed, "
            f"but solvent accounts hold {self.capacity[coin]:.12g}: {wanted[coin] - self.capacity[coin]:.10g} missing"
            for coin in np.flatnonzero(wanted > self.capacity * (1 + CAPACITY_TOLERANCE))
        ]
        if short:
            raise InfeasibleError(
                f"Infeasible target. {'; '.join(short)}. Lower it, or check its sign: negative closes shorts."
            )

    def allocation_table(self, closed: Floats) -> pl.DataFrame:
        """Account, coin, signed size and unsigned notional of every position that is reduced."""
        rows = np.flatnonzero(closed)
        return pl.DataFrame(
            {
                "account": self.accounts.gather(self.holder[rows]),
                "coin": pl.Series(self.coins, dtype=pl.String).gather(self.coin[rows]),
                "size": closed[rows],
                "notional": np.abs(closed[rows]) * self.price[self.coin[rows]],
            }
        )


def with_only(book: Book, *, accounts: Flags, notes: tuple[str, ...]) -> Book:
    """The book of the marked accounts alone, renumbered in the same order."""
    rows = np.flatnonzero(accounts[book.holder])
    return replace(
        book,
        accounts=book.accounts.filter(accounts),
        users=book.users.filter(accounts),
        equity=book.equity[accounts],
        holder=(np.cumsum(accounts) - 1)[book.holder[rows]],
        coin=book.coin[rows],
        size=book.size[rows],
        entry_price=book.entry_price[rows],
        realized=None if book.realized is None else book.realized[rows],
        cap=None if book.cap is None else book.cap[rows],
        notes=notes,
    )


def with_bankrupt_aside(book: Book) -> Book:
    """Move every account whose equity is at most zero to `bankrupt`, beside those that are there already."""
    if (book.equity > 0).all():
        return book
    book = with_bankrupt_restored(book)
    solvent = book.equity > 0
    owing = with_only(book, accounts=~solvent, notes=())
    bankrupt = BankruptAccounts(**{field.name: getattr(owing, field.name) for field in fields(BankruptAccounts)})
    return replace(with_only(book, accounts=solvent, notes=book.notes), bankrupt=bankrupt)


def with_bankrupt_restored(book: Book) -> Book:
    """Put the bankrupt accounts after the solvent ones, to write or change them all. No method may see the result."""
    aside = book.bankrupt
    if aside is None:
        return book
    nothing = np.zeros(len(aside.size))
    return replace(
        book,
        accounts=pl.concat([book.accounts, aside.accounts], rechunk=True),
        users=pl.concat([book.users, aside.users], rechunk=True),
        equity=np.concatenate([book.equity, aside.equity]),
        holder=np.concatenate([book.holder, aside.holder + len(book.equity)]),
        coin=np.concatenate([book.coin, aside.coin]),
        size=np.concatenate([book.size, aside.size]),
        entry_price=np.concatenate([book.entry_price, aside.entry_price]),
        realized=None if book.realized is None else np.concatenate([book.realized, nothing]),
        cap=None if book.cap is None else np.concatenate([book.cap, nothing]),
        bankrupt=None,
    )


def restated_at_fill_prices(book: Book, scenarios: Scenarios) -> tuple[Book, Scenarios]:
    """A book whose marks are the fill prices, and the returns from those. Its equity may be negative.

    Every allocation leaves the same shortfalls in both, so the ordinary problem on this one counts the fills' cost.
    """
    if book.fill_price is None:
        return book, scenarios
    restated = replace(book, price=book.fill_price, equity=book.equity_after(book.size), fill_price=None)
    returns = (scenarios.returns - book.fill_return) / (1 + book.fill_return)
    return restated, Scenarios(returns, scenarios.weights)
