"""Water-filling on one factor over all coins at once, and whether one common level can be reached.

The paper gives each account a target: one level, clipped to the factor leverages that it can reach. Each coin's own
target may forbid that. The coins then fall into groups with a level each, and that is still the optimum under one
factor. The groups come from Fujishige's decomposition: level, route the result to the coins, and split where the
routing is stuck.
"""

from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints, sum_by
from adlcli.core.book import Book
from adlcli.policies.routing import route
from adlcli.policies.water_filling import drain, has_loading, levelled
from adlcli.risk.model import factor_leverage

REACHED = 1e-6  # of the factor exposure that the target moves


@dataclass(frozen=True, eq=False)
class JointTargets:
    level: float | None
    leverage: Floats  # per account: the level, clipped to the factor leverages that it can reach
    implementable: bool
    missed_exposure: float  # dollars of factor exposure by which the nearest allocation misses, summed over accounts
    closed: Floats  # that nearest allocation


@dataclass(frozen=True, eq=False)
class _Basin:
    """Positions to drain, in dollars of factor exposure.

    Where closing a position would raise the exposure, it starts closed, and draining reopens it.
    """

    rows: Ints  # in the book
    room: Floats  # per row
    exposure: Floats  # per account of the book, with nothing drained
    demand: Floats  # per coin of the book


def _effect_of_closing(book: Book, factor: Floats) -> Floats:
    """Per position, on its account's factor exposure. Zero where it cannot be closed, or its coin has no loading."""
    loading = np.where(has_loading(book, factor), factor, 0.0)
    effect = np.zeros(len(book.size))
    effect[book.movable] = book.closable[book.movable] * loading[book.coin[book.movable]]
    return effect


def _whole_basin(book: Book, factor: Floats) -> _Basin:
    effect = _effect_of_closing(book, factor)
    rows, rise = np.flatnonzero(effect), np.maximum(effect, 0)
    return _Basin(
        rows=rows,
        room=np.abs(effect[rows]),
        exposure=factor_leverage(book, factor) * book.equity + book.sum_by_account(rise),
        demand=np.maximum(book.sum_by_coin(rise) - book.target * factor, 0),
    )


def _level(book: Book, basin: _Basin) -> tuple[Floats, float]:
    """What each account of the book gives if only the coins' total demand counts, and the level."""
    room = sum_by(book.holder[basin.rows], basin.room, len(book.equity))
    moving, given = np.flatnonzero(room), np.zeros(len(room))
    demand = float(basin.demand[np.unique(book.coin[basin.rows])].sum())
    equity = book.equity[moving]
    given[moving], level = drain(basin.exposure[moving] / equity, equity, room[moving], demand)
    return given, level


def _split(book: Book, basin: _Basin, oversupplied: Flags) -> list[_Basin]:
    """The oversupplied rows end at a higher level, so an account drains them only once its other rows are empty."""
    lower_rows, lower_room = basin.rows[~oversupplied], basin.room[~oversupplied]
    emptied = basin.exposure - sum_by(book.holder[lower_rows], lower_room, len(book.equity))
    return [
        _Basin(rows=lower_rows, room=lower_room, exposure=basin.exposure, demand=basin.demand),
        _Basin(rows=basin.rows[oversupplied], room=basin.room[oversupplied], exposure=emptied, demand=basin.demand),
    ]


def _drained_shares(book: Book, whole: _Basin) -> Floats:
    """Per position of the book."""
    turn = np.zeros(len(book.coins), dtype=np.int64)  # largest target first, whatever the order of the book's coins
    turn[list(book.candidates)] = np.arange(len(book.candidates))
    shares, basins = np.zeros(len(book.size)), [whole]
    while basins:
        basin = basins.pop()
        given, _ = _level(book, basin)
        _, first, market = np.unique(turn[book.coin[basin.rows]], return_index=True, return_inverse=True)
        demand = basin.demand[book.coin[basin.rows[first]]]
        routed = route(owner=book.holder[basin.rows], market=market, room=basin.room, supply=given, demand=demand)
        if routed.oversupplied is None:
            shares[basin.rows] = routed.flow / basin.room
        else:
            basins += _split(book, basin, routed.oversupplied[market])
    return shares


def _cleared(book: Book, factor: Floats, closed: Floats, coins: set[int]) -> Floats:
    """Pour each coin again with the others held. That keeps the optimum, and meets even a tiny target exactly."""
    closed = closed.copy()
    exposure = factor_leverage(book, factor, closed) * book.equity
    for coin, rows in book.candidates.items():
        if coin not in coins:
            continue
        holders, side = book.holder[rows], np.sign(book.target[coin])
        equity, effect = book.equity[holders], side * factor[coin]
        exposure[holders] -= closed[rows] * factor[coin]
        leverage = -np.sign(effect) * exposure[holders] / equity
        wanted = abs(book.target[coin])
        taken, _ = drain(leverage, equity / abs(effect), np.abs(book.closable[rows]), wanted)
        closed[rows] = side * np.where(taken > 1e-13 * wanted, taken, 0.0)
        exposure[holders] += closed[rows] * factor[coin]
    return closed


def joint_allocation(book: Book, factor: Floats) -> Floats:
    """Level the leverage on one factor, over all coins at once."""
    closed = levelled(book, factor=None)  # the coins without a loading keep this, and so level their own leverage
    whole = _whole_basin(book, factor)
    rows = whole.rows
    if not len(rows):
        return closed
    drained = _drained_shares(book, whole)[rows]
    raises_exposure = book.size[rows] * factor[book.coin[rows]] > 0
    closed[rows] = book.closable[rows] * np.where(raises_exposure, 1 - drained, drained)
    return _cleared(book, factor, closed, set(np.unique(book.coin[rows]).tolist()))


def against_joint_targets(book: Book, factor: Floats, closed: Floats) -> JointTargets:
    whole = _whole_basin(book, factor)
    leverage, level = factor_leverage(book, factor), None
    if len(whole.rows):
        given, level = _level(book, whole)
        leverage = (whole.exposure - given) / book.equity
    missed = float(np.abs(factor_leverage(book, factor, closed) - leverage) @ book.equity)
    return JointTargets(
        level=level,
        leverage=leverage,
        implementable=level is None or bool(missed <= REACHED * np.abs(book.target * factor).sum()),
        missed_exposure=missed,
        closed=closed,
    )


def joint_factor_targets(book: Book, factor: Floats) -> JointTargets:
    book.require_feasible()
    return against_joint_targets(book, factor, joint_allocation(book, factor))
