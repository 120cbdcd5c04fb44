"""How well a queue explains what the exchange did: the positions that it closes, and their order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.core.book import Book
from adlcli.core.errors import NotApplicableError
from adlcli.policies.methods.pro_rata import pro_rata
from adlcli.policies.methods.queues import QUEUES, Queue
from adlcli.policies.methods.realized import realized_sizes
from adlcli.policies.order import comparable

CHANCE = 0.5  # the pair agreement of a score that knows nothing


@dataclass(frozen=True)
class Agreement:
    """How closely one queue reproduces the realized allocation."""

    overlap: float  # the share of the realized notional that the queue closes in the same positions
    pair_agreement: float | None  # of the pairs of a hit and a spared candidate, the share with the hit one first
    pro_rata_overlap: float
    pairs: int
    realized_notional: float
    chance: float = CHANCE


def overlap(book: Book, closed: Floats) -> float:
    """Return the share of the realized notional that is closed in the same positions. The book must have some."""
    assert book.realized is not None
    price, realized = book.price[book.coin], np.abs(book.realized)
    return min(float(np.minimum(realized, np.abs(closed)) @ price / (realized @ price)), 1.0)


def ordered_pairs(book: Book, queue: Queue) -> tuple[float, int]:
    """Count the pairs of a hit and a spared candidate in one coin: those that the score gets right, and all."""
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
    """Compare every queue with the exchange. That needs entry prices, and a realized allocation of the target."""
    if not book.target_notional or np.isnan(book.entry_price[book.movable]).all():
        return {}
    try:
        realized_sizes(book)
    except NotApplicableError:
        return {}
    pro_rata_overlap = overlap(book, pro_rata(book))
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
    """Pool several waves. Every dollar counts alike in the overlaps, and every pair in the pair agreement."""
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
