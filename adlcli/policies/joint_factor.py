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
from adlcli.policies.water_filling import DUST, drain, has_loading, levelled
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
class _Subproblem:
    """A group of positions that share one level. Amounts are dollars of factor exposure.

    Where closing a position would raise the exposure, it starts closed, and the exposure is reduced by reopening it.
    """

    rows: Ints  # in the book
    room: Floats  # per row
    exposure: Floats  # per account of the book, before any reduction
    demand: Floats  # per coin of the book


def _effect_of_closing(book: Book, factor: Floats) -> Floats:
    """Return how closing each position changes its account's exposure. It is zero for all but loaded candidates."""
    loading = np.where(has_loading(book, factor), factor, 0.0)
    effect = np.zeros(len(book.size))
    effect[book.movable] = book.closable[book.movable] * loading[book.coin[book.movable]]
    return effect


def _whole_problem(book: Book, factor: Floats) -> _Subproblem:
    effect = _effect_of_closing(book, factor)
    rows, rise = np.flatnonzero(effect), np.maximum(effect, 0)
    return _Subproblem(
        rows=rows,
        room=np.abs(effect[rows]),
        exposure=factor_leverage(book, factor) * book.equity + book.sum_by_account(rise),
        demand=np.maximum(book.sum_by_coin(rise) - book.target * factor, 0),
    )


def _level(book: Book, problem: _Subproblem) -> tuple[Floats, float]:
    """Return what each account of the book gives if only the coins' total demand counts, and the level."""
    room = sum_by(book.holder[problem.rows], problem.room, len(book.equity))
    moving, given = np.flatnonzero(room), np.zeros(len(room))
    demand = float(problem.demand[np.unique(book.coin[problem.rows])].sum())
    equity = book.equity[moving]
    given[moving], level = drain(problem.exposure[moving] / equity, equity, room[moving], demand)
    return given, level


def _split(book: Book, problem: _Subproblem, oversupplied: Flags) -> list[_Subproblem]:
    """The oversupplied rows end at a higher level, so an account reduces them only once its other rows are empty."""
    lower_rows, lower_room = problem.rows[~oversupplied], problem.room[~oversupplied]
    emptied = problem.exposure - sum_by(book.holder[lower_rows], lower_room, len(book.equity))
    return [
        _Subproblem(rows=lower_rows, room=lower_room, exposure=problem.exposure, demand=problem.demand),
        _Subproblem(
            rows=problem.rows[oversupplied], room=problem.room[oversupplied], exposure=emptied, demand=problem.demand
        ),
    ]


def _reduced_shares(book: Book, whole: _Subproblem) -> Floats:
    """Return the share of each position's room that is used, by Fujishige's decomposition."""
    turn = np.zeros(len(book.coins), dtype=np.int64)  # largest target first, whatever the order of the book's coins
    turn[list(book.candidates)] = np.arange(len(book.candidates))
    shares, pending = np.zeros(len(book.size)), [whole]
    while pending:
        problem = pending.pop()
        given, _ = _level(book, problem)
        _, first, market = np.unique(turn[book.coin[problem.rows]], return_index=True, return_inverse=True)
        demand = problem.demand[book.coin[problem.rows[first]]]
        routed = route(owner=book.holder[problem.rows], market=market, room=problem.room, supply=given, demand=demand)
        if routed.oversupplied is None:
            shares[problem.rows] = routed.flow / problem.room
        else:
            pending += _split(book, problem, routed.oversupplied[market])
    return shares


def _cleared(book: Book, factor: Floats, closed: Floats, coins: set[int]) -> Floats:
    """Level each coin again with the others held. That keeps the optimum, and meets even a tiny target exactly."""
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
        closed[rows] = side * np.where(taken > DUST * wanted, taken, 0.0)
        exposure[holders] += closed[rows] * factor[coin]
    return closed


def joint_allocation(book: Book, factor: Floats) -> Floats:
    """Level the leverage on one factor, over all coins at once."""
    closed = levelled(book, factor=None)  # the coins without a loading keep this, and so level their own leverage
    whole = _whole_problem(book, factor)
    rows = whole.rows
    if not len(rows):
        return closed
    reduced = _reduced_shares(book, whole)[rows]
    raises_exposure = book.size[rows] * factor[book.coin[rows]] > 0
    closed[rows] = book.closable[rows] * np.where(raises_exposure, 1 - reduced, reduced)
    return _cleared(book, factor, closed, set(np.unique(book.coin[rows]).tolist()))


def against_joint_targets(book: Book, factor: Floats, closed: Floats) -> JointTargets:
    """Compare the allocation with the leverages that one common level would leave."""
    whole = _whole_problem(book, factor)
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
