"""Closed forms for a one-coin book whose price is a geometric Brownian motion without drift."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from adlcli.core.arrays import Floats
from adlcli.core.book import Book
from adlcli.core.errors import NotApplicableError


@dataclass(frozen=True)
class OneAssetRisk:
    """The risk of a one-coin book, in closed form."""

    expected_loss: float  # in dollars
    cvar: float | None  # None with both longs and shorts, whose tails lie on opposite sides
    cutoff_leverage: float | None  # above it, an account is bankrupt throughout the tail; None if none ever is
    cutoff_budget: float | None  # the size to close that brings every account down to the cutoff


def one_asset_risk(book: Book, deviation: float, beta: float, closed: Floats | None = None) -> OneAssetRisk:
    """Work out the risk left after `closed`. `deviation` is that of the log return over the horizon."""
    if len(book.coins) != 1 or deviation <= 0:
        raise NotApplicableError("The closed forms need a book with one coin, and a volatility above zero.")
    left = (book.size if closed is None else book.size - closed) * book.price[0]
    exposed = left != 0
    notional, equity = left[exposed], book.equity[book.holder[exposed]]
    harm = -np.sign(notional)  # 1 where a rise harms
    ruin = 1 - equity / notional  # the bankruptcy price over today's
    with np.errstate(divide="ignore"):
        ruin_score = harm * (np.log(np.maximum(ruin, 0)) + deviation**2 / 2) / deviation

    def shortfall_beyond(score: Floats) -> float:
        return float(np.sum(np.abs(notional) * harm * (ndtr(harm * deviation - score) - ruin * ndtr(-score))))

    expected = shortfall_beyond(ruin_score)
    one_sided = (book.size > 0).all() or (book.size < 0).all()
    cvar = shortfall_beyond(np.maximum(ruin_score, ndtri(beta))) / (1 - beta) if one_sided else None
    closing = np.sign(book.target[0]) or (np.sign(book.size.sum()) if one_sided else -1.0)
    adverse_move = -closing * np.expm1(-closing * deviation * ndtri(beta) - deviation**2 / 2)
    if adverse_move <= 0:
        return OneAssetRisk(expected_loss=expected, cvar=cvar, cutoff_leverage=None, cutoff_budget=None)
    above = closing * book.size - book.equity[book.holder] / adverse_move / book.price[0]
    return OneAssetRisk(
        expected_loss=expected,
        cvar=cvar,
        cutoff_leverage=float(1 / adverse_move),
        cutoff_budget=float(np.maximum(above, 0).sum()),
    )
