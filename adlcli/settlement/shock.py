"""Turning a shock, given as simple returns, into new marks."""

from collections.abc import Mapping

from adlcli.core.book import Book
from adlcli.core.book_changes import is_amount
from adlcli.core.errors import InputError

Shock = float | Mapping[str, float] | None
EVERY_COIN = "*"  # in a mapping of returns, the key for the coins that are not named


def returns_of(shock: Shock) -> dict[str, float]:
    """Check a shock, and give it as returns by coin."""
    if shock is None:
        return {}
    returns = dict(shock) if isinstance(shock, Mapping) else {EVERY_COIN: shock}
    for coin, change in returns.items():
        if not is_amount(change) or change <= -1:
            which = "The shock" if coin == EVERY_COIN else f"The shock of {coin}"
            raise InputError(
                f"{which} is {change}; give a simple return above -1, since a price stays above zero. "
                "-0.2 is a fall of 20%."
            )
    return returns


def shocked_prices(book: Book, returns: Mapping[str, float]) -> dict[str, float]:
    by_coin = dict.fromkeys(book.coins, returns[EVERY_COIN]) if EVERY_COIN in returns else {}
    by_coin |= {coin: change for coin, change in returns.items() if coin != EVERY_COIN}
    return {coin: float(book.price[book.coin_index(coin)]) * (1 + change) for coin, change in by_coin.items()}
