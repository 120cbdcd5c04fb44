"""Rounding an allocation to whole lots that still clear the target exactly."""

from decimal import Decimal
from functools import lru_cache

import numpy as np

from adlcli.arrays import Floats, Ints, is_whole
from adlcli.book.model import Book
from adlcli.errors import InfeasibleError, InputError
from adlcli.risk.loss import Losses
from adlcli.risk.measures import Spectrum

SAME_REMAINDER = 6  # decimals of a lot: beyond them, remainders differ by a solver's noise


def lots_held(book: Book, rows: Ints) -> Floats:
    lots = np.abs(book.size[rows]) / book.lot_size[book.coin[rows]]
    return np.floor(lots + 1e-13 * lots + 1e-9)


@lru_cache(maxsize=256)
def _as_fraction(lot: float) -> tuple[float, float]:
    """So that 3 lots of 0.1 are 0.3."""
    numerator, denominator = Decimal(repr(lot)).as_integer_ratio()
    return float(numerator), float(denominator)


def sizes_of(book: Book, coin: int, rows: Ints, lots: Floats) -> Floats:
    numerator, denominator = _as_fraction(float(book.lot_size[coin]))
    return np.sign(book.target[coin]) * np.minimum(lots * numerator / denominator, np.abs(book.size[rows]))


def coins_in_lots(book: Book) -> list[int]:
    return [coin for coin in book.candidates if not np.isnan(book.lot_size[coin])]


def require_whole_targets(book: Book) -> None:
    for coin in coins_in_lots(book):
        name, lot, target = book.coins[coin], book.lot_size[coin], book.target[coin]
        if not is_whole(float(target), float(lot)):
            below = np.floor(target / lot) * lot
            raise InputError(
                f"The target of {name}, {target:.12g}, is not a whole number of lots of {lot:g}. "
                f"Use --target {name}={below:.12g} or {name}={below + lot:.12g}, or pass --continuous."
            )
        if book.capacity[coin] - len(book.candidates[coin]) * lot > abs(target):
            continue  # enough, even if every position ended in nearly a whole lot
        missing = np.round(abs(target) / lot) - lots_held(book, book.candidates[coin]).sum()
        if missing > 0:
            raise InfeasibleError(
                f"Infeasible target. In whole lots of {lot:g}, {name} has {missing * lot:.10g} missing, "
                "because some positions end in part of a lot. Lower the target, or pass --continuous."
            )


def _by_claim(book: Book, rows: Ints, claim: Floats) -> Ints:
    """The strongest claim first, then the more levered account, then the lower account id."""
    holders = book.holder[rows]
    leverage = book.gross_leverage[holders].astype(np.float32)  # its last digits depend on the order of the coins
    order = np.lexsort((-leverage, -claim))
    if ((np.diff(claim[order]) == 0) & (np.diff(leverage[order]) == 0)).any():
        by_id = book.accounts.gather(holders).rank("ordinal").to_numpy()
        order = np.lexsort((by_id, -leverage, -claim))
    return order


def _strongest(book: Book, rows: Ints, claim: Floats, count: int) -> Ints:
    """The first `count` by claim, in no order. Only those tied for the last place are sorted."""
    last = np.partition(claim, -count)[-count]
    ahead, tied = np.flatnonzero(claim > last), np.flatnonzero(claim == last)
    if len(ahead) + len(tied) > count:
        tied = tied[_by_claim(book, rows[tied], claim[tied])[: count - len(ahead)]]
    return np.concatenate([ahead, tied])


def _level(book: Book, rows: Ints, claim: Floats, room: Floats, amount: float) -> Floats:
    """Share `amount` lots as evenly as `room` allows, so that identical accounts stay within a lot of each other."""
    shared = np.zeros(len(rows))
    while amount > 0 and (shared < room).any():
        open_ = np.flatnonzero(shared < room)
        if amount < len(open_):
            shared[open_[_strongest(book, rows[open_], claim[open_], int(amount))]] += 1
            break
        step = np.minimum(room[open_] - shared[open_], amount // len(open_))
        shared[open_] += step
        amount -= step.sum()
    return shared


def round_to_lots(book: Book, closed: Floats) -> Floats:
    """Round down, then give the lots left over to the largest remainders."""
    closed = closed.copy()
    for coin in coins_in_lots(book):
        candidates, lot = book.candidates[coin], book.lot_size[coin]
        wanted = np.rint(abs(book.target[coin]) / lot)
        rows = candidates[closed[candidates] != 0]
        held = lots_held(book, rows)
        if held.sum() < wanted:  # positions that end in part of a lot leave a rest, which others must close
            rows, held = candidates, lots_held(book, candidates)
        exact = np.abs(closed[rows]) / lot
        lots = np.minimum(np.floor(exact + 0.1**SAME_REMAINDER), held)
        remainder = np.where(exact == 0, -1.0, (exact - lots).round(SAME_REMAINDER))
        left = wanted - lots.sum()
        if left > 0:
            lots += _level(book, rows, remainder, held - lots, left)
        elif left < 0:  # float noise, in trillions of lots
            lots -= _level(book, rows, -remainder, lots, -left)
        closed[rows] = sizes_of(book, coin, rows, lots)
    return closed


def improve_in_lots(
    losses: Losses, spectrum: Spectrum, exact: Floats, rounded: Floats, deadline: float = np.inf
) -> Floats:
    """Whole lots with no more risk than `rounded`, which is `exact` rounded. The deadline is on `kernels.clock`."""
    from adlcli.policies.lot_search import search_lots

    return search_lots(losses, spectrum, exact, rounded, deadline)
