"""Which positions are isolated, what margin each has, and whether a margin holds the position's profit."""

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Floats
from adlcli.core.errors import InputError
from adlcli.core.text import counted
from adlcli.readers.book.rows import Rows
from adlcli.tables.columns import plain
from adlcli.tables.table import Table
from adlcli.tables.words import BOOLEANS

_CROSS = r"cross|^(?:regular|portfolio)(?:_margin)?$|全仓|^c$"
_ISOLATED = r"isolated|^(?:iso|fixed|i)$|逐仓"
_RAW_WITHOUT_PROFIT = ("margin", "marginSize", "positionBalance", "isolatedWallet")
_RAW_WITH_PROFIT = ("isolatedMargin", "marginUsed")


def isolated_rows(rows: Rows) -> Flags:
    table = rows.table
    isolated, unsaid = np.zeros(len(table), dtype=bool), rows.size != 0
    mode_columns = list(filter(table.has, ("leverage_type", "is_isolated", "is_cross")))
    for column in mode_columns:
        says = unsaid & table.text(column, required=False).is_not_null().to_numpy()
        isolated[says] = _says_isolated(table.where(says), column)
        unsaid &= ~says
    for column in filter(table.has, ("isolated_equity", "isolated_collateral")):
        if table.is_declared(column) or "isolated" in plain(table.header(column)):
            isolated |= unsaid & (np.nan_to_num(table.numbers(column, required=False)) != 0)
    assumed_cross = int((unsaid & ~isolated).sum())
    if mode_columns and assumed_cross:
        table.notes.append(f"{table.name}: {counted(assumed_cross, 'position')} without a margin mode taken as cross.")
    return isolated


def _says_isolated(table: Table, column: str) -> Flags:
    if column != "leverage_type":
        return table.choice(column, BOOLEANS, "true or false") == (column == "is_isolated")
    modes = table.text(column).str.to_lowercase()
    is_isolated = modes.str.contains(_ISOLATED)
    table.refuse(is_isolated == modes.str.contains(_CROSS), column, "is not cross or isolated. Correct it.")
    return is_isolated.to_numpy()


def own_equity(rows: Rows, isolated: Flags, is_flat: bool) -> Floats:
    """Of each isolated position, from the first column that gives it."""
    table = rows.table
    own = np.full(len(table), np.nan)
    columns = ["isolated_equity", "isolated_collateral", "margin_used", "position_collateral"]
    if not is_flat or table.has("equity") or table.has("cross_equity"):
        columns.append("margin")
    for column in filter(table.has, columns):
        if not (isolated & np.isnan(own)).any():
            break
        values = table.numbers(column, required=False)
        gives = isolated & np.isnan(own) & ~np.isnan(values)
        if column == "isolated_collateral":
            table.refuse(gives & (values == 0), column, "cannot be an isolated position's margin. Give its margin.")
        lacks_profit = np.full(len(table), column == "isolated_collateral")
        if column == "position_collateral":
            lacks_profit = _is_bare_margin(table, values)
            if (gives & lacks_profit).any():
                table.notes.append(
                    f"{table.name}: 'collateral' is an isolated margin without profit, so profit is added."
                )
        elif column == "margin":
            lacks_profit = np.full(len(table), not margin_holds_profit(table))
        own = np.where(gives, values + rows.profit(gives & lacks_profit), own)
    return own


def _is_bare_margin(table: Table, collateral: Floats) -> Flags:
    """By ccxt's manual, collateral holds profit. Some of its exchanges and versions give the bare margin instead."""
    is_bare = np.isclose(collateral, table.numbers("initial_margin", required=False), rtol=1e-6)
    for field in _RAW_WITHOUT_PROFIT:
        is_bare |= np.isclose(collateral, _raw_field(table, field), rtol=1e-6)
    for field in _RAW_WITH_PROFIT:
        is_bare &= ~np.isclose(collateral, _raw_field(table, field), rtol=1e-6)
    return is_bare


def _raw_field(table: Table, field: str) -> Floats:
    """A number from the venue's own reply, which ccxt keeps under info: in one cell, or a column for each field."""
    cells = pl.Series([None] * len(table), dtype=pl.String)
    for header, column in zip(table.headers, table.columns, strict=True):
        if header == "info" and isinstance(column.dtype, pl.Struct):
            column = column.struct.json_encode()
        if header == "info" and column.dtype == pl.String:
            cells = column.str.extract(rf"""['"]{field}['"]:\s*['"]?([\d.]+)""")
        elif header == f"info.{field}":
            cells = column
    return cells.cast(pl.Float64, strict=False).to_numpy()


def _is_margin_plus_profit(table: Table, values: Floats) -> Flags:
    total = table.numbers("initial_margin", required=False) + table.numbers("unrealized_pnl", required=False)
    return np.isclose(values, total, rtol=1e-6, atol=0.011)


def margin_holds_profit(table: Table) -> bool:
    if table.is_declared("margin") or not table.has("unrealized_pnl"):
        return False
    has_profit = np.nan_to_num(table.numbers("unrealized_pnl", required=False)) != 0
    if not has_profit.any():
        return False
    header = table.header("margin")
    if _is_margin_plus_profit(table, table.numbers("margin", required=False))[has_profit].all():
        table.notes.append(f"{table.name}: '{header}' is initial margin plus profit, so it is read as equity.")
        return True
    if plain(header).startswith("collateral"):
        raise InputError(
            f"{table.name}: '{header}' may or may not hold the profit in '{table.header('unrealized_pnl')}'. Pass "
            f"{table.option('margin', 'equity')} if it does, or {table.option('margin', 'margin')} if it does not."
        )
    return False
