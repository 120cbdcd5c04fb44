"""The venues' queues: rank the positions, then close each in full until the target is met.

docs/queues.md lists what each venue leaves unstated, and what is assumed here.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Floats, Ints, fill_in_order
from adlcli.core.book import Book
from adlcli.core.errors import NotApplicableError
from adlcli.risk.model import RiskModel

FITTED_EXPONENT = 1.25  # in steps of 0.25, the best for the real traders in the first wave of 2025-10-10


def _gain_per_unit(book: Book, rows: Ints) -> tuple[Floats, Floats, Floats]:
    """Unrealised profit per unit, with the price and entry behind it. An unknown entry counts as no profit."""
    price = book.price[book.coin[rows]]
    entry = np.where(np.isnan(book.entry_price[rows]), price, book.entry_price[rows])
    return np.sign(book.size[rows]) * (price - entry), price, entry


def _position_leverage(book: Book, rows: Ints) -> Floats:
    return np.abs(book.notional[rows]) / book.equity[book.holder[rows]]


def hyperliquid_score(book: Book, rows: Ints) -> Floats:
    gain, price, entry = _gain_per_unit(book, rows)
    score = np.where(book.size[rows] > 0, price / entry, entry / price) * _position_leverage(book, rows)
    return np.where(gain > 0, score, -1 / score)  # those not in profit come last, in the same order


def binance_score(book: Book, rows: Ints) -> Floats:
    gain, price, _ = _gain_per_unit(book, rows)
    leverage = book.gross_leverage[book.holder[rows]]
    return gain / price * np.where(gain >= 0, leverage, 1 / leverage)


def bitmex_score(book: Book, rows: Ints) -> Floats:
    gain, _, entry = _gain_per_unit(book, rows)
    leverage = _position_leverage(book, rows)  # mark value less bankrupt value is the account's equity
    return gain / entry * np.where(gain > 0, leverage, 1 / leverage)


def fitted_score(book: Book, rows: Ints, exponent: float = FITTED_EXPONENT) -> Floats:
    """Hyperliquid's formula with the return on entry, mark / entry - 1, in place of mark / entry."""
    gain, _, entry = _gain_per_unit(book, rows)
    leverage = _position_leverage(book, rows)
    return np.sign(gain) * np.abs(gain / entry) ** exponent * np.where(gain > 0, leverage, 1 / leverage)


@dataclass(frozen=True)
class Queue:
    score: Callable[[Book, Ints], Floats]

    def rounded_score(self, book: Book, rows: Ints) -> Floats:
        """To 40 bits, so that the rounding of sums does not part equal scores."""
        fraction, exponent = np.frexp(self.score(book, rows))
        return np.ldexp(np.round(fraction * 2.0**40) / 2.0**40, exponent)

    def ranked(self, book: Book, rows: Ints) -> Ints:
        """Highest score first. Ties go to the larger position, then by the account's name, never by row."""
        score, size = self.rounded_score(book, rows), np.abs(book.size[rows])
        order = np.lexsort((-size, -score))
        if ((np.diff(score[order]) == 0) & (np.diff(size[order]) == 0)).any():
            name = book.accounts.gather(book.holder[rows]).rank("ordinal").to_numpy()
            order = np.lexsort((name, -size, -score))
        return rows[order]

    def __call__(self, book: Book, model: RiskModel) -> Floats:
        if len(book.movable) and np.isnan(book.entry_price[book.movable]).all():
            raise NotApplicableError("A queue ranks by profit, so it needs an entry_price column in positions.")
        return self.allocation(book)

    def allocation(self, book: Book) -> Floats:
        closed = np.zeros(len(book.size))
        for coin, rows in book.candidates.items():
            queue, wanted = self.ranked(book, rows), abs(book.target[coin])
            taken = fill_in_order(np.abs(book.size[queue]), wanted)
            closed[queue] = np.sign(book.target[coin]) * np.where(taken > 1e-13 * wanted, taken, 0.0)
        return closed


QUEUES = {
    "queue-hyperliquid": Queue(hyperliquid_score),
    "queue-binance": Queue(binance_score),
    "queue-bitmex": Queue(bitmex_score),
    "queue-hyperliquid-fitted": Queue(fitted_score),
}
