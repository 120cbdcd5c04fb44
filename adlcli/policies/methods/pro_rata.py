"""pro-rata: close the same share of every position in a coin."""

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book
from adlcli.policies.method import Method, Outcome
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.water_filling import drain
from adlcli.risk.model import RiskModel


def pro_rata_share(book: Book, coin: int) -> float:
    """Return the coin's target as a share of its capacity."""
    return min(float(abs(book.target[coin]) / book.capacity[coin]), 1.0)


def pro_rata(book: Book, model: RiskModel | None = None) -> Floats:
    """Close the same share of every position. Where that would pass a position's cap, the others give more."""
    closed = np.zeros(len(book.size))
    for coin, rows in book.candidates.items():
        if book.cap is None:
            closed[rows] = book.size[rows] * pro_rata_share(book, coin)
        else:
            size, room = np.abs(book.size[rows]), np.abs(book.closable[rows])
            taken, _ = drain(top=np.zeros(len(rows)), per_unit=size, room=room, amount=abs(book.target[coin]))
            closed[rows] = np.sign(book.target[coin]) * taken
    return closed


class ProRata(Method):
    name = "pro-rata"
    brief = "the same share from all"
    description = "Closes the same share of every position."
    listed_at = 80

    def sizes(self, book: Book, model: RiskModel, options: SolveOptions) -> Floats:
        return pro_rata(book)

    def reasons(self, outcome: Outcome, rows: Ints) -> list[str]:
        book = outcome.book
        return [f"Every such position gives {pro_rata_share(book, coin):.2%}." for coin in book.coin[rows]]


METHODS = (ProRata(),)
