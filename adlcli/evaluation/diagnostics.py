"""Who bears an allocation: the paper's user-level diagnostics, as long tables with a row per method and bin."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats, Ints, sum_by
from adlcli.core.book import Book
from adlcli.risk.model import factor_leverage

THRESHOLDS = (0, 1, 10, 100, 1_000, 10_000, 100_000)
TOP_SHARES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
FRACTION_BINS = DECILES = 10
CURVE_POINTS = 25
EVEN_SHARES = np.arange(101) / 100
CENT = 0.01  # A smaller close is a solver's noise.
LEAST_EQUITY = 1.0  # Below a dollar of equity, leverage is noise.


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Tables of who bears each method's closes. docs/evaluating.md lists their columns."""

    thresholds: pl.DataFrame  # users who lose more than each dollar amount of notional
    concentration: pl.DataFrame  # the share of the notional borne by the top share of the users touched
    closed_fractions: pl.DataFrame  # users by the fraction of their closable notional that is closed
    leverage_deciles: pl.DataFrame  # mean closed fraction of the accounts that can move, by factor leverage
    # As `concentration`, but over the same people for every method: all who hold a position that could be closed.
    shared_concentration: pl.DataFrame = field(default_factory=pl.DataFrame)
    # What those same people bear against what pro rata would take from them, the most overcharged first.
    evenness: pl.DataFrame = field(default_factory=pl.DataFrame)


def _borne_by_the_top(from_user: Floats) -> Floats:
    """Entry n is the share that the n hardest hit bear."""
    return np.concatenate([[0.0], np.cumsum(np.sort(from_user)[::-1])]) / from_user.sum()


def _thresholds(from_user: Floats) -> Iterator[tuple]:
    for amount in THRESHOLDS:
        yield amount, int((from_user > amount).sum())


def _concentration(from_user: Floats) -> Iterator[tuple]:
    touched = np.count_nonzero(from_user)
    if touched:
        users = np.ceil(np.array(TOP_SHARES) * touched - 1e-9).astype(int)  # This is at least one user.
        yield from zip(TOP_SHARES, _borne_by_the_top(from_user)[users].tolist(), strict=True)


def _shared_concentration(from_user: Floats) -> Iterator[tuple]:
    if from_user.any():
        borne = _borne_by_the_top(from_user)
        for users in np.unique(np.geomspace(1, len(from_user), CURVE_POINTS).round().astype(int)).tolist():
            yield users, users / len(from_user), float(borne[users])


def _evenness(from_user: Floats, pro_rata: Floats) -> Iterator[tuple]:
    if from_user.any():
        order = np.argsort(-from_user / pro_rata, kind="stable")
        due, borne = (np.concatenate([[0.0], np.cumsum(each[order])]) / each.sum() for each in (pro_rata, from_user))
        yield from zip(EVEN_SHARES.tolist(), np.interp(EVEN_SHARES, due, borne).tolist(), strict=True)


def _closed_fractions(from_user: Floats, user_room: Floats) -> Iterator[tuple]:
    counts, edges = np.histogram(np.minimum(from_user / user_room, 1)[from_user > 0], FRACTION_BINS, (0, 1))
    for number, count in enumerate(counts):
        yield round(edges[number], 2), round(edges[number + 1], 2), int(count)


def _by_decile(deciles: Sequence[Ints], leverage: Floats, closed_fraction: Floats) -> Iterator[tuple]:
    for number, group in enumerate(deciles, 1):
        if len(group):
            yield number, len(group), float(np.median(leverage[group])), float(closed_fraction[group].mean())


def diagnose(book: Book, factor: Floats, allocations: Mapping[str, Floats]) -> Diagnostics:
    """Tabulate each allocation. Users are counted once, however many accounts they have."""
    rows = book.movable
    accounts, account = np.unique(book.holder[rows], return_inverse=True)
    user = (book.users.gather(accounts).rank("dense") - 1).to_numpy().astype(np.int64)
    room = sum_by(account, np.abs(book.notional[rows]), len(accounts))
    user_room = sum_by(user, room, 0)
    coin = book.coin[rows]
    even_share = np.minimum(np.abs(book.target[coin]) / book.capacity[coin], 1)
    pro_rata = sum_by(user[account], even_share * np.abs(book.notional[rows]), 0)
    leverage = factor_leverage(book, factor)[accounts]
    ranked = np.flatnonzero(book.equity[accounts] > LEAST_EQUITY)
    deciles = np.array_split(ranked[np.argsort(leverage[ranked], kind="stable")], DECILES)

    from_account, from_user = {}, {}
    for method, closed in allocations.items():
        dollars = np.abs(closed[rows]) * book.price[coin]
        from_account[method] = sum_by(account, np.where(dollars < CENT, 0.0, dollars), len(accounts))
        from_user[method] = sum_by(user, from_account[method], 0)

    def table(by_method: list[Iterator[tuple]], *columns: str) -> pl.DataFrame:
        records = [(method, *row) for method, own in zip(allocations, by_method, strict=True) for row in own]
        return pl.DataFrame(records, schema=["method", *columns], orient="row").with_columns(simulated=book.simulated)

    burdens, shares = from_user.values(), ("top_share_of_users", "share_of_notional")
    return Diagnostics(
        thresholds=table([_thresholds(each) for each in burdens], "above_usd", "users"),
        concentration=table([_concentration(each) for each in burdens], *shares),
        closed_fractions=table(
            [_closed_fractions(each, user_room) for each in burdens], "fraction_from", "fraction_to", "users"
        ),
        leverage_deciles=table(
            [_by_decile(deciles, leverage, taken / room) for taken in from_account.values()],
            "decile",
            "accounts",
            "median_factor_leverage",
            "mean_closed_fraction",
        ),
        shared_concentration=table([_shared_concentration(each) for each in burdens], "users", *shares),
        evenness=table([_evenness(each, pro_rata) for each in burdens], "pro_rata_share", "share_of_notional"),
    )
