"""The order in which a method closes the positions on one side of a coin, and a position's place in it."""

from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book
from adlcli.policies.water_filling import DUST

SCORE_BITS = 40  # of a double's 53; the rest may differ by the order in which sums were taken


@dataclass(frozen=True)
class QueuePlace:
    """Where a position stands in a queue."""

    number: int  # 1 is closed first
    length: int  # positions in the queue
    size_ahead: float  # unsigned, in coins


def share_ahead_in_words(share: float) -> str:
    """Write what those ahead hold of the target. It reads 100% only if they hold enough to spare the position."""
    return f"{share if share > 1 - DUST else min(share, 0.99):.0%}"


def comparable(score: Floats) -> Floats:
    """Round scores, so that noise in their last bits does not part equal ones."""
    fraction, exponent = np.frexp(score)
    return np.ldexp(np.round(fraction * 2.0**SCORE_BITS) / 2.0**SCORE_BITS, exponent)


def in_order(book: Book, rows: Ints, score: Floats) -> Ints:
    """Sort the rows, highest score first. Ties go to the larger position, then by the account's name, never by row."""
    score, size = comparable(score), np.abs(book.size[rows])
    order = np.lexsort((-size, -score))
    if ((score[order][1:] == score[order][:-1]) & (np.diff(size[order]) == 0)).any():
        name = book.accounts.gather(book.holder[rows]).rank("ordinal").to_numpy()
        order = np.lexsort((name, -size, -score))
    return rows[order]


def place_of(book: Book, rows: Ints, score: Floats, row: int, *, ties_together: bool = False) -> QueuePlace:
    """Find the place of `row` among `rows`. A method that levels scores closes tied positions together."""
    if ties_together:
        score = comparable(score)
        ahead = rows[score > score[rows == row]]
    else:
        queue = in_order(book, rows, score)
        ahead = queue[: np.flatnonzero(queue == row)[0]]
    return QueuePlace(number=len(ahead) + 1, length=len(rows), size_ahead=float(np.abs(book.size[ahead]).sum()))


def size_before_reaching(book: Book, rows: Ints, score: Floats, score_when_halved: Floats, row: int) -> float:
    """Return the size that levelling takes from `rows` before the level comes down to the score of `row`.

    A score falls linearly as its position is closed, so its value at half the size gives the slope. A position whose
    score does not fall is closed whole.
    """
    level = score[rows == row]
    ahead = comparable(score) > comparable(level)
    excess, fall_if_closed = (score - level)[ahead], 2 * (score - score_when_halved)[ahead]
    share_closed = excess / np.maximum(fall_if_closed, excess)
    return float(share_closed @ np.abs(book.size[rows[ahead]]))
