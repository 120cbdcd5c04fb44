"""Rounding an allocation to whole lots that still clear the target exactly."""

from decimal import Decimal
from functools import lru_cache

import numpy as np

from adlcli.core.arrays import Floats, Ints, is_whole, offsets, sum_by
from adlcli.core.book import Book
from adlcli.core.errors import InfeasibleError, InputError

# Remainders this close, in lots, are tied. Both are powers of two, so that no decimal size falls on a window's edge.
FORMULA_TOLERANCE = 2.0**-20
SOLVER_TOLERANCE = 2.0**-10
UNTOUCHED = -1.0  # This stands for the remainder of a position that closes nothing.


def lots_held(book: Book, rows: Ints) -> Floats:
    """Count the whole lots that each position can give, within its cap and allowing for float noise."""
    lots = np.abs(book.closable[rows]) / book.lot_size[book.coin[rows]]
    return np.floor(lots + 1e-13 * lots + 1e-9)


@lru_cache(maxsize=1024)
def _as_fraction(lot: float) -> tuple[float, float]:
    """Write a lot as a ratio of whole numbers, so that 3 lots of 0.1 come to exactly 0.3."""
    numerator, denominator = Decimal(repr(lot)).as_integer_ratio()
    return float(numerator), float(denominator)


def sizes_of(book: Book, rows: Ints, lots: Floats) -> Floats:
    """Turn these positions' numbers of lots into signed sizes."""
    numerator, denominator = np.array([_as_fraction(lot) for lot in np.nan_to_num(book.lot_size).tolist()]).T
    coin, size = book.coin[rows], book.closable[rows]
    return np.sign(size) * np.minimum(lots * numerator[coin] / denominator[coin], np.abs(size))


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
            continue  # There is enough even if every position ended in nearly a whole lot.
        missing = np.round(abs(target) / lot) - lots_held(book, book.candidates[coin]).sum()
        if missing > 0:
            raise InfeasibleError(
                f"Infeasible target. In whole lots of {lot:g}, {name} has {missing * lot:.10g} missing, "
                "because some positions end in part of a lot. Lower the target, or pass --continuous."
            )


def _by_priority(book: Book, rows: Ints) -> Ints:
    """Order positions that are tied for a lot: the more levered account first, then the lower account id."""
    holders = book.holder[rows]
    leverage = book.gross_leverage[holders].astype(np.float32)  # Its last digits depend on the order of the coins.
    return np.lexsort((book.accounts.gather(holders).rank("ordinal").to_numpy(), -leverage))


class _Rounding:
    """The rule of largest remainders, in which remainders within `tolerance` of the last winner's are tied.

    A window around that remainder has no edge near it. Rounding the remainders to some decimals would have one, and
    twins would fall on either side by their noise.
    """

    def __init__(self, book: Book, closed: Floats, tolerance: float) -> None:
        self._book, self._closed, self._tolerance = book, closed, tolerance

    def rounded_down(self, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """Return each position's whole lots, its remainder, and its room for more. An untouched one comes last."""
        book = self._book
        held, exact = lots_held(book, rows), np.abs(self._closed[rows]) / book.lot_size[book.coin[rows]]
        lots = np.minimum(np.floor(exact + self._tolerance), held)
        return lots, np.where(exact <= self._tolerance, UNTOUCHED, exact - lots), held - lots

    def _largest(self, rows: Ints, remainder: Floats, count: int) -> Ints:
        """Choose `count` of the positions, in no order."""
        above_last = remainder - np.partition(remainder, -count)[-count]
        ahead, tied = (
            np.flatnonzero(above_last > self._tolerance),
            np.flatnonzero(np.abs(above_last) <= self._tolerance),
        )
        return np.concatenate([ahead, tied[_by_priority(self._book, rows[tied])[: count - len(ahead)]]])

    def _share_out(self, rows: Ints, remainder: Floats, room: Floats, amount: float) -> Floats:
        """Share `amount` lots as evenly as `room` allows, so that twins stay within a lot of each other."""
        shared = np.zeros(len(rows))
        while amount > 0 and (shared < room).any():
            open_ = np.flatnonzero(shared < room)
            if amount < len(open_):
                shared[open_[self._largest(rows[open_], remainder[open_], int(amount))]] += 1
                break
            step = np.minimum(room[open_] - shared[open_], amount // len(open_))
            shared[open_] += step
            amount -= step.sum()
        return shared

    def of_coin(self, coin: int) -> Floats:
        """Return the sizes of the coin's candidates. This handles every case, and is the slower way."""
        book, rows = self._book, self._book.candidates[coin]
        wanted = np.rint(abs(book.target[coin]) / book.lot_size[coin])
        lots, remainder, room = self.rounded_down(rows)
        touched = remainder != UNTOUCHED
        # Others are touched only where positions that end in part of a lot leave a rest for them to close.
        if (lots + room)[touched].sum() >= wanted:
            room = room * touched
        left = wanted - lots.sum()
        if left > 0:
            lots += self._share_out(rows, remainder, room, left)
        elif left < 0:  # Float noise can do this, in trillions of lots.
            lots -= self._share_out(rows, -remainder, lots, -left)
        return sizes_of(book, rows, lots)


def round_to_lots(book: Book, closed: Floats, *, from_solver: bool = False) -> Floats:
    """Round down, then give the lots left over to the largest remainders. A solver's sizes have wider ties."""
    tolerance = SOLVER_TOLERANCE if from_solver else FORMULA_TOLERANCE
    rounding, rows = _Rounding(book, closed, tolerance), np.flatnonzero(closed != 0)
    rows = rows[~np.isnan(book.lot_size[book.coin[rows]])]
    coin, coins = book.coin[rows], len(book.coins)
    lots, remainder, room = rounding.rounded_down(rows)
    left = np.nan_to_num(np.rint(np.abs(book.target) / book.lot_size)) - sum_by(coin, lots, coins)

    # All coins are ranked in one sort, since a pass for each would cost a tenth of a solve.
    claimants = np.flatnonzero((room > 0) & (remainder != UNTOUCHED))
    order = claimants[np.argsort(2 * coin[claimants] - remainder[claimants])]
    count = np.bincount(coin[order], minlength=coins)
    wins = np.arange(len(order)) - offsets(count)[coin[order]] < left[coin[order]]
    lots[order[wins]] += 1
    rounded = closed.copy()
    rounded[rows] = sizes_of(book, rows, lots)

    needs_more = (left < 0) | (left > count)
    tied_for_last = wins[:-1] & ~wins[1:] & (np.abs(np.diff(remainder[order])) <= tolerance)
    needs_more[coin[order[:-1][tied_for_last]]] = True
    for index in np.flatnonzero(needs_more).tolist():
        rounded[book.candidates[index]] = rounding.of_coin(index)
    return rounded + 0.0
