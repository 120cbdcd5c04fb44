"""How well a queue explains what the exchange did: the positions that it closes, and their order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.core.book import Book
from adlcli.policies.methods.queues import QUEUES, Queue
from adlcli.policies.order import comparable

CHANCE = 0.5  # the pair agreement of a score that knows nothing


@dataclass(frozen=True)
class Agreement:
    overlap: float  # the share of the realized notional that the queue closes in the same positions
    pair_agreement: float | None  # of the pairs of a hit and a spared candidate, the share with the hit one first
    pro_rata_overlap: float
    pairs: int
    realized_notional: float
    chance: float = CHANCE


def overlap(book: Book, closed: Floats) -> float:
    """The book has a realized allocation, which closes something."""
    assert book.realized is not None
    price, realized = book.price[book.coin], np.abs(book.realized)
    return min(float(np.minimum(realized, np.abs(closed)) @ price / (realized @ price)), 1.0)


def ordered_pairs(book: Book, queue: Queue) -> tuple[float, int]:
    """How many pairs of a hit and a spared candidate in one coin the score gets right, and how many there are."""
    assert book.realized is not None
    right, pairs = 0.0, 0
    for rows in book.candidates.values():
        score, hit = comparable(queue.formula(book, rows)), book.realized[rows] != 0
        spared = np.sort(score[~hit])
        below = np.searchsorted(spared, score[hit], side="left").sum()
        below_or_tied = np.searchsorted(spared, score[hit], side="right").sum()
        right += float(below + below_or_tied) / 2
        pairs += int(hit.sum()) * len(spared)
    return right, pairs


def queue_agreements(book: Book) -> dict[str, Agreement]:
    """Of every queue. Empty without entry prices, or without a realized allocation that meets the book's target."""
    if book.realized is None or not book.target_notional or np.isnan(book.entry_price[book.movable]).all():
        return {}
    if not np.allclose(book.sum_by_coin(book.realized), book.target, rtol=1e-9, atol=0):
        return {}
    share_closed = np.divide(np.abs(book.target), book.capacity, out=np.zeros(len(book.coins)), where=book.capacity > 0)
    pro_rata_overlap = overlap(book, book.size * share_closed[book.coin])
    agreements = {}
    for name, queue in QUEUES.items():
        right, pairs = ordered_pairs(book, queue)
        agreements[name] = Agreement(
            overlap=overlap(book, queue.allocation(book)),
            pair_agreement=right / pairs if pairs else None,
            pro_rata_overlap=pro_rata_overlap,
            pairs=pairs,
            realized_notional=book.target_notional,
        )
    return agreements


def pooled(waves: Sequence[Mapping[str, Agreement]]) -> dict[str, Agreement]:
    """Over several waves: every dollar counts alike in the overlaps, and every pair in the pair agreement."""
    names = dict.fromkeys(name for wave in waves for name in wave)
    return {name: _pool([wave[name] for wave in waves if name in wave]) for name in names}


def _pool(parts: Sequence[Agreement]) -> Agreement:
    notional, pairs = sum(part.realized_notional for part in parts), sum(part.pairs for part in parts)
    right = sum((part.pair_agreement or 0.0) * part.pairs for part in parts)
    return Agreement(
        overlap=sum(part.overlap * part.realized_notional for part in parts) / notional,
        pair_agreement=right / pairs if pairs else None,
        pro_rata_overlap=sum(part.pro_rata_overlap * part.realized_notional for part in parts) / notional,
        pairs=pairs,
        realized_notional=notional,
    )
