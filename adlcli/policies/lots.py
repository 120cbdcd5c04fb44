"""Rounding an allocation to whole lots that still clear the target exactly."""

from decimal import Decimal

import numpy as np

from adlcli.arrays import Floats, fill_in_order, is_whole
from adlcli.book.model import Book
from adlcli.errors import InfeasibleError, InputError


def _lots_held(book: Book, coin: int) -> Floats:
    lots = np.abs(book.size[book.candidates[coin]]) / book.lot_size[coin]
    return np.floor(lots + 1e-13 * lots + 1e-9)


def coins_in_lots(book: Book) -> list[int]:
    return [coin for coin in book.candidates if not np.isnan(book.lot_size[coin])]


def require_whole_targets(book: Book) -> None:
    for coin in coins_in_lots(book):
        name, lot, target = book.coins[coin], book.lot_size[coin], book.target[coin]
        if not is_whole(target, lot):
            below = np.floor(target / lot) * lot
            raise InputError(
                f"The target of {name}, {target:.12g}, is not a whole number of lots of {lot:g}. "
                f"Use --target {name}={below:.12g} or {name}={below + lot:.12g}, or pass --continuous."
            )
        if (missing := np.round(abs(target) / lot) - _lots_held(book, coin).sum()) > 0:
            raise InfeasibleError(
                f"Infeasible target. In whole lots of {lot:g}, {name} has {missing * lot:.10g} missing, "
                "because some positions end in part of a lot. Lower the target, or pass --continuous."
            )


def round_to_lots(book: Book, closed: Floats) -> Floats:
    """Round down, then give the lots left over to the largest remainders."""
    closed = closed.copy()
    for coin in coins_in_lots(book):
        rows, lot, held = book.candidates[coin], book.lot_size[coin], _lots_held(book, coin)
        wanted, touched = np.rint(abs(book.target[coin]) / lot), closed[rows] != 0
        if held[touched].sum() >= wanted:  # no one else need be touched, nor sorted
            rows, held = rows[touched], held[touched]
        exact = np.abs(closed[rows]) / lot
        lots = np.minimum(np.floor(exact), held)
        left = wanted - lots.sum()
        order = np.lexsort((-book.gross_leverage[book.holder[rows]], exact == 0, np.round(lots - exact, 9)))
        lots[order] += fill_in_order(np.minimum(held - lots, 1)[order], left)
        # Only positions that end in part of a lot, or float noise in trillions of lots, leave more to do.
        if left := wanted - lots.sum():
            lots[order] += fill_in_order((held - lots)[order], left) - fill_in_order(lots[order], -left)
        numerator, denominator = Decimal(repr(float(lot))).as_integer_ratio()  # so that 3 lots of 0.1 are 0.3
        size = np.minimum(lots * float(numerator) / float(denominator), np.abs(book.size[rows]))
        closed[rows] = np.sign(book.target[coin]) * size
    return closed
