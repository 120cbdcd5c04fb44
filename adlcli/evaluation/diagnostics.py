"""Who bears an allocation: the paper's user-level diagnostics, as long tables with a row per method and bin."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from adlcli.arrays import Floats, sum_by
from adlcli.book.model import Book
from adlcli.risk.model import factor_leverage

THRESHOLDS = (0, 1, 10, 100, 1_000, 10_000, 100_000)
TOP_SHARES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
FRACTION_BINS = DECILES = 10
CENT = 0.01  # less is a solver's dust, not a closed position
LEAST_EQUITY = 1.0  # below a dollar, leverage is noise


@dataclass(frozen=True, eq=False)
class Diagnostics:
    thresholds: pl.DataFrame  # users who lose more than each dollar amount of notional
    concentration: pl.DataFrame  # the share of the notional borne by the top share of the users touched
    closed_fractions: pl.DataFrame  # users by the fraction of their closable notional that is closed
    leverage_deciles: pl.DataFrame  # mean closed fraction of the accounts that can move, by factor leverage


def diagnose(book: Book, factor: Floats, allocations: Mapping[str, Floats]) -> Diagnostics:
    rows = book.movable
    accounts, account = np.unique(book.holder[rows], return_inverse=True)
    user = (book.users.gather(accounts).rank("dense") - 1).to_numpy().astype(np.int64)
    room = sum_by(account, np.abs(book.notional[rows]), len(accounts))
    user_room = sum_by(user, room, 0)
    leverage = factor_leverage(book, factor)[accounts]
    ranked = np.flatnonzero(book.equity[accounts] > LEAST_EQUITY)
    deciles = np.array_split(ranked[np.argsort(leverage[ranked], kind="stable")], DECILES)

    thresholds, concentration, fractions, by_decile = [], [], [], []
    for method, closed in allocations.items():
        dollars = np.abs(closed[rows]) * book.price[book.coin[rows]]
        taken = sum_by(account, np.where(dollars < CENT, 0.0, dollars), len(accounts))
        from_user = sum_by(user, taken, 0)
        touched = from_user > 0
        thresholds += [(method, amount, int((from_user > amount).sum())) for amount in THRESHOLDS]
        if touched.any():
            borne = np.concatenate([[0.0], np.cumsum(np.sort(from_user[touched])[::-1])]) / from_user.sum()
            shares = borne[np.ceil(np.array(TOP_SHARES) * touched.sum() - 1e-9).astype(int)]  # at least one user
            concentration += [(method, *pair) for pair in zip(TOP_SHARES, shares.tolist(), strict=True)]
        counts, edges = np.histogram(np.minimum(from_user / user_room, 1)[touched], FRACTION_BINS, (0, 1))
        fractions += [
            (method, round(edges[n], 2), round(edges[n + 1], 2), int(count)) for n, count in enumerate(counts)
        ]
        by_decile += [
            (method, number, len(group), float(np.median(leverage[group])), float((taken / room)[group].mean()))
            for number, group in enumerate(deciles, 1)
            if len(group)
        ]

    def table(records: list, *columns: str) -> pl.DataFrame:
        return pl.DataFrame(records, schema=["method", *columns], orient="row").with_columns(simulated=book.simulated)

    return Diagnostics(
        table(thresholds, "above_usd", "users"),
        table(concentration, "top_share_of_users", "share_of_notional"),
        table(fractions, "fraction_from", "fraction_to", "users"),
        table(by_decile, "decile", "accounts", "median_factor_leverage", "mean_closed_fraction"),
    )
