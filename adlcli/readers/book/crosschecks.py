"""What else a table says of a position, such as its value or profit, checks the unit and the sign of its size."""

import numpy as np

from adlcli.core.arrays import Flags, Floats, sum_by
from adlcli.core.book import Book
from adlcli.core.errors import InputError
from adlcli.core.text import listed
from adlcli.readers.book.rows import Rows, size_column
from adlcli.tables.table import Table

_WORTH_TOLERANCE = 1.25  # a value may be at the last price or the index; a contract's size is off by far more
_WORTH_AT_UNKNOWN_ENTRY = 1.9
_PROFIT_TOLERANCE = 4  # a profit may hold fees and funding too
_CLEAR_MOVE = 0.005  # from the entry price: beyond what rounding or another mark explains
_HIGHEST_OFFERED = 1000  # leverage
_ADD_SIDE = "Is it a short? Sign the sizes, or name the side with --column HEADER=side"


def require_consistent(rows: Rows) -> None:
    table = rows.table
    if table.has("notional"):
        _require_value(rows)
    if table.has("unrealized_pnl"):
        stated = table.numbers("unrealized_pnl", required=False)
        ignore = _way_out(table, "unrealized_pnl")
        opposite = is_opposite_profit(rows, stated)
        table.refuse(opposite, "unrealized_pnl", f"is the profit of the opposite side. {_ADD_SIDE}; {ignore}")
        cause = f"is far from the size times the move since entry. {_if_contracts(table)}; {ignore}"
        table.refuse(_is_profit_of_another_size(rows, stated), "unrealized_pnl", cause)


def _way_out(table: Table, column: str) -> str:
    return f"if this column is something else, pass {table.option(column, 'ignore')}."


def _if_contracts(table: Table) -> str:
    header = table.header(size_column(table))
    return f"If '{header}' counts contracts, give their contract_size; an inverse contract cannot be read"


def _require_value(rows: Rows) -> None:
    table, is_open = rows.table, rows.size != 0
    value, ignore = table.numbers("notional", required=False), _way_out(table, "notional")
    table.refuse(rows.may_lack_signs & is_open & (value < 0), "notional", f"is negative. {_ADD_SIDE}; {ignore}")
    with np.errstate(all="ignore"):
        off_at_mark = np.abs(np.log(np.abs(value / rows.size / rows.mark)))
        off_at_entry = np.abs(np.log(np.abs(value / rows.size / rows.entry_price)))
    allowed = np.log(np.where(np.isnan(rows.entry_price), _WORTH_AT_UNKNOWN_ENTRY, _WORTH_TOLERANCE))
    is_off = is_open & (value != 0) & (np.fmin(off_at_mark, off_at_entry) > allowed)
    table.refuse(is_off, "notional", f"is not the size times the price. {_if_contracts(table)}; {ignore}")


def is_opposite_profit(rows: Rows, stated: Floats) -> Flags:
    as_a_short = rows.size * (rows.entry_price - rows.mark)
    return rows.may_lack_signs & (stated != 0) & np.isclose(stated, as_a_short, rtol=0.02)


def _is_profit_of_another_size(rows: Rows, stated: Floats) -> Flags:
    """Only where all of a coin's rows say so, as a contract's size would make them."""
    move = rows.mark - rows.entry_price
    tells = (np.abs(move) > _CLEAR_MOVE * rows.mark) & (rows.size != 0) & (np.abs(stated) > 0)
    with np.errstate(all="ignore"):
        is_off = tells & (np.abs(np.log(np.abs(stated / rows.size / move))) > np.log(_PROFIT_TOLERANCE))
    return is_off & ~np.isin(rows.coin, rows.coin[tells & ~is_off])


def refuse_totals(rows: Rows, is_named_total: Flags) -> None:
    """A spreadsheet's line of sums would pass for a large account. `is_named_total` is per account."""
    is_total = is_named_total[rows.holder]
    if is_total.any():
        others = sum_by(rows.coin[~is_total], rows.size[~is_total], rows.coin.max() + 1)
        is_sum = is_total & (rows.size != 0) & np.isclose(rows.size, others[rows.coin], rtol=1e-4, atol=0)
        rows.table.refuse(is_sum, "account", "is the sum of the other rows, not an account. Remove the totals.")


def doubts_about_units(book: Book, source: str) -> list[str]:
    """Where no column says that sizes are contracts or dollars, the leverage still may."""
    if not len(book.size):
        return []
    is_beyond = np.abs(book.notional) > _HIGHEST_OFFERED * book.equity[book.holder]
    beyond = np.bincount(book.coin[is_beyond], minlength=len(book.coins))
    held = np.bincount(book.coin, minlength=len(book.coins))
    for coin in np.flatnonzero((beyond == held) & (held > 0)):
        if book.coins[coin].upper().endswith("USD"):
            raise InputError(
                f"{source}: every position in {book.coins[coin]} is over {_HIGHEST_OFFERED:,} times its equity, as "
                "when an inverse contract is read as linear. adl needs sizes in coins and equity in dollars."
            )
    coins = [book.coins[coin] for coin in np.flatnonzero(2 * beyond > held)]
    if not coins:
        return []
    return [
        f"Warning: most positions in {listed(coins)} are over {_HIGHEST_OFFERED:,} times their equity. "
        "Check that sizes are in coins, not contracts or dollars, and that equity is in dollars."
    ]
