"""From tables to a checked Book."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from adlcli import limits
from adlcli.arrays import Flags, Floats, Ints, sum_by
from adlcli.book.model import Book
from adlcli.book.price_models import covariance_from, scenarios_from
from adlcli.errors import InputError, unknown_choice
from adlcli.tables.columns import lookalikes
from adlcli.tables.table import Table
from adlcli.text import counted, dollars, listed


def book_from_tables(tables: Mapping[str, Table]) -> Book:
    """`tables` has positions, and accounts and markets unless positions is a flat table with their columns."""
    positions = tables["positions"]
    if not len(positions):
        raise InputError(f"{positions.name} has no rows. A book needs at least one position.")
    holders, held_coins = positions.text("account"), positions.text("coin")
    positions.require_unique([holders, held_coins], "position")
    size = positions.signed_sizes()
    entry_price = positions.numbers("entry_price", required=False)
    positions.refuse((entry_price <= 0) & (size != 0), "entry_price", "must be above zero. Leave it empty if unknown.")

    markets = tables.get("markets", positions)
    coins, price, target, lot_size = _markets(markets, flat=markets is positions)
    coin = _lookup(positions, "coin", coins, markets.name)
    accounts = tables.get("accounts", positions)
    names, users, first = _account_names(accounts, flat=accounts is positions)
    holder = _lookup(positions, "account", names, accounts.name)
    notes = [
        f"{accounts.name}: {listed(group)} look alike, but are taken as separate accounts."
        for group in (lookalikes(names)[:5] if accounts is positions else ())
    ]
    if accounts.has("equity") or not accounts.has("margin"):
        equity = _per_key(accounts, "account", "equity", required=True)[first]
    else:
        profit = size * (price[coin] - positions.numbers("entry_price"))
        equity = _per_key(accounts, "account", "margin", required=True)[first] + sum_by(holder, profit, len(names))

    order = np.lexsort((coin, holder))
    order = order[size[order] != 0]
    if len(order) < len(size):
        notes.append(f"{positions.name}: skipped {counted(len(size) - len(order), 'position')} of size zero.")
    book = Book(
        accounts=names,
        users=users,
        equity=equity,
        holder=holder[order],
        coin=coin[order],
        size=size[order],
        entry_price=entry_price[order],
        coins=tuple(coins),
        price=price,
        target=np.nan_to_num(target) + 0.0,
        lot_size=lot_size,
        covariance=covariance_from(tables["covariance"], list(coins)) if "covariance" in tables else None,
        scenarios=scenarios_from(tables["scenarios"], list(coins)) if "scenarios" in tables else None,
        simulated=markets.has("simulated") and bool(markets.flags("simulated").any()),
    )
    if "realized" in tables:
        book = replace(book, realized=_realized(tables["realized"], book, accounts.name, markets.name))
    book = _solvent_only(book)
    if book.realized is not None and np.isnan(target).all():
        book = replace(book, target=book.sum_by_coin(book.realized))
        notes.append("The book gives no target, so the target is what its realized table closed.")
    read = [note for table in tables.values() for note in table.notes]
    return replace(book, notes=tuple(dict.fromkeys([*read, *notes, *book.notes])))


def _per_key(table: Table, key: str, column: str, required: bool, positive: bool = False) -> Floats:
    """A column that holds one value per key. A flat table may repeat it on every row, or give it once."""
    values = table.numbers(column, required=False, positive=positive)
    given = ~np.isnan(values)
    keys = table.text(key)
    if given.any():
        table.where(given).require_agreement([keys.filter(given)], column, values[given])
    first = table.first_of_each([keys])
    by_first = np.full(len(table), np.nan)
    by_first[first[given]] = values[given]
    if required:
        table.index(column)
        written = table.text(column, required=False).is_not_null().to_numpy()
        table.refuse(np.isnan(by_first[first]) | (written & ~given), column, "is not a finite number. Correct it.")
    return by_first[first]


def _markets(markets: Table, flat: bool) -> tuple[pl.Series, Floats, Floats, Floats]:
    coins = markets.text("coin")
    price = _per_key(markets, "coin", "price", required=True, positive=True)
    if not flat:
        markets.require_unique([coins], "coin")
    for one, other, *_ in lookalikes(coins) if flat else ():
        markets.refuse(
            coins == other, "coin", f"looks like '{one}'. Spell them alike, or list both in a markets table."
        )
    first = coins.is_first_distinct().to_numpy()
    limits.require_at_most(int(first.sum()), limits.COINS, f"{markets.name}: the number of coins", "Check the column.")
    if markets.has("target"):
        not_a_number = markets.text("target", required=False).str.to_lowercase() == "nan"
        markets.refuse(not_a_number, "target", "is not a finite number. Write 0, or leave the cell empty.")
    target = _per_key(markets, "coin", "target", required=False)
    lot_size = _per_key(markets, "coin", "lot_size", required=False, positive=True)
    return coins.filter(first), price[first], target[first], lot_size[first]


def _account_names(accounts: Table, flat: bool) -> tuple[pl.Series, pl.Series, Flags]:
    names = accounts.text("account")
    if not flat:
        accounts.require_unique([names], "account")
    first = names.is_first_distinct().to_numpy()
    users = accounts.text("owner", required=False).fill_null(names) if accounts.has("owner") else names
    return names.filter(first), users.filter(first), first


def _lookup(table: Table, column: str, names: pl.Series, listed_in: str) -> Ints:
    cells = table.text(column)
    index = cells.replace_strict(names, pl.int_range(len(names), eager=True), default=None, return_dtype=pl.Int64)
    for row in index.is_null().arg_true()[:1]:
        raise InputError(f"{unknown_choice(column, cells[row], names, table.place(row))} Or add it to {listed_in}.")
    return np.array(index.to_numpy(), dtype=np.int64)


def _realized(table: Table, book: Book, accounts_name: str, markets_name: str) -> Floats:
    realized = np.zeros(len(book.size))
    if not len(table) or not len(book.size):
        return realized
    table.require_unique([table.text("account"), table.text("coin")], "position")
    holder = _lookup(table, "account", book.accounts, accounts_name)
    key = holder * len(book.coins) + _lookup(table, "coin", pl.Series(book.coins), markets_name)
    held = book.holder * len(book.coins) + book.coin
    row = np.minimum(np.searchsorted(held, key), len(held) - 1)
    size = table.signed_sizes()
    position = np.where(held[row] == key, book.size[row], 0.0)
    table.refuse(size * position < 0, "size", "must have the sign of the position that it closed. Flip it.")
    table.refuse(np.abs(size) > np.abs(position) * (1 + 1e-9), "size", "is more than the account holds. Correct it.")
    closes = size != 0
    realized[row[closes]] = np.clip(size, -np.abs(position), np.abs(position))[closes]
    return realized


def _solvent_only(book: Book) -> Book:
    solvent = book.equity > 0
    if solvent.all():
        return book
    kept = solvent[book.holder]
    note = (
        f"Left out {counted(int((~solvent).sum()), 'account')} with no equity, "
        f"holding {dollars(np.abs(book.notional[~kept]).sum())}"
    )
    if book.realized is not None:
        lost = np.abs(book.realized * book.price[book.coin])[~kept]
        note += f", and {counted(np.count_nonzero(lost), 'realized fill')} of theirs worth {dollars(lost.sum())}"
    return replace(
        book,
        accounts=book.accounts.filter(solvent),
        users=book.users.filter(solvent),
        equity=book.equity[solvent],
        holder=(np.cumsum(solvent) - 1)[book.holder[kept]],
        coin=book.coin[kept],
        size=book.size[kept],
        entry_price=book.entry_price[kept],
        realized=None if book.realized is None else book.realized[kept],
        notes=(note + ".",),
    )
