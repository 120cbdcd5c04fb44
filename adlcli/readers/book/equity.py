"""Margin units and their equity. An isolated position is a unit of its own; cross positions share their account's."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Floats, Ints, sum_by
from adlcli.core.errors import InputError
from adlcli.core.text import counted
from adlcli.readers.book.isolation import OWN_MARGINS, isolated_rows, own_equity
from adlcli.readers.book.margin_profit import account_margin_holds_profit
from adlcli.readers.book.rows import Rows, leverages
from adlcli.readers.book.venues.venue import Venue
from adlcli.tables.columns import plain
from adlcli.tables.table import Table
from adlcli.tables.words import MARGIN_MODE_COLUMNS

_SAME_VALUE = 0.01


@dataclass(frozen=True)
class AccountRows:
    """The accounts that a table names."""

    table: Table
    names: pl.Series
    users: pl.Series
    of_row: Ints  # the account of each row of `table`


@dataclass(frozen=True)
class Units:
    """What shares margin: an account's cross positions, or one isolated position."""

    names: pl.Series
    users: pl.Series
    equity: Floats
    of_row: Ints  # the unit of each row of the positions table
    is_isolated: Flags  # per row of the positions table


def one_per_key(table: Table, key: str, column: str, values: Floats, of_row: Ints, count: int, fix: str) -> Floats:
    """A flat table may repeat a key's value on every row, or give it once."""
    given = np.flatnonzero(~np.isnan(values))
    result = np.full(count, np.nan)
    result[of_row[given[::-1]]] = values[given[::-1]]
    differs = ~np.isnan(values) & (values != result[of_row])
    if differs.any():
        row = int(differs.argmax())
        first = given[of_row[given] == of_row[row]][0]
        earlier = f"{values[first]:.12g} in row {table.row_numbers[first]}"
        table.refuse(differs, column, f"is a second {column} for {table.text(key)[row]}, after {earlier}. {fix}")
    return result


def margin_units(rows: Rows, accounts: AccountRows) -> Units:
    """Split accounts into what shares margin, each with its equity at the marks of its own rows."""
    table = accounts.table
    isolated = isolated_rows(rows)
    own = own_equity(rows, isolated, is_flat=table is rows.table)
    column, holds_profit = _equity_column(table)
    stated = table.numbers(column, required=False) if column else np.full(len(table), np.nan)
    stands_apart = np.zeros(len(isolated), dtype=bool)  # Here the stated figure is the position's, not its account's.
    if column and isolated.any():
        if table is rows.table:
            stands_apart = _is_stated_per_position(rows, column, isolated, stated, own)
            own_stated, stated = stated, np.where(stands_apart, np.nan, stated)
        else:
            stands_apart = isolated & np.isnan(own) & _is_named_as_a_unit(rows, accounts)
            own_stated = stated[rows.holder]
        from_stated = stands_apart & np.isnan(own)
        own = np.where(from_stated, own_stated + rows.profit(from_stated & (not holds_profit)), own)
    _require_own_equity(rows.table, isolated & np.isnan(own))

    equity = _stated_equity(rows, accounts, column, stated, isolated)
    in_total = ~stands_apart & ~np.isnan(equity)[rows.holder]
    if not holds_profit:
        equity += sum_by(rows.holder, rows.profit(in_total), len(equity))
    if column and column != "cross_equity" and (isolated & in_total).any():
        equity -= sum_by(rows.holder, np.where(isolated & in_total, own, 0.0), len(equity))
        table.notes.append(
            f"{table.name}: '{table.header(column)}' is taken to include isolated positions, whose equity is taken "
            f"out of it. If it is the cross equity alone, pass {table.option(column, 'cross_equity')}."
        )
    if isolated.any():
        return _with_isolated(rows, accounts, isolated, own, equity)
    return Units(names=accounts.names, users=accounts.users, equity=equity, of_row=rows.holder, is_isolated=isolated)


def _stated_equity(rows: Rows, accounts: AccountRows, column: str | None, stated: Floats, isolated: Flags) -> Floats:
    """Return each account's one stated figure, or NaN for an account that has only isolated positions."""
    table, count = accounts.table, len(accounts.names)
    only_isolated = np.bincount(rows.holder[isolated], minlength=count) > 0
    only_isolated[rows.holder[~isolated]] = False
    if not column:
        if not only_isolated.all():
            raise _no_equity(table, rows.venue, accounts.names[int(only_isolated.argmin())])
        return np.full(count, np.nan)
    if column == "margin" and table is rows.table:
        _refuse_initial_margin(rows, isolated)
    fix = "An account has one. If this is a position's own margin, add the account's equity as a column 'equity'."
    equity = one_per_key(table, "account", column, stated, accounts.of_row, count, fix)
    table.refuse((np.isnan(equity) & ~only_isolated)[accounts.of_row], column, "is not a finite number. Correct it.")
    return np.where(only_isolated, np.nan, equity)


def _refuse_initial_margin(rows: Rows, isolated: Flags) -> None:
    """A cross position's margin is its value over its leverage. That says nothing of what its account holds."""
    table = rows.table
    has_mode = any(map(table.has, MARGIN_MODE_COLUMNS))
    if not has_mode or isolated.all() or not table.has("leverage") or table.is_declared("margin"):
        return
    value = table.numbers("margin", required=False) * leverages(table)
    at_mark = np.isclose(value, np.abs(rows.size) * rows.mark, rtol=_SAME_VALUE)
    at_entry = np.isclose(value, np.abs(rows.size) * rows.entry_price, rtol=_SAME_VALUE)
    if (at_mark | at_entry)[~isolated].all():
        raise InputError(
            f"{table.name}: '{table.header('margin')}' is each cross position's value over its leverage, not its "
            "account's money. Add the account's equity as a column 'equity'. If it is all that the account has, pass "
            f"{table.option('margin', 'margin')}."
        )


def _require_own_equity(table: Table, lacking: Flags) -> None:
    if not lacking.any():
        return
    fix = "Name it with --column HEADER=isolated_equity, or HEADER=isolated_collateral if it leaves out profit."
    if table.has("initial_margin"):
        fix = f"If it is the initial margin, pass {table.option('initial_margin', 'isolated_collateral')}. {fix}"
    mode = next(filter(table.has, MARGIN_MODE_COLUMNS), None)
    if mode:
        fix += f" Only if each is listed as an account of its own, pass {table.option(mode, 'ignore')}."
    raise InputError(
        f"{table.place(int(lacking.argmax()))}: an isolated position needs its own margin, since its account's equity "
        f"does not back it. {fix}"
    )


def _is_named_as_a_unit(rows: Rows, accounts: AccountRows) -> Flags:
    """Tell which rows are alone in an account that is named ACCOUNT:COIN, as adl names an isolated position."""
    legs = pl.DataFrame({"account": accounts.names.gather(rows.holder), "coin": rows.table.text("coin")})
    is_so_named = legs.select(pl.col("account").str.ends_with(":" + pl.col("coin"))).to_series().to_numpy()
    return is_so_named & (np.bincount(rows.holder)[rows.holder] == 1)


def _with_isolated(rows: Rows, accounts: AccountRows, isolated: Flags, own: Floats, cross: Floats) -> Units:
    """Add a unit for each isolated position. `cross` is NaN for an account that has no other."""
    holder, kept = rows.holder[isolated], ~np.isnan(cross)
    is_alone = np.bincount(rows.holder)[holder] == 1
    has_own_column = any(map(rows.table.has, ("isolated_equity", "isolated_collateral", "margin_used")))
    legs = pl.DataFrame(
        {
            "account": accounts.names.gather(holder),
            "coin": rows.table.text("coin").filter(isolated),
            "side": np.where(rows.size[isolated] > 0, "long", "short"),
            "is_alone": is_alone,
        }
    )
    is_a_unit = pl.col("account").str.ends_with(":" + pl.col("coin")) | pl.lit(not has_own_column and not rows.venue)
    names = legs.select(
        pl.when(pl.col("is_alone") & is_a_unit)
        .then("account")
        .when(pl.len().over("account", "coin") > 1)
        .then(pl.format("{}:{}:{}", "account", "coin", "side"))
        .otherwise(pl.format("{}:{}", "account", "coin"))
    ).to_series()
    all_names = pl.concat([accounts.names.filter(kept), names])
    if all_names.is_duplicated().any():
        twice = all_names.filter(all_names.is_duplicated())[0]
        raise InputError(f"{rows.table.name}: an isolated position's name, '{twice}', is taken. Rename that account.")
    of_row = (np.cumsum(kept) - 1)[rows.holder]
    of_row[isolated] = kept.sum() + np.arange(len(holder))
    rows.table.notes.append(
        f"{rows.table.name}: {counted(len(holder), 'isolated position')}, each an account of its own, as {names[0]}."
    )
    return Units(
        names=all_names,
        users=pl.concat([accounts.users.filter(kept), accounts.users.gather(holder)]),
        equity=np.concatenate([cross[kept], own[isolated]]),
        of_row=of_row,
        is_isolated=isolated,
    )


def _is_stated_per_position(rows: Rows, column: str, isolated: Flags, stated: Floats, own: Floats) -> Flags:
    """Tell where an isolated row's figure is its own: it differs within its account, or is all that the table gives."""
    table, count = rows.table, rows.holder.max() + 1
    lowest, highest = np.full(count, np.inf), np.full(count, -np.inf)
    np.fmin.at(lowest, rows.holder, stated)
    np.fmax.at(highest, rows.holder, stated)
    is_alone = np.bincount(rows.holder)[rows.holder] == 1
    is_the_only_figure = isolated & is_alone & np.isnan(own) & ~np.isnan(stated) & _may_be_a_positions(rows, column)
    if column != "margin" and is_the_only_figure.any():
        table.notes.append(
            f"{table.name}: '{table.header(column)}' is taken as the own equity of "
            f"{counted(is_the_only_figure.sum(), 'isolated position')}, since no other column gives a margin."
        )
    return is_the_only_figure | (isolated & ~np.isnan(stated) & (lowest < highest)[rows.holder])


def _may_be_a_positions(rows: Rows, column: str) -> bool:
    """A figure is the account's if its header or its venue says so, or if positions have a column of their own."""
    table = rows.table
    if re.search("acc|total|wallet|cross", plain(table.header(column))) or any(map(table.has, OWN_MARGINS)):
        return False
    return column == "margin" or not (rows.venue or table.has("margin") or table.has("initial_margin"))


def _equity_column(table: Table) -> tuple[str | None, bool]:
    """Return the column that gives the accounts' equity, and whether it holds unrealised profit."""
    for column in filter(table.has, ("cross_equity", "equity")):
        return column, True
    if not table.has("margin"):
        return None, True
    return "margin", account_margin_holds_profit(table)


def _no_equity(table: Table, venue: Venue | None, account: str) -> InputError:
    kind = f"{venue.name}'s positions" if venue else "a book"
    where = f" Equity is {venue.equity_from}." if venue else ""
    return InputError(
        f"{table.name} is nearest to {kind}, but has no 'equity' column, which cross positions need. Put the positions "
        f"in a folder as positions.csv or positions.json, beside an accounts.csv with the lines 'account,equity' and "
        f"'{account},AMOUNT'.{where} If a column has it, pass --column HEADER=equity, or HEADER=margin if it leaves "
        "out unrealised profit."
    )
