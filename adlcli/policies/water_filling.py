"""Water-filling: close the most levered accounts down to a common level, exactly, by sorting breakpoints."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints
from adlcli.core.book import CAPACITY_TOLERANCE, Book
from adlcli.jit.kernels import kernel, kernel_part
from adlcli.risk.model import RiskModel, factor_leverage

DUST = 1e-13  # of a target: a size this small is the rounding of a sum, and no close
NO_LOADING = 1e-12  # of a coin's price


@kernel_part
def _taken(top: float, per_unit: float, room: float, level: float) -> float:
    taken = (top - level) * per_unit
    return 0.0 if taken < 0 else room if taken > room else taken


@kernel_part
def _total(top: Floats, per_unit: Floats, room: Floats, level: float) -> float:
    total = 0.0
    for n in range(len(top)):
        total += _taken(top[n], per_unit[n], room[n], level)
    return total


@kernel
def _drain(top: Floats, per_unit: Floats, room: Floats, breakpoints: Floats, amount: float, taken: Floats) -> float:
    low, high = 0, len(breakpoints) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if _total(top, per_unit, room, breakpoints[middle]) >= amount:
            low = middle
        else:
            high = middle
    # Between two breakpoints all is linear. Interpolating sizes, not the level, clears even where a ramp is a cliff.
    under, over = breakpoints[low], breakpoints[high]
    most, least = _total(top, per_unit, room, under), _total(top, per_unit, room, over)
    share = min((amount - least) / (most - least), 1.0) if most > least else 0.0
    for n in range(len(top)):
        before = _taken(top[n], per_unit[n], room[n], over)
        taken[n] = min(before + share * (_taken(top[n], per_unit[n], room[n], under) - before), room[n])
    return over + share * (under - over)


def drain(top: Floats, per_unit: Floats, room: Floats, amount: float) -> tuple[Floats, float]:
    """Take `amount` in all, as clip((top - level) * per_unit, 0, room), and return what each gives and the level."""
    bottom = np.nextafter(top - room / per_unit, -np.inf)
    if amount >= room.sum() * (1 - CAPACITY_TOLERANCE):
        return room.copy(), float((top - room / per_unit).min())
    taken = np.empty(len(top))
    breakpoints = np.concatenate([top, bottom])
    breakpoints.sort()
    return taken, _drain(top, per_unit, room, breakpoints, amount, taken)


@dataclass(frozen=True, eq=False)
class Levelling:
    """The result of water-filling in one coin."""

    coin: int
    rows: Ints  # its candidate positions
    leverage: Floats  # theirs before the turn, in the direction that closing lowers
    level: float
    taken: Floats  # unsigned sizes
    by_factor: bool


def has_loading(book: Book, factor: Floats) -> Flags:
    """Tell, per coin, whether it moves with the factor."""
    return np.abs(factor) > NO_LOADING * book.price


def levellings(book: Book, factor: Floats | None) -> Iterator[Levelling]:
    """Yield the coins' turns, largest target first. Without a factor or a loading on it, leverage is the coin's own."""
    exposure = None if factor is None else factor_leverage(book, factor)
    loading = np.zeros(len(book.coins)) if factor is None else factor * has_loading(book, factor)
    for coin, rows in book.candidates.items():
        holders, room = book.holder[rows], np.abs(book.closable[rows])
        equity, wanted = book.equity[holders], abs(book.target[coin])
        # Per unit closed, factor leverage changes by this over equity.
        effect = np.sign(book.target[coin]) * loading[coin]
        if exposure is None or effect == 0:
            per_unit = equity / book.price[coin]
            leverage = np.abs(book.size[rows]) / per_unit
            taken, level = drain(leverage, per_unit, room, wanted)
        else:
            leverage = exposure[holders] * -np.sign(effect)
            taken, level = drain(leverage, equity / abs(effect), room, wanted)
            exposure[holders] += effect * taken / equity
        yield Levelling(coin=coin, rows=rows, leverage=leverage, level=level, taken=taken, by_factor=bool(effect))


def position_leverage(book: Book, rows: Ints) -> Floats:
    """Return each position's unsigned notional over its account's equity."""
    return np.abs(book.notional[rows]) / book.equity[book.holder[rows]]


def leverage_to_level(book: Book, factor: Floats | None, rows: Ints) -> Floats:
    """Return the leverage by which `levellings` would order these positions, if each one's coin had the first turn."""
    own = position_leverage(book, rows)
    if factor is None:
        return own
    coin = book.coin[rows]
    on_factor = factor_leverage(book, factor)[book.holder[rows]] * -np.sign(book.size[rows] * factor[coin])
    return np.where(has_loading(book, factor)[coin], on_factor, own)


def factor_for(book: Book, model: RiskModel) -> Floats | None:
    """With one coin the factor is that coin, and no price model is needed."""
    return None if len(book.coins) == 1 else model.factor


def levelled(book: Book, factor: Floats | None) -> Floats:
    """Return the allocation of all the coins' turns. Without a factor it is the minimax rule in each coin."""
    closed = np.zeros(len(book.size))
    for turn in levellings(book, factor):
        closed[turn.rows] = np.sign(book.target[turn.coin]) * turn.taken
    return closed


def water_filling(book: Book, model: RiskModel) -> Floats:
    """Level the leverage on one factor, coin by coin."""
    return levelled(book, factor_for(book, model))
