"""What a view is made of: lines of text and tables."""

from collections.abc import Iterator

from adlcli.report.grids import Grid

Parts = Iterator[str | Grid]
MOST_ROWS = 12


def shortened(title: str, rows: int, where: str) -> str:
    return title if rows <= MOST_ROWS else f"{title}: {MOST_ROWS} of {rows:,}; {where}"


def number(value: float | None, form: str = ",.10g") -> str:
    return "-" if value is None else format(value + 0.0, form)
