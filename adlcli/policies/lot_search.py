"""Where lots are coarse, the nearest whole lots are not the best ones. This looks for better ones near the optimum.

First lots are swapped between accounts, one coin at a time. Then a small integer programme moves several coins at
once, in the accounts where that is most likely to pay. Accounts and coins are taken in the order of their names.
"""

import numpy as np

from adlcli.core import progress
from adlcli.core.arrays import Flags, Floats, Ints
from adlcli.core.book import Book
from adlcli.jit.kernels import clock, off_the_clock
from adlcli.policies.lot_state import LotSearch
from adlcli.policies.lots import coins_in_lots, lots_held, sizes_of
from adlcli.risk.loss import Losses
from adlcli.risk.measures import SpectralRisk

MOST_CELLS = 2_000_000  # positions searched, times scenarios
MOST_SWEEPS = 8
MOST_LOTS_MOVED = 3  # by which the search may move a position
GOOD_ENOUGH = 3e-4  # of the loss removed: a cost of rounding that is not worth an integer programme
WHOLE_DECIMALS = 4  # of a lot, to which the optimum counts as whole already
LEAST_GAIN = 1e-8  # of the loss removed: a move that gains less is noise
LEAST_SCALE = 1e-9  # dollars of loss


def _ranks(names: object) -> Ints:
    return np.argsort(np.argsort(np.asarray(names, dtype=str), kind="stable"))


def _positions_to_search(book: Book, exact: Floats, most: int) -> Ints:
    """Accounts that were rounded come first, then those that close anything, then the more levered."""
    rows = np.concatenate([book.candidates[coin] for coin in coins_in_lots(book)])
    holder = book.holder[rows]
    lots = (np.abs(exact[rows]) / book.lot_size[book.coin[rows]]).round(WHOLE_DECIMALS)
    was_rounded = np.isin(holder, holder[lots % 1 != 0])
    closes = np.isin(holder, holder[lots != 0])
    by_id = book.accounts.gather(holder).rank("dense").to_numpy()
    leverage = book.gross_leverage[holder].astype(np.float32)
    return rows[np.lexsort((_ranks(book.coins)[book.coin[rows]], by_id, -leverage, ~closes, ~was_rounded))][:most]


def _have_twins(book: Book) -> Flags:
    """Mark the accounts that have another's equity and leverage, as identical ones would."""
    likeness = book.equity + 1j * book.gross_leverage.astype(np.float32)
    _, kind, count = np.unique(likeness, return_inverse=True, return_counts=True)
    return count[kind] > 1


def _deficits(book: Book, accounts: Ints, closed: Floats, returns: Floats) -> Floats:
    left, deficit = (book.size - closed) * book.price[book.coin], np.empty((len(accounts), returns.shape[1]))
    coin_rank, equity = _ranks(book.coins), book.equity_after(closed)
    for place, account in enumerate(accounts):
        rows = np.arange(book.position_start[account], book.position_start[account + 1])
        rows = rows[np.argsort(coin_rank[book.coin[rows]])]
        deficit[place] = -equity[account] - (left[rows, None] * returns[book.coin[rows]]).sum(axis=0)
    return deficit


def _start(losses: Losses, spectrum: SpectralRisk, exact: Floats, rounded: Floats, removed: float) -> LotSearch:
    book, scenarios = losses.book, losses.scenarios
    rows = _positions_to_search(book, exact, MOST_CELLS // len(scenarios))
    coin, holder = book.coin[rows], book.holder[rows]
    first = np.diff(holder, prepend=-1) != 0
    lot, held = book.lot_size[coin], lots_held(book, rows)
    lots, wanted = np.rint(np.abs(rounded[rows]) / lot), (np.abs(exact[rows]) / lot).round(WHOLE_DECIMALS)
    return LotSearch(
        spectrum=spectrum,
        weights=scenarios.weights,
        rows=rows,
        account=np.cumsum(first) - 1,
        coin=_ranks(book.coins)[coin],
        slope=(np.sign(book.target[coin]) * lot * book.price[coin])[:, None]
        * (scenarios.by_coin[coin] - book.fill_return[coin, None]),
        held=held,
        below=np.minimum(np.floor(wanted), lots),
        above=np.maximum(np.minimum(np.ceil(wanted), held), lots),
        has_twin=_have_twins(book)[holder],
        lots=lots,
        deficit=_deficits(book, holder[first], rounded, scenarios.by_coin),
        loss=losses.by_scenario(rounded),
        noise=LEAST_GAIN * removed,
    )


def _limits(search: LotSearch) -> tuple[Floats, Floats]:
    """Twins stay beside the optimum, which is the same for both, and so within a lot of each other."""
    extra = np.where(search.has_twin, 0, MOST_LOTS_MOVED)
    return np.maximum(search.below - extra, 0), np.minimum(search.above + extra, search.held)


def _swap(search: LotSearch, coin: int) -> bool:
    """Move a lot from each position where it does least to one where it does more. Returns whether any moved."""
    least, most = _limits(search)
    takers = np.flatnonzero((search.coin == coin) & (search.lots < most))
    givers = np.flatnonzero((search.coin == coin) & (search.lots > least))
    weights, pairs = search.tail_weights(), min(len(takers), len(givers))
    taking, giving = search.cost_of(1, takers, weights), search.cost_of(-1, givers, weights)
    best_takers, best_givers = np.argsort(taking, kind="stable")[:pairs], np.argsort(giving, kind="stable")[:pairs]
    pairs = int((taking[best_takers] + giving[best_givers] < -search.noise).sum())
    while pairs:  # Under CVaR the tail moves too, so fewer swaps may do better.
        positions = np.concatenate([takers[best_takers[:pairs]], givers[best_givers[:pairs]]])
        if search.move_if_better(positions, np.repeat([1.0, -1.0], pairs)):
            return True
        pairs //= 2
    return False


def search_lots(losses: Losses, spectrum: SpectralRisk, exact: Floats, rounded: Floats, deadline: float) -> Floats:
    """Find whole lots with no more risk than `rounded`, which is `exact` rounded. The deadline is on `clock`."""
    book, weights = losses.book, losses.scenarios.weights
    least_risk = spectrum.of(losses.by_scenario(exact), weights)
    removed = spectrum.of(losses.by_scenario(), weights) - least_risk
    if not coins_in_lots(book) or clock() >= deadline:
        return rounded
    # Closing hedges adds loss, so what is removed may be nothing or less; the cost of rounding then sets the scale.
    removed = max(abs(removed), spectrum.of(losses.by_scenario(rounded), weights) - least_risk, LEAST_SCALE)
    with progress.task("Choosing whole lots"):
        search = _start(losses, spectrum, exact, rounded, removed)
        for _ in range(MOST_SWEEPS):
            moved = [_swap(search, coin) for coin in np.unique(search.coin) if clock() < deadline]
            if not any(moved):
                break
        if search.risk - least_risk > GOOD_ENOUGH * removed and clock() < deadline:
            with off_the_clock():
                from adlcli.policies.lot_programme import best_moves  # scipy.optimize is slow to import

            search.move_if_better(*best_moves(search, *_limits(search), removed, deadline))
    closed = rounded.copy()
    closed[search.rows] = sizes_of(book, search.rows, search.lots)
    return closed
