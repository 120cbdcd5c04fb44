"""How a book was understood, in a few lines, so that a misread shows at once."""

import numpy as np

from adlcli.core.arrays import Floats, sum_by
from adlcli.core.book import Book
from adlcli.core.text import counted, dollars

COINS_SHOWN = 4


def _side(sizes: Floats, side: str) -> str:
    return f"{counted(len(sizes), side)} of size {sizes.sum():,.10g}" if len(sizes) else f"no {side}s"


def summary(book: Book) -> list[str]:
    """Count the book's accounts, and give the longs and shorts of its largest coins."""
    kind = "account" if book.bankrupt is None else "solvent account"
    counts = f"{counted(len(book.equity), kind)} with {counted(len(book.size), 'position')}"
    if not len(book.size):
        return [f"Read {counts}."]
    leverage = book.gross_leverage[book.gross_leverage > 0]
    lines = [
        f"Read {counts} and {dollars(book.equity.sum())} of equity. "
        f"Leverage: median {np.median(leverage):,.1f}x, highest {leverage.max():,.1f}x."
    ]
    gross = book.sum_by_coin(np.abs(book.notional))
    largest = [coin for coin in np.argsort(-gross, kind="stable") if gross[coin] > 0]
    for coin in largest[:COINS_SHOWN]:
        sizes = book.size[book.coin == coin]
        longs, shorts = _side(sizes[sizes > 0], "long"), _side(-sizes[sizes < 0], "short")
        lines.append(f"{book.coins[coin]} at {book.price[coin]:,.10g}: {longs}, {shorts}.")
    others = largest[COINS_SHOWN:]
    if others:
        long = sum_by(book.coin, np.maximum(book.notional, 0), len(book.coins))[others].sum()
        short = gross[others].sum() - long
        lines.append(f"{counted(len(others), 'smaller coin')}: {dollars(long)} long, {dollars(short)} short.")
    return lines
