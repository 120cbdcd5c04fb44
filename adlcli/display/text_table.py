"""A table of formatted text, for the page and the terminal alike, and how its figures are written."""

from collections.abc import Sequence
from dataclasses import dataclass

from adlcli.core.text import dollars_without_needless_cents, ratio


@dataclass(frozen=True)
class TextTable:
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: tuple[int, ...] = (0,)  # the others hold numbers


def interval(low: float | None, high: float | None) -> str:
    return "-" if low is None else f"{ratio(low)} to {ratio(high)}"


def whole_dollars(*amounts: float | None) -> list[str]:
    return [dollars_without_needless_cents(amount) for amount in amounts]


def rounded_dollars(amount: float) -> str:
    """Write an amount for prose, where every digit of a forecast would claim too much."""
    for unit, size in (("billion", 1e9), ("million", 1e6)):
        if abs(amount) >= 0.9995 * size:
            scaled = abs(amount) / size
            decimals = 2 if scaled < 10 else 1
            return f"{'-' if amount < 0 else ''}${scaled:,.{decimals}f} {unit}"
    return dollars_without_needless_cents(amount)
