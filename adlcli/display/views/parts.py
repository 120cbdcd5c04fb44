"""What a view is made of: lines of text and tables."""

from collections.abc import Iterator
from typing import Any

from adlcli.display.text_table import TextTable

Parts = Iterator[str | TextTable]
MOST_ROWS = 12
MOST_WAVES_WITH_NOTES = 3
SIMULATED = "SIMULATED DATA: not a real event."


def shortened(title: str, rows: int, where: str) -> str:
    return title if rows <= MOST_ROWS else f"{title}: {MOST_ROWS} of {rows:,}; {where}"


def number(value: float | None, form: str = ",.10g") -> str:
    return "-" if value is None else format(value + 0.0, form)


def _waves_with_notes(result: dict[str, Any]) -> list[dict[str, Any]]:
    waves = (result.get("evaluation") or result).get("waves")
    if isinstance(waves, dict):
        waves = list(waves.values())
    if not isinstance(waves, list):
        return []
    return [wave for wave in waves if isinstance(wave, dict) and wave.get("notes")]


def notes_of(result: dict[str, Any]) -> Iterator[str]:
    """What was dropped, repaired or assumed, from a result's JSON form."""
    yield from result.get("notes", [])
    yield from (f"{method} is skipped. {why}" for method, why in result.get("skipped", {}).items())
    waves = _waves_with_notes(result)
    for wave in waves[:MOST_WAVES_WITH_NOTES]:
        for note in wave["notes"]:
            shared_by_all = all(note in other["notes"] for other in waves)
            yield note if shared_by_all else f"{wave['wave']}: {note}"
    if len(waves) > MOST_WAVES_WITH_NOTES:
        yield "The later waves' notes are in --json, and in each wave's book.json."
