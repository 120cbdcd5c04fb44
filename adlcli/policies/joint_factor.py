"""The one-factor optimum over all coins at once, which an allocation may or may not be able to reach."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from adlcli.arrays import Floats
from adlcli.book.model import Book
from adlcli.errors import UncertifiedError
from adlcli.policies.water_filling import drain
from adlcli.risk.model import factor_leverage


@dataclass(frozen=True, eq=False)
class JointTargets:
    level: float | None
    leverage: Floats  # per account: the level, clipped to the factor leverages that it can reach
    implementable: bool
    missed_exposure: float  # dollars of factor exposure by which the nearest allocation misses, summed over accounts
    closed: Floats  # that nearest allocation


def joint_factor_targets(book: Book, factor: Floats) -> JointTargets:
    book.require_feasible()
    rows, before = book.movable, factor_leverage(book, factor)
    effect = np.zeros(len(book.size))  # on factor exposure, of closing a position whole
    effect[rows] = book.size[rows] * factor[book.coin[rows]]
    rise, span = book.sum_by_account(np.maximum(effect, 0)), book.sum_by_account(np.abs(effect))
    moving = np.flatnonzero(span)
    closed = np.zeros(len(book.size))
    closed[rows] = book.size[rows] * np.minimum(
        np.abs(book.target[book.coin[rows]]) / book.capacity[book.coin[rows]], 1
    )
    if not len(moving):
        return JointTargets(None, before, True, 0.0, closed)

    highest = (before + rise / book.equity)[moving]
    drained, level = drain(highest, book.equity[moving], span[moving], max(rise.sum() - book.target @ factor, 0.0))
    leverage = before.copy()
    leverage[moving] = highest - drained / book.equity[moving]

    # Variables are shares of positions, then each account's miss above and below; rows are scaled to about 1.
    coins, column = np.flatnonzero(book.target), np.arange(len(rows))
    holder, coin = book.holder[rows], book.coin[rows]
    exposure = sparse.csr_array(
        (effect[rows] / np.maximum(span[holder], 1e-300), (holder, column)), (len(span), len(rows))
    )
    clearing = sparse.csr_array(
        (np.abs(book.size[rows]) / book.capacity[coin], (coin, column)), (len(factor), len(rows))
    )
    miss = sparse.eye_array(len(moving))
    result = linprog(
        np.concatenate([np.zeros(len(rows)), np.tile(span[moving] / span[moving].mean(), 2)]),
        A_eq=sparse.block_array([[exposure[moving], miss, -miss], [clearing[coins], None, None]]),
        b_eq=np.concatenate(
            [(rise[moving] - drained) / span[moving], np.minimum(np.abs(book.target[coins]) / book.capacity[coins], 1)]
        ),
        bounds=[(0, 1)] * len(rows) + [(0, None)] * (2 * len(moving)),
    )
    if result.status != 0:
        raise UncertifiedError(f"HiGHS could not tell whether the factor targets can be met: {result.message}")
    closed[rows] = book.size[rows] * np.clip(result.x[: len(rows)], 0, 1)
    missed = float(np.abs(factor_leverage(book, factor, closed) - leverage) @ book.equity)
    return JointTargets(level, leverage, bool(missed <= 1e-6 * np.abs(book.target * factor).sum()), missed, closed)
