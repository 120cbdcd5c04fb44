"""How the exchange's risk depends on one account's closes, in figures and in words."""

from functools import cached_property

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.core.text import dollars
from adlcli.risk.loss import Losses
from adlcli.risk.measures import SpectralRisk

IN_FULL = 1 - 1e-9  # of a position


class MarginalRisk:
    """The risk as a function of one account's closes, with everyone else's held as allocated. Results are dollars."""

    def __init__(self, losses: Losses, spectrum: SpectralRisk, closed: Floats, account: int) -> None:
        self._losses, self._spectrum, self._closed = losses, spectrum, closed
        self._account, self._held = account, np.flatnonzero(losses.book.holder == account)

    def removed_in_all(self) -> float:
        """Return what undoing all the account's closes would add."""
        return self._above_allocated(np.zeros(len(self._held)))

    def removed_by(self, row: int) -> float:
        """Return what undoing this one close would add."""
        return self._above_allocated(np.where(self._held == row, 0.0, self._closed[self._held]))

    def removed_by_more(self, row: int, size: float) -> float:
        """Return what closing this signed size more of one position would remove."""
        return -self._above_allocated(self._closed[self._held] + np.where(self._held == row, size, 0.0))

    def in_words(self, row: int) -> str:
        """Say what closing a position removes, and what closing as much as the target allows would."""
        book, closed = self._losses.book, float(self._closed[row])
        coin = book.coin[row]
        price, most = book.price[coin], min(abs(book.size[row]), abs(book.target[coin]))
        if closed:
            extent = "in full" if closed / book.size[row] > IN_FULL else "in part"
            said = f"Closed {extent}, which {self._effect(self.removed_by(row), abs(closed) * price, done=True)}."
        else:
            said = "Left alone."
        if abs(closed) >= IN_FULL * most:
            return said
        more = most - abs(closed)
        effect = self._effect(self.removed_by_more(row, np.sign(book.size[row]) * more), more * price, done=False)
        return f"{said} Closing {dollars(more * price)} {'more' if closed else 'of it'} {effect}."

    def _effect(self, removed: float, notional: float, *, done: bool) -> str:
        measure = "expected loss" if self._spectrum.is_expectation else "tail risk"
        removes, adds = ("removes", "adds") if done else ("would remove", "would add")
        if removed == 0:
            return f"{removes} no {measure}"
        verb, amount = removes if removed > 0 else adds, abs(removed)
        return f"{verb} {dollars(amount)} of {measure} (${amount / notional:.4g} per dollar)"

    def _own_shortfall(self, own_closed: Floats) -> Floats:
        book, coins = self._losses.book, self._losses.book.coin[self._held]
        left = (book.size[self._held] - own_closed) * book.price[coins]
        return np.maximum(-book.equity[self._account] - self._losses.scenarios.returns[:, coins] @ left, 0)

    @cached_property
    def _others_shortfall(self) -> Floats | float:
        if self._spectrum.is_expectation:  # it cancels out of every difference
            return 0.0
        return self._losses.by_scenario(self._closed) - self._own_shortfall(self._closed[self._held])

    def _risk(self, own_closed: Floats) -> float:
        shortfall = self._others_shortfall + self._own_shortfall(own_closed)
        return self._spectrum.of(shortfall, self._losses.scenarios.weights)

    def _above_allocated(self, own_closed: Floats) -> float:
        return self._risk(own_closed) - self._risk(self._closed[self._held])
