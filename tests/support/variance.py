"""Least variance over equity, written out plainly and as a generic quadratic programme for Clarabel."""

import clarabel
import numpy as np
from scipy import sparse

from tests.support.truths import caps, dense


def covariance_of(book):
    if book.covariance is not None:
        return book.covariance
    return np.atleast_2d(np.cov(book.scenarios.returns, rowvar=False, aweights=book.scenarios.weights, ddof=0))


def plain_variance(book, closed):
    left = dense(book, book.size - closed) * book.price
    return (((left @ covariance_of(book)) * left).sum(axis=1) / book.equity).sum()


def plain_removed(book, closed):
    """The fall in the sum, taken without subtracting one large sum from another."""
    held, taken = dense(book, book.size) * book.price, dense(book, closed) * book.price
    return (((taken @ covariance_of(book)) * (2 * held - taken)).sum(axis=1) / book.equity).sum()


def generic_least_variance(book):
    """Clarabel's allocation and its status. Each variable is a share of the most that its position could give."""
    rows = np.flatnonzero(book.size * book.target[book.coin] > 0)
    coin, holder, covariance = book.coin[rows], book.holder[rows], covariance_of(book)
    most = np.sign(book.size[rows]) * np.minimum(caps(book)[rows], np.abs(book.target[coin]))
    dollars, equity = most * book.price[coin], book.equity[holder]
    groups = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(holder)) + 1)
    blocks = [
        covariance[np.ix_(coin[each], coin[each])] * np.outer(dollars[each], (dollars / equity)[each])
        for each in groups
    ]
    slope = -2 * (dense(book, book.size) * book.price @ covariance)[holder, coin] * dollars / equity
    unit = np.abs(slope).mean() or 1.0
    targeted, market = np.unique(coin, return_inverse=True)
    clearing = sparse.csc_array((most / book.target[coin], (market, np.arange(len(rows)))))
    matrix = sparse.vstack([clearing, sparse.eye_array(len(rows)), -sparse.eye_array(len(rows))], format="csc")
    limits = np.concatenate([np.ones(len(targeted) + len(rows)), np.zeros(len(rows))])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel, settings.tol_feas = False, 1e-10, 1e-10
    cones = [clarabel.ZeroConeT(len(targeted)), clarabel.NonnegativeConeT(2 * len(rows))]
    curvature = sparse.triu(2 * sparse.block_diag(blocks) / unit, format="csc")
    result = clarabel.DefaultSolver(curvature, slope / unit, matrix, limits, cones, settings).solve()
    closed = np.zeros(len(book.size))
    closed[rows] = most * np.clip(result.x, 0, 1)
    return closed, str(result.status)
