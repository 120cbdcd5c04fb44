"""Holding a rule that knows nothing of caps to them.

The rule runs as if there were none. Each position of which it takes too much is pegged at its cap and withdrawn,
and the rule runs again for the rest of the target. For a rule that closes in an order, to a level or by shares, that
gives what it would do if it knew the caps.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from adlcli.core.arrays import Flags, Floats
from adlcli.core.book import CAPACITY_TOLERANCE, Book
from adlcli.policies.checks import checked, require_one_size_per_position

MOST_ROUNDS = 200  # a queue needs about as many as its positions are multiples of their caps


def within_caps(book: Book, name: str, rule: Callable[[Book], Floats]) -> tuple[Floats, float]:
    """Return the rule's allocation under the book's caps, and the dollars of it that the rule did not choose."""
    cap = np.abs(book.closable)
    is_candidate = book.size * book.target[book.coin] > 0
    all_needed = np.abs(book.target) >= book.capacity * (1 - CAPACITY_TOLERANCE)
    pegged = is_candidate & ((cap == 0) | all_needed[book.coin])
    for _ in range(MOST_ROUNDS):
        closed = np.where(pegged, book.closable, _on_the_rest(book, name, rule, pegged))
        over = np.abs(closed) > cap
        if not over.any():
            return closed, 0.0
        pegged |= over
    return _spread(book, np.where(pegged, book.closable, closed))


def _on_the_rest(book: Book, name: str, rule: Callable[[Book], Floats], pegged: Flags) -> Floats:
    """Run the rule for what the pegged positions leave of the target."""
    rest = replace(book, cap=np.where(pegged, 0.0, np.abs(book.size)), realized=None)
    left = np.abs(book.target) - book.sum_by_coin(np.abs(book.closable) * pegged)
    left = np.where(left > CAPACITY_TOLERANCE * np.abs(book.target), np.minimum(left, rest.capacity), 0.0)
    rest = replace(rest, target=np.sign(book.target) * left + 0.0)
    # The pegged positions are no longer candidates, but stay in the book so that their accounts look as they are.
    proposed = rule(rest)
    require_one_size_per_position(rest, name, proposed)
    if not proposed[pegged].any():
        return checked(rest, name, proposed)
    # A rule that finds its candidates by their signs must not see them at all.
    free = ~pegged
    without = replace(
        rest,
        holder=book.holder[free],
        coin=book.coin[free],
        size=book.size[free],
        entry_price=book.entry_price[free],
        cap=None,
    )
    closed = np.zeros(len(book.size))
    closed[free] = checked(without, name, rule(without))
    return closed


def _spread(book: Book, closed: Floats) -> tuple[Floats, float]:
    """Meet the target by taking the same share of every candidate's remaining room."""
    room = np.zeros(len(closed))
    room[book.movable] = (book.closable - closed)[book.movable]
    missing, total_room = book.target - book.sum_by_coin(closed), book.sum_by_coin(room)
    share = np.divide(missing, total_room, out=np.zeros(len(missing)), where=total_room != 0)
    return closed + room * np.clip(share, 0, 1)[book.coin], float(np.abs(missing) @ book.price)
