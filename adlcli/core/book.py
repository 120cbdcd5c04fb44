"""A book in memory: accounts, their positions and the markets, as arrays."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Floats, Ints, offsets, sum_by
from adlcli.core.book_changes import positions_in, with_changes
from adlcli.core.errors import InfeasibleError, InputError, unknown_choice
from adlcli.core.notebook import InNotebooks
from adlcli.core.text import counted

# A target this close to the capacity, relatively, is the capacity: sums of decimals carry float noise.
CAPACITY_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Possible price moves over the horizon, with their probabilities.

    Args:
        returns: Simple returns, with one row per scenario and one column per coin of the book. 0.1 is a rise of 10%.
        weights: Each scenario's probability. They sum to 1.

    Example:
        >>> import adlcli
        >>> import numpy as np
        >>> adlcli.Scenarios.equally_likely(np.array([[0.1], [-0.1]])).weights.tolist()
        [0.5, 0.5]
    """

    returns: Floats
    weights: Floats

    @classmethod
    def equally_likely(cls, returns: Floats) -> Scenarios:
        """Give every row of `returns` the same probability."""
        return cls(returns, np.full(len(returns), 1 / len(returns)))

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def by_coin(self) -> Floats:
        """The returns with one contiguous row per coin, as the kernels read them."""
        return np.array(self.returns.T, dtype=np.float64, order="C")


@dataclass(frozen=True, eq=False)
class BankruptAccounts:
    """The accounts of a book whose equity is at most zero. `settle` closes them out; all else leaves them aside.

    Args:
        accounts: Each account's name.
        users: Each account's owner.
        equity: Dollars per account, zero or less.
        holder: Each position's account, as an index into these accounts.
        coin: Each position's coin, as an index into the book's coins.
        size: Each position in units of its coin, positive for a long.
        entry_price: Dollars per unit for each position, or NaN where it is unknown.

    Example:
        >>> import adlcli
        >>> bankrupt = adlcli.read_book("example:four-shorts").repriced({"BTC": 80_000}).bankrupt
        >>> bankrupt.accounts.to_list(), round(bankrupt.deficit)
        (['2', '3', '4'], 46300)
    """

    accounts: pl.Series
    users: pl.Series
    equity: Floats
    holder: Ints
    coin: Ints
    size: Floats
    entry_price: Floats

    @property
    def deficit(self) -> float:
        """The dollars that these accounts owe."""
        return abs(float(self.equity.sum()))


class BankruptNote(str):
    """A note that says that accounts were set aside. It is dropped when they are restored, and so never goes stale."""

    __slots__ = ()


@dataclass(frozen=True, eq=False)
class Book(InNotebooks):
    """Solvent accounts, their positions, and the markets that those are in.

    Build one with `make_book` or `read_book`, which check it. A book never changes: its methods return new ones.
    Positions are ordered by account, and an allocation is an array like `size`.

    Args:
        accounts: Each account's name.
        users: Each account's owner, who may have several.
        equity: Dollars per account at `price`, above zero.
        holder: Each position's account, as an index into `accounts`.
        coin: Each position's coin, as an index into `coins`.
        size: Each position in units of its coin, positive for a long.
        entry_price: Dollars per unit for each position, or NaN where it is unknown.
        coins: Each coin's name.
        price: Each coin's mark, in dollars per unit.
        target: The size to close in each coin. A negative one closes shorts.
        lot_size: The smallest size that can be traded in each coin, or NaN where any size can.
        realized: The allocation that the exchange made, if it is known.
        covariance: Of the coins' log returns over a year.
        scenarios: Price moves to solve on, in place of draws from the covariance.
        simulated: Whether the accounts are invented.
        notes: What was dropped, repaired or assumed in making the book.
        maintenance_margin: Each coin's margin as a share of notional, or NaN where it is unknown.
        bankrupt: The accounts without equity, which are kept aside for `settle`.
        guessed_coins: The coins whose volatility in `covariance` is the proxy's, for want of bars.
        cap: The most that may be closed of each position, unsigned. Only a settlement sets it.
        fill_price: The dollars per unit at which each coin is closed, if not at the mark. Only a settlement sets it.

    Example:
        >>> import adlcli
        >>> book = adlcli.read_book("example:btc-eth")
        >>> book.coins, len(book.accounts), book.target_notional
        (('BTC', 'ETH'), 4, 670000.0)
    """

    accounts: pl.Series
    users: pl.Series
    equity: Floats

    holder: Ints
    coin: Ints
    size: Floats
    entry_price: Floats

    coins: tuple[str, ...]
    price: Floats
    target: Floats
    lot_size: Floats

    realized: Floats | None = None
    covariance: Floats | None = None
    scenarios: Scenarios | None = None
    simulated: bool = False
    notes: tuple[str, ...] = ()
    maintenance_margin: Floats | None = None
    bankrupt: BankruptAccounts | None = None
    guessed_coins: tuple[str, ...] = ()
    cap: Floats | None = None
    fill_price: Floats | None = None

    def __post_init__(self) -> None:
        # Kernels are compiled per array type: a read-only or narrower array would compile them all again.
        for name, kind in (("equity", np.float64), ("size", np.float64), ("holder", np.int64), ("coin", np.int64)):
            object.__setattr__(self, name, np.require(getattr(self, name), kind, ["C", "W"]))

    @cached_property
    def notional(self) -> Floats:
        """Each position in dollars at the mark, signed like its size."""
        return self.size * self.price[self.coin]

    @cached_property
    def position_start(self) -> Ints:
        """The row at which each account's positions start, followed by the number of positions."""
        return offsets(np.bincount(self.holder, minlength=len(self.equity)))

    @cached_property
    def gross_leverage(self) -> Floats:
        """Each account's unsigned notional over its equity."""
        return self.sum_by_account(np.abs(self.notional)) / self.equity

    @property
    def target_notional(self) -> float:
        """The dollars to close, over all coins."""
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
        """Work out each account's equity, in dollars, once this allocation is closed at the fill prices."""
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
        """The unsigned size per coin that can be closed in the target's direction."""
        return sum_by(self.coin[self.movable], np.abs(self.closable[self.movable]), len(self.coins))

    def sum_by_account(self, per_position: Floats) -> Floats:
        """Add up an array like `size` within each account."""
        return sum_by(self.holder, per_position, len(self.equity))

    def sum_by_coin(self, per_position: Floats) -> Floats:
        """Add up an array like `size` within each coin."""
        return sum_by(self.coin, per_position, len(self.coins))

    def coin_index(self, name: str) -> int:
        """Find a coin's place in `coins`. The error for an unknown name suggests the nearest."""
        if name not in self.coins:
            raise unknown_choice("coin", name, self.coins)
        return self.coins.index(name)

    def with_targets(self, targets: Mapping[str, float]) -> Book:
        """Replace some coins' targets.

        Args:
            targets: The size to close, by coin. A negative one closes shorts.

        Returns:
            A book with these targets, and with its own in the other coins.

        Example:
            >>> import adlcli
            >>> adlcli.read_book("example:btc-eth").with_targets({"ETH": 50}).target.tolist()
            [-10.0, 50.0]
        """
        target = self.target.copy()
        for name, size in targets.items():
            if not np.isfinite(size):
                raise InputError(f"The target of {name} is {size}; give a finite size.")
            target[self.coin_index(name)] = size
        return replace(self, target=target)

    def repriced(self, prices: Mapping[str, float]) -> Book:
        """Move some coins' marks, and every account's equity by its size times the change.

        Args:
            prices: The new marks by coin, in dollars per unit.

        Returns:
            The book at those prices. Accounts left without equity are in `bankrupt`, and return if they regain some.

        Example:
            >>> import adlcli
            >>> risen = adlcli.read_book("example:four-shorts").repriced({"BTC": 80_000})
            >>> len(risen.accounts), len(risen.repriced({"BTC": 67_000}).accounts)
            (1, 4)
        """
        return self.updated(prices=prices)

    def updated(
        self,
        *,
        prices: Mapping[str, float] | None = None,
        positions: Iterable[Mapping[str, Any]] | pl.DataFrame = (),
        equity: Mapping[str, float] | None = None,
    ) -> Book:
        """Apply one block's changes, in the order of the arguments, as `serve` does.

        Args:
            prices: The new marks by coin, in dollars per unit. Equity moves with them.
            positions: Rows of `account`, `coin` and `size`, which is the new size; 0 removes the position. A row may
                give an `entry_price`. Without one, a position keeps its own unless it changes sides.
            equity: Dollars by account. A new account needs one. An account with 0 and no position is removed.

        Returns:
            The changed book. Accounts without equity are in `bankrupt`.

        Example:
            >>> import adlcli
            >>> book = adlcli.read_book("example:btc-eth")
            >>> book = book.updated(positions=[{"account": "new", "coin": "ETH", "size": -5}], equity={"new": 900})
            >>> book.accounts[-1], float(book.notional[-1])
            ('new', -9500.0)
        """
        rows = positions_in(positions)
        whole = with_changes(with_bankrupt_restored(self), prices=prices, positions=rows, equity=equity)
        book = with_bankrupt_aside(whole)
        if book.bankrupt is None:
            return book
        when = "After the changes" if prices is None else "At the new prices"
        note = f"{when}, {counted(len(book.bankrupt.equity), 'account')} had no equity, and left the book."
        return replace(book, notes=(*book.notes, BankruptNote(note)))

    def require_feasible(self) -> None:
        """Raise `InfeasibleError` if any coin's target is more than its capacity."""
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
        """List the positions that an allocation reduces.

        Args:
            closed: The size closed of each position, signed like `size`.

        Returns:
            A row per such position: `account`, `coin`, the signed `size` closed, and its unsigned `notional`.

        Example:
            >>> import adlcli
            >>> book = adlcli.read_book("example:four-shorts")
            >>> book.allocation_table(book.size / 2).row(0)
            ('1', 'BTC', -4.0, 268000.0)
        """
        rows = np.flatnonzero(closed != 0)  # several times as fast as on the floats
        return pl.DataFrame(
            {
                "account": self.accounts[self.holder[rows]],
                "coin": pl.Series(self.coins, dtype=pl.String)[self.coin[rows]],
                "size": closed[rows],
                "notional": np.abs(closed[rows]) * self.price[self.coin[rows]],
            }
        )


def with_only(book: Book, *, accounts: Flags, notes: tuple[str, ...]) -> Book:
    """Keep the marked accounts alone, renumbered in the same order."""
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
    notes, book = book.notes, with_bankrupt_restored(book)
    solvent = book.equity > 0
    owing = with_only(book, accounts=~solvent, notes=())
    bankrupt = BankruptAccounts(**{field.name: getattr(owing, field.name) for field in fields(BankruptAccounts)})
    return replace(with_only(book, accounts=solvent, notes=notes), bankrupt=bankrupt)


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
        notes=tuple(note for note in book.notes if not isinstance(note, BankruptNote)),
    )
