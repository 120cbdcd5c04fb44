"""The checks that every method's book and allocation pass."""

import numpy as np

from adlcli.core.arrays import Floats, Ints, sum_by
from adlcli.core.book import Book
from adlcli.core.errors import InputError

LEAST_EQUITY = 1e-60  # dollars: far below what a reader accepts, and far above where squared leverage overflows
# A size may stray from its bounds by the rounding of its own arithmetic, and by that of sums over its coin.
POSITION_NOISE = 1e-9  # of the position
SUM_NOISE = 1e-12  # of the coin's capacity
LAST_DIGITS = 1e-15  # of the target: a position that is closed to within this is closed whole
# The sizes, once clipped, must still meet the target this closely.
TARGET_NOISE = 1e-8  # of the target
LOT_NOISE = 1e-6  # of a lot


def checked(book: Book, method: str, proposed: Floats) -> Floats:
    """Return the sizes with their rounding noise clipped. Anything else that is infeasible is refused."""
    closed = np.array(proposed, dtype=np.float64)
    require_one_size_per_position(book, method, closed)
    rows = np.flatnonzero(closed != 0)
    closed[rows] = _within_bounds(book, method, rows, closed[rows])
    total = sum_by(book.coin[rows], closed[rows], len(book.coins))
    missed = np.abs(total - book.target) > TARGET_NOISE * np.abs(book.target) + LOT_NOISE * np.nan_to_num(book.lot_size)
    if missed.any():
        coin = np.argmax(missed)
        raise InputError(
            f"The policy {method} closes {total[coin]:.12g} {book.coins[coin]}; the target is {book.target[coin]:.12g}."
        )
    return closed


def require_usable_equity(book: Book) -> None:
    """Refuse an equity so small that leverage would overflow, which would otherwise look like a method's fault."""
    if book.equity.min(initial=np.inf) < LEAST_EQUITY:
        account = int(np.argmin(book.equity))
        raise InputError(
            f"The account {book.accounts[account]} has an equity of {book.equity[account]:g}, too little to compute "
            "a leverage from. Correct it, or give 0 to count the account as bankrupt."
        )


def require_one_size_per_position(book: Book, method: str, closed: Floats) -> None:
    if closed.shape != book.size.shape or not np.isfinite(closed).all():
        raise InputError(f"The policy {method} must return one finite size per position, like book.size.")


def _within_bounds(book: Book, method: str, rows: Ints, sizes: Floats) -> Floats:
    coin, side = book.coin[rows], np.sign(book.size[rows])
    most = np.where(side == np.sign(book.target)[coin], np.abs(book.closable[rows]), 0.0)
    clipped = side * np.clip(side * sizes, 0, most)
    # Beside a tiny target, the noise of a large capacity would hide a real excess.
    sum_noise = np.minimum(SUM_NOISE * book.capacity, TARGET_NOISE * np.abs(book.target))
    wrong = np.abs(sizes - clipped) > POSITION_NOISE * most + sum_noise[coin]
    if wrong.any():
        first = np.argmax(wrong)
        row = rows[first]
        limit = "the position" if book.closable[row] == book.size[row] else f"its cap of {book.closable[row]:.12g}"
        raise InputError(
            f"The policy {method} closes {sizes[first]:.12g} of {book.accounts[int(book.holder[row])]}'s "
            f"{book.size[row]:.12g} {book.coins[coin[first]]}. "
            f"It must have the sign of the position and target, and not exceed {limit}."
        )
    shortfall = most - np.abs(clipped)
    nearly_whole = shortfall <= np.minimum(LAST_DIGITS * np.abs(book.target)[coin], most / 2)
    return np.where(nearly_whole, side * most, clipped) + 0.0
