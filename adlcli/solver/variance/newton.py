"""The Newton system: a block for each account, tied to the others only by the markets' targets."""

import numpy as np

from adlcli.core.arrays import Floats, Ints, sum_by
from adlcli.solver.variance.cholesky import BlockCholesky
from adlcli.solver.variance.programme import Programme


class NewtonSystem:
    """The system in the variables `free`, with all others held still. `added` goes on their part of the diagonal.

    Eliminating the accounts leaves a Schur complement of markets by markets, whose solution is the change in prices.
    """

    def __init__(self, programme: Programme, free: Ints, added: Floats | None = None) -> None:
        data = programme.problem.data
        self._market, self._equity = data.market[free], programme.equity[free]
        owner, added = data.owner[free], np.zeros(len(free)) if added is None else added
        start = np.flatnonzero(np.concatenate([[-1], owner]) != np.concatenate([owner, [len(data.equity)]]))
        self._accounts = BlockCholesky(
            programme.curvature, index=self._market, start=start, added=added, threads=programme.problem.threads
        )
        schur = self._accounts.summed_inverses(weight=self._equity)
        self._idle = schur.diagonal() == 0  # A market without a free variable keeps its price.
        schur[self._idle, self._idle] = 1.0
        self._markets = BlockCholesky.of(schur)

    def step(self, gain: Floats, excess: Floats) -> tuple[Floats, Floats]:
        """Return the changes in the free dollars and in the prices that take these gains and excesses to zero."""
        at_old_prices = self._accounts.solve(gain)
        excess_then = excess + sum_by(self._market, at_old_prices, len(excess))
        price_change = self._markets.solve(np.where(self._idle, 0.0, excess_then))
        return at_old_prices - self._accounts.solve(self._equity * price_change[self._market]), price_change
