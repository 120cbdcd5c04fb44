"""The five lights that exchanges show their traders: each position's place in a method's order, without a target."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from adlcli.core.account_names import find_accounts
from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book
from adlcli.core.errors import NotApplicableError
from adlcli.core.results import Result
from adlcli.policies.checks import require_usable_equity
from adlcli.policies.method import Method
from adlcli.policies.order import comparable, in_order, place_of, size_before_reaching
from adlcli.policies.registry import all_methods, method_named
from adlcli.risk.model import RiskModel

MOST_LIGHTS = 5
ON_THE_BOUNDARY = 1e-9  # of a side's size: sums of decimals may pass a fifth by this much, and still be within it


@dataclass(frozen=True)
class Nearness:
    """How near one position is to being closed."""

    account: str
    coin: str
    side: str  # long or short
    lights: int
    place: int  # 1 is closed first
    queue_length: int  # the positions on this side of the coin
    reached_after: float  # the size, in coins, that a wave in this coin alone closes before it takes from this position
    reached_after_notional: float  # the same in dollars
    reached_after_share: float  # the same as a share of this side's size


@dataclass(frozen=True, eq=False)
class Ranking(Result):
    """The ADL indicator: how early each position would be closed, on both sides of every coin.

    Example:
        >>> import adlcli
        >>> ranking = adlcli.rank("example:four-shorts", "isolated-water-filling")
        >>> ranking.positions.select("account", "lights").rows()
        [('4', 4), ('3', 3), ('2', 2), ('1', 1)]
    """

    method: str
    score_name: str  # what the score measures
    positions: pl.DataFrame  # account, coin, side, score, percentile (0 to 1) and lights (1 to 5), each side in order
    simulated: bool
    notes: tuple[str, ...]
    account: str | None = None  # as it was asked for; `positions` then has only its rows
    nearness: tuple[Nearness, ...] = ()  # of that account's positions, the nearest first
    guessed_share: float = 0.0  # of the gross notional: in coins whose volatility is the proxy's, if the order uses it
    path: Path | None = None  # where `positions` was written


def ordered_method(name: str) -> Method:
    """Return the method, if it closes positions in an order."""
    method = method_named(name)
    if method.score_name is None:
        others = [each.name for each in all_methods() if each.score_name and each.shown_by_default]
        raise NotApplicableError(
            f"{name} has no order: it does not close positions by a score that is known before the target. "
            f"These methods do: {', '.join(others)}."
        )
    return method


def rank_book(book: Book, method: Method, model: RiskModel, account: str | None = None) -> Ranking:
    """Rank every position of the book. With `account`, keep only its rows, and say how near each one is."""
    assert method.score_name is not None
    own = None if account is None else np.isin(book.holder, find_accounts(book, account))
    require_usable_equity(book)
    every_row = np.arange(len(book.size))
    score = method.score(book, model, every_row)
    queues = [in_order(book, rows, score[rows]) for rows in _sides(book)]
    percentile = np.zeros(len(score))
    for queue in queues:
        percentile[queue] = _percentiles(book, queue, score[queue])
    rows = np.concatenate([every_row[:0], *queues])
    nearness = []
    if own is not None:
        rows = rows[own[rows]]
        for queue in queues:
            nearness += [_nearness(book, method, model, queue, row, percentile[row]) for row in queue[own[queue]]]
    return Ranking(
        method=method.name,
        score_name=method.score_name,
        positions=_table(book, rows, score[rows], percentile[rows]),
        simulated=book.simulated,
        notes=(*book.notes, *method.notes_on_scores(book, model, every_row)),
        account=account,
        nearness=tuple(sorted(nearness, key=lambda each: each.reached_after_share)),
        guessed_share=0.0 if method.uses == "nothing" else model.guessed_share,
    )


def lights_at(percentile: Floats) -> Ints:
    """Return 5 within the first fifth of a side's size, down to 1 within the last."""
    fifth = np.ceil((percentile - ON_THE_BOUNDARY) * MOST_LIGHTS).clip(1, MOST_LIGHTS)
    return (MOST_LIGHTS + 1 - fifth).astype(np.int64)


def _sides(book: Book) -> Iterator[Ints]:
    """Yield the rows of each coin's longs, then of its shorts. The coins with the most notional come first."""
    held = book.sum_by_coin(np.abs(book.notional)).astype(np.float32)  # its last digits depend on the order of rows
    for coin in sorted(range(len(book.coins)), key=lambda coin: (-held[coin], book.coins[coin])):
        rows = np.flatnonzero(book.coin == coin)
        for side in (rows[book.size[rows] > 0], rows[book.size[rows] < 0]):
            if len(side):
                yield side


def _percentiles(book: Book, queue: Ints, score: Floats) -> Floats:
    """Return the share of the side's size at or ahead of each position. Equal scores count as one place."""
    rising = -comparable(score)
    last_tied = np.searchsorted(rising, rising, side="right") - 1
    running_size = np.cumsum(np.abs(book.size[queue]))
    return running_size[last_tied] / running_size[-1]


def _table(book: Book, rows: Ints, score: Floats, percentile: Floats) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "account": book.accounts.gather(book.holder[rows]),
            "coin": pl.Series(book.coins, dtype=pl.String).gather(book.coin[rows]),
            "side": pl.Series(["long", "short"]).gather((book.size[rows] < 0).astype(np.int64)),
            "score": score + 0.0,
            "percentile": percentile,
            "lights": lights_at(percentile),
        }
    )


def _nearness(book: Book, method: Method, model: RiskModel, queue: Ints, row: int, percentile: float) -> Nearness:
    coin, score = book.coin[row], method.score(book, model, queue)
    place = place_of(book, queue, score, row, ties_together=not method.is_queue)
    reached_after = place.size_ahead
    if not method.is_queue:
        halved = book.size.copy()
        halved[queue] /= 2
        when_halved = method.score(replace(book, size=halved), model, queue)
        reached_after = size_before_reaching(book, queue, score, when_halved, row)
    return Nearness(
        account=book.accounts[int(book.holder[row])],
        coin=book.coins[coin],
        side="long" if book.size[row] > 0 else "short",
        lights=int(lights_at(np.array(percentile))),
        place=place.number,
        queue_length=place.length,
        reached_after=reached_after,
        reached_after_notional=reached_after * float(book.price[coin]),
        reached_after_share=reached_after / float(np.abs(book.size[queue]).sum()),
    )
