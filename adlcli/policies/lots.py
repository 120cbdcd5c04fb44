"""Rounding an allocation to whole lots that still clear the target exactly."""

from decimal import Decimal
from functools import lru_cache

import numpy as np

from adlcli.core.arrays import Floats, Ints, is_whole, offsets, sum_by
from adlcli.core.book import Book
from adlcli.core.errors import InfeasibleError, InputError
from adlcli.risk.loss import Losses
from adlcli.risk.measures import Spectrum

SAME_REMAINDER = 6  # decimals of a lot: beyond them, remainders differ by a solver's noise


def lots_held(book: Book, rows: Ints) -> Floats:
    lots = np.abs(book.closable[rows]) / book.lot_size[book.coin[rows]]
    return np.floor(lots + 1e-13 * lots + 1e-9)


@lru_cache(maxsize=1024)
def _as_fraction(lot: float) -> tuple[float, float]:
    """So that 3 lots of 0.1 are 0.3."""
    numerator, denominator = Decimal(repr(lot)).as_integer_ratio()
    return float(numerator), float(denominator)


def sizes_of(book: Book, rows: Ints, lots: Floats) -> Floats:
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


def _rounded_down(book: Book, rows: Ints, closed: Floats) -> tuple[Floats, Floats, Floats]:
    """Per position: its whole lots, its claim on a lot left over, and its room for more."""
    held, exact = lots_held(book, rows), np.abs(closed[rows]) / book.lot_size[book.coin[rows]]
    lots = np.minimum(np.floor(exact + 0.1**SAME_REMAINDER), held)
    return lots, np.where(exact == 0, -1.0, (exact - lots).round(SAME_REMAINDER)), held - lots


def _round_coin(book: Book, coin: int, rows: Ints, closed: Floats) -> None:
    """Round one coin in place, where more than a plain ranking of the touched positions, `rows`, is needed."""
    wanted = np.rint(abs(book.target[coin]) / book.lot_size[coin])
    if lots_held(book, rows).sum() < wanted:  # positions that end in part of a lot leave a rest for others to close
        rows = book.candidates[coin]
    lots, claim, room = _rounded_down(book, rows, closed)
    left = wanted - lots.sum()
    if left > 0:
        lots += _level(book, rows, claim, room, left)
    elif left < 0:  # float noise, in trillions of lots
        lots -= _level(book, rows, -claim, lots, -left)
    closed[rows] = sizes_of(book, rows, lots)


def round_to_lots(book: Book, closed: Floats) -> Floats:
    """Round down, then give the lots left over to the largest remainders."""
    rows = np.flatnonzero(closed != 0)
    rows = rows[~np.isnan(book.lot_size[book.coin[rows]])]
    coin, coins = book.coin[rows], len(book.coins)
    lots, claim, room = _rounded_down(book, rows, closed)
    left = np.nan_to_num(np.rint(np.abs(book.target) / book.lot_size)) - sum_by(coin, lots, coins)

    # All coins are ranked in one sort, since a pass for each would cost a tenth of a solve.
    claimants = np.flatnonzero((room > 0) & (claim > 0))
    order = claimants[np.argsort(2 * coin[claimants] - claim[claimants])]
    count = np.bincount(coin[order], minlength=coins)
    wins = np.arange(len(order)) - offsets(count)[coin[order]] < left[coin[order]]
    lots[order[wins]] += 1
    rounded = closed.copy()
    rounded[rows] = sizes_of(book, rows, lots)

    unsettled = (left < 0) | (left > count)
    tied_for_last = wins[:-1] & ~wins[1:] & (np.diff(claim[order]) == 0)
    unsettled[coin[order[:-1][tied_for_last]]] = True
    for index in np.flatnonzero(unsettled).tolist():
        touched = rows[coin == index]
        rounded[touched] = closed[touched]
        _round_coin(book, index, touched, rounded)
    return rounded


def improve_in_lots(
    losses: Losses, spectrum: Spectrum, exact: Floats, rounded: Floats, deadline: float = np.inf
) -> Floats:
    """Whole lots with no more risk than `rounded`, which is `exact` rounded. The deadline is on `kernels.clock`."""
    from adlcli.policies.lot_search import search_lots

    return search_lots(losses, spectrum, exact, rounded, deadline)
