"""A table of formatted text, for the page and the terminal alike, and how its figures are written."""

from collections.abc import Sequence
from dataclasses import dataclass

from adlcli.core.text import dollars


@dataclass(frozen=True)
class TextTable:
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: tuple[int, ...] = (0,)  # the others hold numbers


def ratio(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 3) + 0.0:.3f}"


def interval(low: float | None, high: float | None) -> str:
    return "-" if low is None else f"{ratio(low)} to {ratio(high)}"


def _without_needless_cents(amount: float | None) -> str:
    if amount is None or abs(amount) < 1000:
        return dollars(amount)
    return f"{'-' if amount < 0 else ''}${abs(amount):,.0f}"


def whole_dollars(*amounts: float | None) -> list[str]:
    return [_without_needless_cents(amount) for amount in amounts]


def percent(share: float | None) -> str:
    return "-" if share is None else f"{round(share, 3) + 0.0:.1%}"


def rounded_dollars(amount: float) -> str:
    """For prose, where every digit of a forecast would claim too much."""
    for unit, size in (("billion", 1e9), ("million", 1e6)):
        if abs(amount) >= 0.9995 * size:
            scaled = abs(amount) / size
            decimals = 2 if scaled < 10 else 1
            return f"{'-' if amount < 0 else ''}${scaled:,.{decimals}f} {unit}"
    return _without_needless_cents(amount)
