"""Signs of a misread that show without any redundant figure: a line of totals, or a leverage that no venue offers."""

import numpy as np
import polars as pl

from adlcli.core.arrays import sum_by
from adlcli.core.book import Book
from adlcli.core.errors import InputError
from adlcli.core.text import listed
from adlcli.readers.book.rows import Rows

_HIGHEST_OFFERED = 1000  # No venue offers more leverage.
_SAME_SUM = 1e-4
_TOTALS = [
    spelled(word)
    for word in ("total", "totals", "grand total", "subtotal", "sum", "all", "summe", "gesamt", "合计")
    for spelled in (str.lower, str.upper, str.title, str.capitalize)
]


def refuse_totals(rows: Rows, accounts: pl.Series) -> None:
    """A spreadsheet's line of sums would pass for a large account."""
    is_total = accounts.is_in(_TOTALS).to_numpy()[rows.holder]
    if is_total.any():
        others = sum_by(rows.coin[~is_total], rows.size[~is_total], rows.coin.max() + 1)
        is_sum = is_total & (rows.size != 0) & np.isclose(rows.size, others[rows.coin], rtol=_SAME_SUM, atol=0)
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
