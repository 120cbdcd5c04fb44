"""Which positions are isolated, and what equity each of them has."""

import numpy as np

from adlcli.core.arrays import Flags, Floats
from adlcli.core.text import counted
from adlcli.readers.book import margin_profit
from adlcli.readers.book.raw_replies import isolated_by_reply
from adlcli.readers.book.rows import Rows
from adlcli.tables.columns import plain
from adlcli.tables.table import Table
from adlcli.tables.words import BOOLEANS, MARGIN_MODE_COLUMNS

_CROSS = r"cross|^(?:regular|portfolio)(?:_margin)?$|全仓|^c$"
_ISOLATED = r"isolated|^(?:iso|fixed|i)$|逐仓"
# These columns may give an isolated position's margin, best first. Each says whether it usually holds the profit.
OWN_MARGINS = {
    "isolated_equity": True,
    "isolated_collateral": False,
    "margin_used": True,
    "position_collateral": True,
    "posted_margin": False,
}


def isolated_rows(rows: Rows) -> Flags:
    table = rows.table
    isolated, unsaid = np.zeros(len(table), dtype=bool), rows.size != 0
    mode_columns = list(filter(table.has, MARGIN_MODE_COLUMNS))
    for column in mode_columns:
        says = unsaid & table.text(column, required=False).is_not_null().to_numpy()
        isolated[says] = _says_isolated(table.where(says), column)
        unsaid &= ~says
    for column in filter(table.has, ("isolated_equity", "isolated_collateral")):
        if table.is_declared(column) or "isolated" in plain(table.header(column)):
            isolated |= unsaid & (np.nan_to_num(table.numbers(column, required=False)) != 0)
    if unsaid.any():
        isolated |= unsaid & isolated_by_reply(table)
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
    """Return each isolated position's equity from the first column that gives it, or NaN if none does."""
    table = rows.table
    own = np.full(len(table), np.nan)
    columns = list(OWN_MARGINS)
    if not is_flat or table.has("equity") or table.has("cross_equity"):
        columns.append("margin")  # The account's money is elsewhere, so this is the position's.
    for column in filter(table.has, columns):
        if not (isolated & np.isnan(own)).any():
            break
        margin = table.numbers(column, required=False)
        gives = isolated & np.isnan(own) & ~np.isnan(margin)
        if rows.venue or not OWN_MARGINS.get(column):
            gives &= margin != 0  # A venue writes zero in a field that it no longer uses.
        if gives.any():
            own = np.where(gives, margin + rows.profit(gives & _lacks_profit(rows, column, margin, gives)), own)
    return own


def _lacks_profit(rows: Rows, column: str, margin: Floats, gives: Flags) -> Flags:
    """The user or the venue's documentation says whether a margin holds the profit. Otherwise its figures may."""
    table = rows.table
    usually_holds = margin_profit.account_margin_holds_profit(table) if column == "margin" else OWN_MARGINS[column]
    is_documented = rows.venue is not None and column in rows.venue.fields
    if column == "position_collateral":
        verdict = margin_profit.verdict_on_collateral(rows, margin, is_needed=gives)
    elif (
        is_documented or table.is_declared(column) or table.header(column) in ("isolated_equity", "isolated_collateral")
    ):
        return np.full(len(table), not usually_holds)
    else:
        verdict = margin_profit.verdict_of_figures(rows, margin)
    lacks = np.where(np.isnan(verdict), not usually_holds, verdict == margin_profit.LACKS)
    unusual = gives & (lacks == usually_holds)
    if unusual.any():
        finding = "is without profit, so profit is added" if usually_holds else "already holds the profit"
        table.notes.append(
            f"{table.name}: by the other figures, '{table.header(column)}' of "
            f"{counted(unusual.sum(), 'isolated position')} {finding}."
        )
    return lacks
