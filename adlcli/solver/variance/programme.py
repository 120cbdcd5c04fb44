"""The quadratic programme, and a point of it that the steps move.

With x the dollars closed, an account removes (first_gain . x - x' curvature x / 2) / equity of the objective. A
variable's gain is its equity times what its next dollar removes, less the shadow price of that dollar. At the optimum
a gain is zero between the bounds, at most zero at the lower bound, and at least zero at the upper one.
"""

import copy
from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints
from adlcli.jit.kernels import unsigned
from adlcli.solver.problem import Problem
from adlcli.solver.variance.cholesky import BlockCholesky
from adlcli.solver.variance.objective import multiply_by_account

WELL_CONDITIONED = 1e-5  # the least eigenvalue of a correlation matrix that needs no ridge
RIDGE = 1e-8  # of each coin's variance
DRIFT = 1e-13  # of the terms of a gain: an error beyond it is not their own rounding


class Variables(NamedTuple):
    """What the kernels read of a point. They change the last two in place."""

    curvature: Floats  # market x market
    start: Ints  # per account: its first variable
    owner: Ints  # The rest are per variable.
    market: Ints
    equity: Floats
    low: Floats
    high: Floats
    dollars: Floats
    gain: Floats


class Programme:
    """The programme's data. A covariance that is nearly singular gets a ridge, which makes the optimum unique."""

    def __init__(self, problem: Problem, covariance: Floats) -> None:
        book, data = problem.book, problem.data
        self.problem, self.equity = problem, data.equity[data.owner]
        side = np.sign(book.target[problem.coins])
        with_markets = 2 * side * covariance[:, problem.coins]
        self.curvature = np.ascontiguousarray(side[:, None] * with_markets[problem.coins])
        self.first_gain = multiply_by_account(
            with_markets,
            first=data.held_from,
            last=data.held_to,
            row_of=data.held_coin,
            values=data.held_notional,
            start=data.start,
            column_of=data.market,
        )
        # Any positive number will do for a coin without variance, since it is tied to no other.
        diagonal = self.curvature.diagonal()
        self.scale = np.where(diagonal > 0, diagonal, diagonal.max() if diagonal.max() > 0 else 1.0)
        self.ridge = 0.0 if self._is_positive_definite(-WELL_CONDITIONED) else self._least_ridge()
        if self.ridge:
            self.curvature += np.diag(self.ridge * self.scale)
            self.first_gain += self.ridge * self.scale[data.market] * problem.held
        self.least_curvature = (self.ridge or WELL_CONDITIONED) * self.scale  # per market, along any direction

    def _is_positive_definite(self, ridge: float) -> bool:
        return BlockCholesky.of(self.curvature + np.diag(ridge * self.scale)).is_positive_definite

    def _least_ridge(self) -> float:
        """A table that was saved with few digits can have an eigenvalue just below zero, which the ridge must cover."""
        ridge = RIDGE
        while ridge < 1 and not self._is_positive_definite(ridge / 2):
            ridge *= 2
        return ridge

    def curvature_times(self, dollars: Floats) -> Floats:
        start, market = self.problem.data.start, self.problem.data.market
        return multiply_by_account(
            self.curvature,
            first=start[:-1],
            last=start[1:],
            row_of=market,
            values=dollars,
            start=start,
            column_of=market,
        )


class Iterate:
    """Dollars within their boxes, shadow prices, and the gains that follow from both.

    Gains are updated by increments. A step's rounding error is then in proportion to the step, so a target of a cent
    is met as exactly as one of a billion dollars.
    """

    def __init__(self, programme: Programme, dollars: Floats, prices: Floats) -> None:
        self.programme, self.dollars, self.prices = programme, dollars.copy(), prices.copy()
        self.gain = self._fresh_gain()

    def _fresh_gain(self) -> Floats:
        programme = self.programme
        gain = programme.first_gain - programme.equity * self.prices[programme.problem.data.market]
        return gain - programme.curvature_times(self.dollars) if self.dollars.any() else gain

    def copy(self) -> "Iterate":
        other = copy.copy(self)
        other.dollars, other.prices, other.gain = self.dollars.copy(), self.prices.copy(), self.gain.copy()
        return other

    def variables(self) -> Variables:
        data = self.programme.problem.data
        return Variables(
            curvature=self.programme.curvature,
            start=unsigned(data.start),
            owner=unsigned(data.owner),
            market=unsigned(data.market),
            equity=self.programme.equity,
            low=data.low,
            high=data.high,
            dollars=self.dollars,
            gain=self.gain,
        )

    def between_bounds(self) -> Flags:
        data = self.programme.problem.data
        return (self.dollars > data.low) & (self.dollars < data.high)

    def move(self, variables: Ints, step: Floats, price_change: Floats) -> None:
        programme, change = self.programme, np.zeros(len(self.dollars))
        change[variables] = step
        self.dollars += change
        self.prices += price_change
        self.gain -= programme.curvature_times(change) + programme.equity * price_change[programme.problem.data.market]

    def correct_drift(self) -> bool:
        """Recompute the gains that long steps have left inexact. Returns whether there were any."""
        programme, problem = self.programme, self.programme.problem
        fresh, market = self._fresh_gain(), problem.data.market
        terms = np.abs(programme.first_gain) + np.abs(fresh) + programme.scale[market] * problem.held
        drifted = np.abs(fresh - self.gain) > DRIFT * (terms + programme.equity * np.abs(self.prices)[market])
        self.gain[drifted] = fresh[drifted]
        return bool(drifted.any())
