"""How evenly an allocation spreads its burden, on one book or pooled over waves."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats
from adlcli.core.book import Book

TOP_USERS = 10


@dataclass(frozen=True)
class Fairness:
    """How evenly the closes are spread. All figures but the last are None where there is no target."""

    burden_gini: float | None  # of the share closed of each candidate position; pro rata has 0
    unevenness: float | None  # squared distance from pro rata, relative to it, per dollar of target
    top10_share: float | None  # of the notional closed, what the ten most affected users bear
    largest_user_notional: float  # dollars


def _nobody() -> pl.DataFrame:
    return pl.DataFrame(schema={"user": pl.String, "notional": pl.Float64})


@dataclass(frozen=True, eq=False)
class Burden:
    """The sums behind the figures. Add waves' burdens to pool them; `Burden()` is that of no wave.

    Pooled, each coin of each wave counts by its target notional, and a user's closes add up over the waves.
    """

    target_notional: float = 0.0
    weighted_gini: float = 0.0  # each coin's Gini times its target notional
    deviation: float = 0.0  # the sum of (closed - pro rata)^2 / pro rata, in dollars
    by_user: pl.DataFrame = field(default_factory=_nobody)  # user and notional, of those who are touched

    def __add__(self, other: Burden) -> Burden:
        return Burden(
            target_notional=self.target_notional + other.target_notional,
            weighted_gini=self.weighted_gini + other.weighted_gini,
            deviation=self.deviation + other.deviation,
            by_user=_summed_by_user(pl.concat([self.by_user, other.by_user])),
        )

    @property
    def figures(self) -> Fairness:
        borne = np.sort(self.by_user["notional"].to_numpy())[::-1]
        if not (self.target_notional and len(borne)):
            return Fairness(burden_gini=None, unevenness=None, top10_share=None, largest_user_notional=0.0)
        return Fairness(
            burden_gini=self.weighted_gini / self.target_notional,
            unevenness=self.deviation / self.target_notional,
            top10_share=min(float(borne[:TOP_USERS].sum() / borne.sum()), 1.0),
            largest_user_notional=float(borne[0]),
        )


def _summed_by_user(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.group_by("user", maintain_order=True).agg(pl.col("notional").sum())


def weighted_gini(values: Floats, weights: Floats) -> float:
    """Return half the mean absolute difference between two draws by weight, over the mean."""
    order = np.argsort(values)
    values, weights = values[order], weights[order] / weights.sum()
    mean = float(weights @ values)
    if mean == 0:
        return 0.0
    below = np.cumsum(weights)[:-1]
    # Summing over the steps between neighbours makes equal values give exactly 0.
    return float((below * np.maximum(1 - below, 0)) @ np.diff(values)) / mean


def burden_of(book: Book, closed: Floats) -> Burden:
    """Sum up an allocation, which is a signed size per position. A target above the capacity counts up to it."""
    taken = np.abs(closed) * book.price[book.coin]
    total = gini = deviation = 0.0
    for coin, rows in book.candidates.items():
        if not len(rows):
            continue
        closable = np.abs(book.notional[rows])
        target = float(min(abs(book.target[coin]), book.capacity[coin]) * book.price[coin])
        pro_rata = closable * (target / closable.sum())
        total += target
        gini += target * weighted_gini(taken[rows] / closable, closable)
        deviation += float(((taken[rows] - pro_rata) ** 2 / pro_rata).sum())
    touched = np.flatnonzero(taken)
    by_position = pl.DataFrame({"user": book.users.gather(book.holder[touched]), "notional": taken[touched]})
    return Burden(target_notional=total, weighted_gini=gini, deviation=deviation, by_user=_summed_by_user(by_position))


def fairness_of(book: Book, closed: Floats) -> Fairness:
    return burden_of(book, closed).figures
