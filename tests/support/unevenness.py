"""The most even allocation, from a generic quadratic programme."""

import clarabel
import numpy as np
from scipy import sparse

import adlcli
from adlcli.core.book import Book


def least_unevenness(book: Book, returns: np.ndarray, weights: np.ndarray, removed: float) -> float:
    """By Clarabel, among allocations that remove this much loss. Columns: the shares closed, then the shortfalls."""
    rows, unit = book.movable, book.target_notional
    coin, notional = book.coin[rows], book.notional[rows] / unit
    accounts, owner = np.unique(book.holder[rows], return_inverse=True)
    held = np.zeros((len(book.equity), len(book.coins)))
    held[book.holder, book.coin] = book.notional
    deficit = ((-book.equity[accounts, None] - held[accounts] @ returns.T) / unit).ravel()
    cell = (owner[:, None] * len(weights) + np.arange(len(weights))).ravel()
    column = np.repeat(np.arange(len(rows)), len(weights))
    forgone = sparse.csr_array(((notional[:, None] * returns.T[coin]).ravel(), (cell, column)))
    can_fail = np.flatnonzero(deficit + forgone.maximum(0).sum(axis=1) > 0)
    deficit, forgone, chance = deficit[can_fail], forgone[can_fail], weights[can_fail % len(weights)]

    targeted = np.unique(coin)
    even = np.abs(book.target[coin]) / book.capacity[coin]
    shares, shortfalls = sparse.eye_array(len(rows)), sparse.eye_array(len(can_fail))
    clearing = sparse.csr_array((coin == targeted[:, None]) * book.size[rows] / book.target[coin])
    matrix = sparse.block_array(
        [
            [clearing, None],
            [forgone, -shortfalls],
            [None, sparse.csr_array(chance[None, :])],
            [None, -shortfalls],
            [-shares, None],
            [shares, None],
        ]
    )
    allowed = chance @ np.maximum(deficit, 0) - removed / unit
    limits = [np.ones(len(targeted)), -deficit, [allowed], np.zeros(len(can_fail) + len(rows)), np.ones(len(rows))]
    # With the targets met, unevenness is the sum of closed squared over pro rata's, less 1.
    curvature = np.append(2 * np.abs(notional) / even, np.zeros(len(can_fail)))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-10
    cones = [clarabel.ZeroConeT(len(targeted)), clarabel.NonnegativeConeT(matrix.shape[0] - len(targeted))]
    result = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.diags_array(curvature)),
        np.zeros(len(curvature)),
        sparse.csc_matrix(matrix),
        np.concatenate(limits),
        cones,
        settings,
    ).solve()
    if str(result.status) not in ("Solved", "AlmostSolved"):
        raise RuntimeError(f"Clarabel stopped with {result.status}.")
    return float(result.obj_val) - 1


def hedged_fund():
    """Simulated. Closing the fund's short strips its hedge, and the other account can give the whole target safely."""
    table = {
        "account": ["fund", "fund", "wealthy"],
        "coin": ["A", "B", "A"],
        "size": [-5000.0, 20000.0, -5000.0],
        "price": [2000.0, 500.0, 2000.0],
        "equity": [6e5, 6e5, 5e7],
    }
    return adlcli.make_book(table, covariance=[[0.5, 0.498], [0.498, 0.5]], targets={"A": -5400})
