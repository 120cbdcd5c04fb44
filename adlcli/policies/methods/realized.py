"""realized: what the exchange did, from the book's own record."""

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book
from adlcli.core.errors import NotApplicableError
from adlcli.policies.method import Method, Outcome
from adlcli.policies.optimal import SolveOptions
from adlcli.risk.model import RiskModel

SAME_TARGET = 1e-9  # relative


def realized_sizes(book: Book) -> Floats:
    """Return the recorded allocation, which can be compared with others only if it meets the book's target."""
    if book.realized is None:
        raise NotApplicableError("The book has no realized table.")
    total = book.sum_by_coin(book.realized)
    differs = ~np.isclose(total, book.target, rtol=SAME_TARGET, atol=0)
    if differs.any():
        coin = np.argmax(differs)
        raise NotApplicableError(
            f"The realized fills close {total[coin]:.10g} {book.coins[coin]} in solvent accounts, but the target is "
            f"{book.target[coin]:.10g}, so they cannot be compared. Leave the target out to use the realized one."
        )
    return book.realized


class RealizedMethod(Method):
    name = "realized"
    brief = "what the exchange did"
    description = "What the exchange did."
    listed_at = 90
    is_record = True

    def sizes(self, book: Book, model: RiskModel, options: SolveOptions) -> Floats:
        return realized_sizes(book)

    def reasons(self, outcome: Outcome, rows: Ints) -> list[str]:
        return ["The exchange's record."] * len(rows)


METHODS = (RealizedMethod(),)
