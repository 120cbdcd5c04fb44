"""From tables to a checked Book."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from adlcli.core import limits
from adlcli.core.arrays import Floats, Ints, sum_by
from adlcli.core.book import BankruptNote, Book, with_bankrupt_aside
from adlcli.core.errors import InputError, unknown_choice
from adlcli.core.text import counted, dollars, listed
from adlcli.readers.book import rows as reading
from adlcli.readers.book.equity import AccountRows, margin_units, one_per_key
from adlcli.readers.book.plausibility import doubts_about_units, refuse_totals
from adlcli.readers.book.price_models import covariance_from, guessed_coins_from, scenarios_from
from adlcli.readers.book.raw_replies import refuse_contradicting_replies
from adlcli.readers.book.recognition import note_closed, recognised
from adlcli.readers.book.rows import Rows
from adlcli.readers.book.sides import side_column, stated_signs
from adlcli.readers.book.unmapped_columns import account_for_unread_columns
from adlcli.readers.book.venues.venue import Venue
from adlcli.readers.book.verification import verify
from adlcli.readers.book.verification.liquidation import HIGHEST_MAINTENANCE_RATE
from adlcli.tables.columns import lookalikes
from adlcli.tables.table import Table
from adlcli.tables.words import MARGIN_MODE_COLUMNS

MARKS_APART = 0.01  # Replies may be a few moments apart, and marks may be worked out from rounded values.
_SAME_PRICE = 1e-9


@dataclass(frozen=True)
class Markets:
    table: Table
    coins: pl.Series
    of_row: Ints  # the coin of each row of `table`

    def column(self, name: str, positive: bool = False) -> Floats:
        values = self.table.numbers(name, required=False, positive=positive)
        fix = f"A coin has one {name}: give it in a markets table."
        return one_per_key(self.table, "coin", name, values, self.of_row, len(self.coins), fix)


def book_from_tables(tables: Mapping[str, Table]) -> tuple[Book, str]:
    """Build and verify a book. Return it with a sentence on how much of it could be checked.

    `tables` has positions, and also accounts and markets unless positions is a flat table with their columns.
    """
    tables, venue = recognised(dict(tables))
    positions = tables["positions"]
    markets = _markets(tables.get("markets", positions), is_flat="markets" not in tables)
    accounts = _accounts(tables.get("accounts", positions), is_flat="accounts" not in tables)
    rows, price = _rows(positions, accounts, markets, venue)
    _refuse_repeats(rows)
    refuse_totals(rows, accounts.names)
    if venue:
        refuse_contradicting_replies(positions, rows.size)
    verified = verify(rows, margin_units(rows, accounts))
    units = verified.units
    repricing = np.nan_to_num(rows.size * (price[rows.coin] - rows.mark))
    held, size = _netted(rows, units.of_row)
    target = _targets(markets)
    coins = markets.coins.to_list()
    book = Book(
        accounts=units.names,
        users=units.users,
        equity=units.equity + sum_by(units.of_row, repricing, len(units.equity)),
        holder=units.of_row[held],
        coin=rows.coin[held],
        size=size,
        entry_price=rows.entry_price[held],
        coins=tuple(coins),
        price=price,
        target=np.nan_to_num(target) + 0.0,
        lot_size=markets.column("lot_size", positive=True),
        maintenance_margin=_maintenance_rates(markets, is_flat="markets" not in tables, venue=venue),
        covariance=covariance_from(tables["covariance"], coins) if "covariance" in tables else None,
        guessed_coins=guessed_coins_from(tables["covariance"], coins) if "covariance" in tables else (),
        scenarios=scenarios_from(tables["scenarios"], coins, price) if "scenarios" in tables else None,
        simulated=markets.table.has("simulated") and bool(markets.table.flags("simulated").any()),
    )
    if "realized" in tables:
        book = replace(book, realized=_realized(tables["realized"], book, accounts.table.name, markets.table.name))
    account_for_unread_columns(tables, rows, verified.is_size_confirmed)
    book = _solvent_only(book)
    positions.notes.extend(doubts_about_units(book, positions.name))
    if book.realized is not None and np.isnan(target).all():
        book = replace(book, target=book.sum_by_coin(book.realized))
        positions.notes.append("The book gives no target, so the target is what its realized table closed.")
    read = [note for table in tables.values() for note in table.notes]
    return replace(book, notes=tuple(dict.fromkeys([*read, *book.notes]))), verified.summary


def _distinct(table: Table, column: str, is_flat: bool) -> tuple[Ints, Ints]:
    """Return the first row of each name, and each row's name as an index into those."""
    names = table.text(column)
    run = names.rle_id().to_numpy().astype(np.int64)
    starts = np.flatnonzero(np.diff(run, prepend=-1))
    is_grouped = np.diff(np.sort(names.gather(starts).hash().to_numpy())).all()  # Most files are, which is quicker.
    if not is_flat and not (is_grouped and len(starts) == len(names)):
        table.require_unique([names], column, f"List each {column} once.")
    if is_grouped:
        return starts, run
    first = names.arg_unique().sort()
    return first.to_numpy().astype(np.int64), _lookup(table, column, names.gather(first), table.name)


def _markets(table: Table, is_flat: bool) -> Markets:
    first, of_row = _distinct(table, "coin", is_flat)
    coins = table.text("coin").gather(first)
    limits.require_at_most(len(coins), limits.COINS, f"{table.name}: the number of coins", "Check the column.")
    alike = lookalikes(coins) if is_flat else []
    if alike:
        one, other, *_ = alike[0]
        fix = "Spell them alike, or list both in a markets table."
        table.refuse(table.text("coin") == other, "coin", f"looks like '{one}'. {fix}")
    return Markets(table=table, coins=coins, of_row=of_row)


def _accounts(table: Table, is_flat: bool) -> AccountRows:
    first, of_row = _distinct(table, "account", is_flat)
    names = table.text("account").gather(first)
    users = table.text("owner", required=False).gather(first).fill_null(names) if table.has("owner") else names
    for group in lookalikes(names)[:5] if is_flat else ():
        table.notes.append(f"{table.name}: {listed(group)} look alike, but are taken as separate accounts.")
    return AccountRows(table=table, names=names, users=users, of_row=of_row)


def _targets(markets: Markets) -> Floats:
    if markets.table.has("target"):
        not_a_number = markets.table.text("target", required=False).str.to_lowercase() == "nan"
        markets.table.refuse(not_a_number, "target", "is not a finite number. Write 0, or leave the cell empty.")
    return markets.column("target")


def _maintenance_rates(markets: Markets, *, is_flat: bool, venue: Venue | None) -> Floats | None:
    """Read each coin's maintenance margin rate. Beside a position, the same header is as often a sum of dollars."""
    table, name = markets.table, "maintenance_margin"
    if not table.has(name):
        return None
    if is_flat and not table.is_declared(name) and (venue or not _holds_a_rate_per_coin(markets, name)):
        return None
    rates = table.readable_numbers(name)
    is_no_rate = (rates < 0) | (rates >= 1)
    if is_no_rate.any():  # Only a settlement reads the rates, so they must not stop the other commands.
        table.notes.append(
            f"Warning: '{table.header(name)}' is left out, since it is no rate in "
            f"{table.place(int(is_no_rate.argmax()))}. Give a share of notional, such as 0.05."
        )
        return None
    return markets.column(name)


def _holds_a_rate_per_coin(markets: Markets, name: str) -> bool:
    trial = replace(markets, table=replace(markets.table, used=set(), notes=[]))  # If not, it is named as ignored.
    try:
        return not (trial.column(name) > HIGHEST_MAINTENANCE_RATE).any()
    except InputError:
        return False


def _rows(table: Table, accounts: AccountRows, markets: Markets, venue: Venue | None) -> tuple[Rows, Floats]:
    """Return the positions as they are given, and each coin's price."""
    coin = markets.of_row if markets.table is table else _lookup(table, "coin", markets.coins, markets.table.name)
    holder = accounts.of_row
    if accounts.table is not table:
        holder = _lookup(table, "account", accounts.names, accounts.table.name)
    amount = reading.signed_amounts(table)
    entry_price = table.numbers("entry_price", required=False)
    table.refuse((entry_price <= 0) & (amount != 0), "entry_price", "must be above zero. Leave it empty if unknown.")

    unknown = np.full(len(table), np.nan)
    price = np.full(len(markets.coins), np.nan)
    if markets.table is not table:
        price = markets.table.numbers("price", positive=True)
    elif not venue:
        price = markets.column("price", positive=True)
    # A venue's equity is at the marks of its reply, which may differ from row to row.
    mark = table.numbers("price", required=False, positive=True) if venue else unknown
    mark = np.where(np.isnan(mark), price[coin], mark)
    listed_size = unknown if markets.table is table else reading.contract_sizes(markets.table)[coin]
    size = reading.sizes_in_coins(table, amount, listed_size, mark)
    is_implied = is_from_profit = np.isnan(mark)
    if is_implied.any():
        implied, is_from_profit = reading.implied_marks(table, size, entry_price)
        mark = np.where(is_implied, implied, mark)
    may_lack_signs = not venue and not (amount < 0).any() and not stated_signs(table, amount).any()
    rows = Rows(
        table=table,
        venue=venue,
        holder=holder,
        coin=coin,
        size=size,
        entry_price=entry_price,
        mark=mark,
        is_mark_from_value=is_implied & ~is_from_profit,
        is_mark_from_profit=is_implied & is_from_profit,
        may_lack_signs=may_lack_signs,
    )
    if np.isnan(price).any():
        price = np.where(np.isnan(price), _marks_of_largest(rows, len(price)), price)
    if not venue:
        rows = replace(rows, mark=price[coin])
    elif not np.allclose(rows.mark, price[coin], rtol=_SAME_PRICE, atol=0):
        table.notes.append(f"{table.name}: each coin is set to one price, and equity moved by size times the change.")
    return rows, price


def _marks_of_largest(rows: Rows, coins: int) -> Floats:
    table = rows.table
    priced = np.flatnonzero(~np.isnan(rows.mark))
    by_size = priced[np.argsort(np.abs(rows.size[priced]), kind="stable")]
    price = np.full(coins, np.nan)
    price[rows.coin[by_size]] = rows.mark[by_size]
    source = next(filter(table.has, ("price", "notional", "unrealized_pnl")))
    table.refuse(
        np.isnan(price[rows.coin]) & ((rows.size != 0) | (source == "price")),
        source,
        "is not a finite number that gives a price. Correct it.",
    )
    table.refuse(np.isnan(price[rows.coin]), "coin", "has no open position to give its price. Delete the row.")
    apart = np.abs(rows.mark / price[rows.coin] - 1) > MARKS_APART
    table.refuse(apart, source, "gives a second price for its coin, over 1% away. Give the price in a markets table.")
    if source != "price":
        table.notes.append(f"{table.name} has no prices, so they are worked out from '{table.header(source)}'.")
    return price


def _refuse_repeats(rows: Rows) -> None:
    """An account holds a coin once; or in hedge mode once on each side, and once in each margin mode."""
    table = rows.table
    pairs = np.sort(rows.holder * limits.COINS + rows.coin)
    if (np.diff(pairs) != 0).all():
        return
    keys = [table.text("account"), table.text("coin")]
    side = side_column(table)
    if side:
        sides = table.text(side, required=False).str.to_lowercase()
        may_be_trades = table.has("time") and not sides.is_in(["long", "short"]).any()
        if not may_be_trades or table.has("position_idx"):
            keys.append(pl.Series(["short", "closed", "long"]).gather(np.sign(rows.size).astype(int) + 1))
    for mode in filter(table.has, MARGIN_MODE_COLUMNS):
        keys.append(table.text(mode, required=False).str.to_lowercase())
    table.require_unique(
        keys,
        "position",
        "A book has one row for each open position, at one time; trades or a history of snapshots are no book. "
        "Only if the rows are the open long and short of a hedge, give them a 'side' of long and short.",
    )


def _netted(rows: Rows, unit: Ints) -> tuple[Ints, Floats]:
    """Return, in the book's order, the row of each position's larger leg and the position's net size."""
    note_closed(rows.table, int((rows.size == 0).sum()))
    key = unit * limits.COINS + rows.coin
    order = np.argsort(key, kind="stable")
    order = order[rows.size[order] != 0]
    is_first = np.diff(key[order], prepend=-1) != 0
    if is_first.all():
        return order, rows.size[order]
    order = order[np.lexsort((-np.abs(rows.size[order]), key[order]))]
    net = sum_by(np.cumsum(is_first) - 1, rows.size[order], int(is_first.sum()))
    rows.table.notes.append(
        f"{rows.table.name}: netted the long and short legs of {counted((~is_first).sum(), 'hedge-mode position')}."
    )
    return order[is_first][net != 0], net[net != 0]


def _lookup(table: Table, column: str, names: pl.Series, listed_in: str) -> Ints:
    cells = table.text(column)
    numbered = names.to_frame("name").with_row_index()
    index = cells.to_frame("name").join(numbered, "name", how="left", maintain_order="left")["index"]
    if index.has_nulls():
        row = index.is_null().arg_true()[0]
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
    size = reading.signed_amounts(table)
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
    return with_bankrupt_aside(replace(book, notes=(BankruptNote(note + "."),)))
