"""Margin units and their equity. An isolated position is a unit of its own; cross positions share their account's."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Floats, Ints, sum_by
from adlcli.core.errors import InputError
from adlcli.core.text import counted
from adlcli.readers.book.isolation import isolated_rows, margin_holds_profit, own_equity
from adlcli.readers.book.rows import Rows
from adlcli.readers.book.venues.venue import Venue
from adlcli.tables.table import Table


@dataclass(frozen=True)
class Accounts:
    table: Table
    names: pl.Series
    users: pl.Series
    of_row: Ints  # the account of each row of `table`


@dataclass(frozen=True)
class Units:
    names: pl.Series
    users: pl.Series
    equity: Floats
    of_row: Ints  # the unit of each row of the positions table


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


def margin_units(rows: Rows, accounts: Accounts, venue: Venue | None, price: Floats) -> Units:
    table, count = accounts.table, len(accounts.names)
    isolated = isolated_rows(rows)
    own = own_equity(rows, isolated, is_flat=table is rows.table)
    column, holds_profit = _equity_column(table)
    stated = table.numbers(column, required=False) if column else np.full(len(table), np.nan)
    stands_apart = np.zeros(len(isolated), dtype=bool)
    if table is rows.table and isolated.any():
        stands_apart = _is_stated_per_position(rows, isolated, stated, own, count)
        from_stated = stands_apart & np.isnan(own)
        own = np.where(from_stated, stated + rows.profit(from_stated & (not holds_profit)), own)
        stated = np.where(stands_apart, np.nan, stated)
    elif isolated.any():
        stands_apart = isolated & np.isnan(own) & (np.bincount(rows.holder)[rows.holder] == 1)
        total = stated[rows.holder] + rows.profit(stands_apart & (not holds_profit))
        own = np.where(stands_apart, total, own)
    _require_own_equity(rows.table, isolated & np.isnan(own))

    only_isolated = np.bincount(rows.holder[isolated], minlength=count) > 0
    only_isolated[rows.holder[~isolated]] = False
    equity = np.full(count, np.nan)
    if column:
        fix = "An account has one. If this is a position's own margin, add the account's equity as a column 'equity'."
        if column == "margin" and table is rows.table:
            _refuse_initial_margin(rows, isolated)
        equity = one_per_key(table, "account", column, stated, accounts.of_row, count, fix)
        table.refuse(
            (np.isnan(equity) & ~only_isolated)[accounts.of_row], column, "is not a finite number. Correct it."
        )
    elif not only_isolated.all():
        raise _no_equity(table, venue, accounts.names[int(only_isolated.argmin())])
    equity[only_isolated] = np.nan
    in_total = ~stands_apart & ~only_isolated[rows.holder]
    if not holds_profit:
        equity += sum_by(rows.holder, rows.profit(in_total), count)
    if column and column != "cross_equity" and (isolated & in_total).any():
        equity -= sum_by(rows.holder, np.where(isolated & in_total, own, 0.0), count)
        table.notes.append(
            f"{table.name}: '{table.header(column)}' is taken to include isolated positions, whose equity is taken "
            f"out of it. If it is the cross equity alone, pass {table.option(column, 'cross_equity')}."
        )

    repricing = np.nan_to_num(rows.size * (price[rows.coin] - rows.mark))
    equity += sum_by(rows.holder, np.where(isolated, 0.0, repricing), count)
    if not isolated.any():
        return Units(names=accounts.names, users=accounts.users, equity=equity, of_row=rows.holder)
    return _with_isolated(rows, accounts, isolated, own + repricing, equity, venue)


def _refuse_initial_margin(rows: Rows, isolated: Flags) -> None:
    """A cross position's margin is its value over its leverage. That says nothing of what its account holds."""
    table = rows.table
    has_mode = any(map(table.has, ("leverage_type", "is_isolated", "is_cross")))
    if not has_mode or isolated.all() or not table.has("leverage") or table.is_declared("margin"):
        return
    leverage = table.text("leverage", required=False).str.extract(r"(\d+\.?\d*)").cast(pl.Float64, strict=False)
    value = table.numbers("margin", required=False) * leverage.to_numpy()
    at_mark = np.isclose(value, np.abs(rows.size) * rows.mark, rtol=0.01)
    at_entry = np.isclose(value, np.abs(rows.size) * rows.entry_price, rtol=0.01)
    if (at_mark | at_entry)[~isolated].all():
        raise InputError(
            f"{table.name}: '{table.header('margin')}' is each cross position's value over its leverage, not its "
            "account's money. Add the account's equity as a column 'equity'. If it is all that the account has, pass "
            f"{table.option('margin', 'margin')}."
        )


def _require_own_equity(table: Table, lacking: Flags) -> None:
    if lacking.any():
        raise InputError(
            f"{table.place(int(lacking.argmax()))}: an isolated position needs its own margin. Name it with "
            "--column HEADER=isolated_equity, or HEADER=isolated_collateral if it leaves out unrealised profit."
        )


def _with_isolated(
    rows: Rows, accounts: Accounts, isolated: Flags, own: Floats, cross: Floats, venue: Venue | None
) -> Units:
    """`cross` is NaN for an account that has only isolated positions."""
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
    is_a_unit = pl.col("account").str.ends_with(":" + pl.col("coin")) | pl.lit(not has_own_column and not venue)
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
    )


def _is_stated_per_position(rows: Rows, isolated: Flags, stated: Floats, own: Floats, count: int) -> Flags:
    """Where an isolated row's equity is its own: it differs from the account's other rows', or there are none."""
    lowest, highest = np.full(count, np.inf), np.full(count, -np.inf)
    np.fmin.at(lowest, rows.holder, stated)
    np.fmax.at(highest, rows.holder, stated)
    is_alone = np.bincount(rows.holder, minlength=count) == 1
    is_the_only_figure = is_alone[rows.holder] & np.isnan(own)
    return isolated & ~np.isnan(stated) & ((lowest < highest)[rows.holder] | is_the_only_figure)


def _equity_column(table: Table) -> tuple[str | None, bool]:
    """The column that gives the accounts' equity, and whether it holds unrealised profit."""
    for column in filter(table.has, ("cross_equity", "equity")):
        return column, True
    if not table.has("margin"):
        return None, True
    return "margin", margin_holds_profit(table)


def _no_equity(table: Table, venue: Venue | None, account: str) -> InputError:
    kind = f"{venue.name}'s positions" if venue else "a book"
    where = f" Equity is {venue.equity_from}." if venue else ""
    return InputError(
        f"{table.name} is nearest to {kind}, but has no 'equity' column, which cross positions need. Put the positions "
        f"in a folder as positions.csv or positions.json, beside an accounts.csv with the lines 'account,equity' and "
        f"'{account},AMOUNT'.{where} If a column has it, pass --column HEADER=equity, or HEADER=margin if it leaves "
        "out unrealised profit."
    )
