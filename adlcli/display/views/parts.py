"""What a view is made of: lines of text and tables."""

from collections.abc import Iterator

from adlcli.display.text_table import TextTable


class NotesHere:
    """Marks where a terminal prints the result's notes. Without it, they follow the view."""


NOTES = NotesHere()
Parts = Iterator[str | TextTable | NotesHere]
MOST_ROWS = 12
SIMULATED = "SIMULATED DATA: not a real event."


def shortened(title: str, rows: int, where: str) -> str:
    return title if rows <= MOST_ROWS else f"{title}: {MOST_ROWS} of {rows:,}; {where}"


def number(value: float | None, form: str = ",.10g") -> str:
    return "-" if value is None else format(value + 0.0, form)
