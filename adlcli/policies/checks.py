"""The check that every method's allocation passes."""

import numpy as np

from adlcli.core.arrays import Floats, sum_by
from adlcli.core.book import Book
from adlcli.core.errors import InputError


def checked(book: Book, method: str, proposed: Floats) -> Floats:
    """Nothing is scored or written unless it is a feasible allocation, whoever wrote the policy."""
    closed = np.array(proposed, dtype=np.float64)
    if closed.shape != book.size.shape or not np.isfinite(closed).all():
        raise InputError(f"The policy {method} must return one finite size per position, like book.size.")
    rows = np.flatnonzero(closed != 0)
    share = closed[rows] / book.closable[rows]
    wrong = (share < 0) | (share > 1 + 1e-9) | (closed[rows] * book.target[book.coin[rows]] <= 0)
    for row in rows[wrong][:1]:
        raise InputError(
            f"The policy {method} closes {closed[row]:g} of {book.accounts[int(book.holder[row])]}'s "
            f"{book.size[row]:g} {book.coins[book.coin[row]]}. "
            "It must have the sign of the position and target, and not exceed the position."
        )
    total = sum_by(book.coin[rows], closed[rows], len(book.coins))
    slack = 1e-8 * np.abs(book.target) + 1e-6 * np.nan_to_num(book.lot_size)
    for coin in np.flatnonzero(np.abs(total - book.target) > slack)[:1]:
        raise InputError(
            f"The policy {method} closes {total[coin]:.12g} {book.coins[coin]}; the target is {book.target[coin]:.12g}."
        )
    closed[rows[share >= 1]] = book.closable[rows[share >= 1]]
    return closed
