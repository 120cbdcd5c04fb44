"""A table of formatted text, for the page and the terminal alike, and how its figures are written."""

from collections.abc import Sequence
from dataclasses import dataclass

from adlcli.text import dollars


@dataclass(frozen=True)
class Grid:
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: tuple[int, ...] = (0,)  # the others hold numbers


def ratio(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 3) + 0.0:.3f}"


def interval(low: float | None, high: float | None) -> str:
    return "-" if low is None else f"{ratio(low)} to {ratio(high)}"


def whole_dollars(*amounts: float | None) -> list[str]:
    return [
        "-" if amount is None else f"${amount:,.0f}" if abs(amount) >= 1000 else dollars(amount) for amount in amounts
    ]
