"""Why a method takes what it does from a position. Every figure in a sentence is computed from the allocation."""

from functools import cached_property

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book
from adlcli.core.text import dollars
from adlcli.policies.allocate import Solution
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.queues import Queue
from adlcli.policies.registry import FAIR_OPTIMAL, JOINT_WATER_FILLING, POLICIES, REALIZED, RISK_OPTIMAL, THETA
from adlcli.policies.water_filling import factor_for, pours
from adlcli.risk.loss import Losses
from adlcli.risk.measures import Spectrum
from adlcli.risk.model import RiskModel, factor_leverage

WHOLE = 1 - 1e-9  # of a position


class Stake:
    """How the exchange's risk depends on one account's closes, with everyone else's held as allocated."""

    def __init__(self, losses: Losses, spectrum: Spectrum, closed: Floats, account: int) -> None:
        self._losses, self._spectrum, self._closed = losses, spectrum, closed
        self._account, self._held = account, np.flatnonzero(losses.book.holder == account)

    def _own_shortfall(self, own_closed: Floats) -> Floats:
        book, coins = self._losses.book, self._losses.book.coin[self._held]
        left = (book.size[self._held] - own_closed) * book.price[coins]
        return np.maximum(-book.equity[self._account] - self._losses.scenarios.returns[:, coins] @ left, 0)

    @cached_property
    def _others_shortfall(self) -> Floats | float:
        if self._spectrum.is_expectation:  # it cancels out
            return 0.0
        return self._losses.by_scenario(self._closed) - self._own_shortfall(self._closed[self._held])

    def _risk(self, own_closed: Floats) -> float:
        shortfall = self._others_shortfall + self._own_shortfall(own_closed)
        return self._spectrum.of(shortfall, self._losses.scenarios.weights)

    def _above_allocated(self, own_closed: Floats) -> float:
        return self._risk(own_closed) - self._risk(self._closed[self._held])

    def removed_in_all(self) -> float:
        return self._above_allocated(np.zeros(len(self._held)))

    def removed_by(self, row: int) -> float:
        """What undoing this one close would add."""
        return self._above_allocated(np.where(self._held == row, 0.0, self._closed[self._held]))

    def removed_by_more(self, row: int, size: float) -> float:
        return -self._above_allocated(self._closed[self._held] + np.where(self._held == row, size, 0.0))


def _effect(removed: float, notional: float, measure: str, *, done: bool) -> str:
    rate = removed / notional
    if removed == 0:
        return f"{'removes' if done else 'would remove'} no {measure}"
    if removed > 0:
        return f"{'removes' if done else 'would remove'} {dollars(removed)} of {measure} (${rate:.4g} per dollar)"
    return f"{'adds' if done else 'would add'} {dollars(-removed)} of {measure} (${-rate:.4g} per dollar)"


def _by_margin(book: Book, solution: Solution, stake: Stake, row: int) -> str:
    coin, closed = book.coin[row], float(solution.closed[row])
    measure, price = "expected loss" if solution.risk == "expected" else "tail risk", book.price[coin]
    sentences = []
    if closed:
        outcome = "Closed in full" if closed / book.size[row] > WHOLE else "Closed in part"
        effect = _effect(stake.removed_by(row), abs(closed) * price, measure, done=True)
        sentences.append(f"{outcome}, which {effect}.")
    else:
        sentences.append("Left alone.")
    most = min(abs(book.size[row]), abs(book.target[coin]))
    if abs(closed) < WHOLE * most:
        more = most - abs(closed)
        effect = _effect(stake.removed_by_more(row, np.sign(book.size[row]) * more), more * price, measure, done=False)
        sentences.append(f"Closing {dollars(more * price)} {'more' if closed else 'of it'} {effect}.")
    shadow_price = (solution.shadow_prices or {}).get(book.coins[coin])
    if solution.method == RISK_OPTIMAL and shadow_price is not None:
        shadow_price = round(shadow_price, 9) + 0.0
        shown = f"{'-' if shadow_price < 0 else ''}${abs(shadow_price):.4g}"
        sentences.append(f"The shadow price, what a dollar of this coin's target removes at the margin, is {shown}.")
    return " ".join(sentences)


def _by_level(book: Book, factor: Floats | None, rows: Ints) -> list[str]:
    turns, reasons = {pour.coin: pour for pour in pours(book, factor)}, []
    for row in rows:
        pour = turns[int(book.coin[row])]
        leverage = pour.leverage[np.searchsorted(pour.rows, row)]
        kind = "factor leverage at this coin's turn" if pour.by_factor else "leverage in this coin"
        relation = "above" if leverage > pour.level else "not above"
        reasons.append(f"Its {kind}, {leverage:.4g}, is {relation} the water level of {pour.level:.4g}.")
    return reasons


def _by_joint_level(book: Book, factor: Floats | None, closed: Floats, rows: Ints) -> list[str]:
    if factor is None:
        return _by_level(book, None, rows)
    account = book.holder[rows[0]]
    before, after = factor_leverage(book, factor)[account], factor_leverage(book, factor, closed)[account]
    return [f"Over all coins, its factor leverage is {before:.4g} before and {after:.4g} after."] * len(rows)


def _by_rank(book: Book, queue: Queue, row: int) -> str:
    ranked = queue.ranked(book, book.candidates[int(book.coin[row])])
    place = int(np.flatnonzero(ranked == row)[0])
    ahead = np.abs(book.size[ranked[:place]]).sum() / abs(book.target[book.coin[row]])
    return f"It is number {place + 1:,} of {len(ranked):,} in the queue; those ahead hold {ahead:.0%} of the target."


def _pro_rata_share(book: Book, row: int) -> float:
    return float(abs(book.target[book.coin[row]]) / book.capacity[book.coin[row]])


def _by_tilt(book: Book, theta: float, row: int) -> str:
    leverage = abs(book.notional[row]) / book.equity[book.holder[row]]
    return f"Pro rata's {_pro_rata_share(book, row):.2%}, tilted at theta {theta:g} by its leverage of {leverage:.4g}."


def reasons_for(
    book: Book, model: RiskModel, options: SolveOptions, solution: Solution, stake: Stake | None, rows: Ints
) -> list[str]:
    """One for each of an account's candidate positions. `stake` is None without a price model."""
    method, policy = solution.method, POLICIES.get(solution.method)
    if not len(rows):
        return []
    if method in (RISK_OPTIMAL, FAIR_OPTIMAL) and stake:
        return [_by_margin(book, solution, stake, row) for row in rows]
    if method == "water-filling":
        return _by_level(book, factor_for(book, model), rows)
    if method == "isolated-water-filling":
        return _by_level(book, None, rows)
    if method == JOINT_WATER_FILLING:
        return _by_joint_level(book, factor_for(book, model), solution.closed, rows)
    if isinstance(policy, Queue):
        return [_by_rank(book, policy, row) for row in rows]
    if method == THETA:
        return [_by_tilt(book, options.theta, row) for row in rows]
    if method == "pro-rata":
        return [f"Every such position gives {_pro_rata_share(book, row):.2%}." for row in rows]
    return ["The exchange's record." if method == REALIZED else "The policy's own rule."] * len(rows)
