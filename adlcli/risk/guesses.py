"""How much of a price model is a guess: the coins that had too few bars, and so were given the proxy's volatility."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from adlcli.core.arrays import Flags, Floats
from adlcli.core.book import Book
from adlcli.risk.calibration import PROXY

MATERIAL_GUESSED_SHARE = 0.03  # of gross notional; above it, a result says that its price model is a guess
GUESS_WARNING = "Warning: the price model is a guess."


def guessed_share_of(book: Book, guessed_coins: Collection[str]) -> float:
    """Return the share of the book's gross notional that is in the guessed coins."""
    if not guessed_coins:
        return 0.0
    return guessed_share(book.notional, np.array([coin in guessed_coins for coin in book.coins])[book.coin])


def guessed_share(notional: Floats, is_guessed: Flags) -> float:
    """Return the guessed share of gross notional. Both arguments have a value per position."""
    gross = np.abs(notional)
    return float(gross[is_guessed].sum() / gross.sum()) if is_guessed.any() else 0.0


def is_guess(share: float | None) -> bool:
    """Whether so much is guessed that a result must say so. None stands for a result without a price model."""
    return share is not None and share > MATERIAL_GUESSED_SHARE


def guess_warnings(share: float | None) -> tuple[str, ...]:
    """Return the one note that says that the price model is a guess, or no note."""
    if not is_guess(share):
        return ()
    return (
        f"{GUESS_WARNING} {share:.0%} of the gross notional is in coins with too few bars, whose "
        "volatility is set high and not measured, so losses may be many times too large. Give their bars with "
        "--history.",
    )


def guessed_coins_in_record(record: Mapping[str, Any]) -> tuple[str, ...]:
    """List the guessed coins of a stored calibration. Older records only mark each coin's history."""
    named, coins = record.get("guessed_coins"), record.get("coins")
    if isinstance(named, list):
        return tuple(map(str, named))
    if not isinstance(coins, dict):
        return ()
    return tuple(coin for coin, risk in coins.items() if isinstance(risk, dict) and risk.get("history") == PROXY)
