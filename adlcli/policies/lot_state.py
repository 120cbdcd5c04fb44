"""The state of a search for whole lots, which the swaps and the integer programme share."""

from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints, fill_in_order
from adlcli.risk.measures import SpectralRisk


@dataclass(eq=False)
class LotSearch:
    """The positions that may move, and the loss as they stand."""

    spectrum: SpectralRisk
    weights: Floats
    rows: Ints  # per position: its row in the book
    account: Ints  # per position: its row in `deficit`
    coin: Ints
    slope: Floats  # position x scenario: the change in its account's deficit per lot closed
    held: Floats
    below: Floats  # the whole lots on either side of the optimum
    above: Floats
    has_twin: Flags
    lots: Floats
    deficit: Floats  # account x scenario
    loss: Floats  # per scenario, of the whole book
    noise: float  # dollars

    @property
    def risk(self) -> float:
        return self.spectrum.of(self.loss, self.weights)

    def tail_weights(self) -> Floats:
        """Return the weights under which the expected loss is the risk."""
        order, weights = np.argsort(-self.loss, kind="stable"), np.zeros(len(self.weights))
        for beta, share in self.spectrum.levels:
            weights[order] += share * fill_in_order(self.weights[order], 1 - beta) / (1 - beta)
        return weights

    def cost_of(self, step: int, positions: Ints, weights: Floats) -> Floats:
        """Return, per position, the weighted loss added if it alone closed `step` more lots."""
        deficit = self.deficit[self.account[positions]]
        added = np.maximum(deficit + step * self.slope[positions], 0) - np.maximum(deficit, 0)
        return (added * weights).sum(axis=1)

    def move_if_better(self, positions: Ints, steps: Floats) -> bool:
        accounts, place = np.unique(self.account[positions], return_inverse=True)
        deficit = self.deficit[accounts]
        np.add.at(deficit, place, steps[:, None] * self.slope[positions])
        loss = self.loss + (np.maximum(deficit, 0) - np.maximum(self.deficit[accounts], 0)).sum(axis=0)
        if self.spectrum.of(loss, self.weights) >= self.risk - self.noise:
            return False
        self.deficit[accounts], self.loss = deficit, loss
        self.lots[positions] += steps
        return True
