"""Gathering what was dropped, repaired or assumed, from a result's JSON form."""

from collections.abc import Iterator, Mapping
from typing import Any

from adlcli.core.text import RoutineNote, counted, routine
from adlcli.policies.registry import shown_methods

MOST_WAVES_WITH_NOTES = 3


def notes_of(result: Mapping[str, Any]) -> list[str]:
    """List the notes of a result and of its first waves, each once."""
    notes = [*result.get("notes", []), *skipped_notes(result.get("skipped", {})), *_notes_of_waves(result)]
    return list(dict.fromkeys(notes))


def folded(notes: list[str]) -> list[str]:
    """Replace the routine notes by one line that counts them."""
    weighty = [note for note in notes if not isinstance(note, RoutineNote)]
    hidden = len(notes) - len(weighty)
    if not hidden:
        return notes
    return [*weighty, f"{counted(hidden, 'routine note')} not shown; --verbose lists all."]


def skipped_notes(skipped: Mapping[str, str]) -> Iterator[str]:
    """Make one note of all the methods that were skipped for the same reason."""
    by_reason: dict[str, list[str]] = {}
    for method, reason in skipped.items():
        by_reason.setdefault(reason, []).append(method)
    for reason, methods in by_reason.items():
        *others, last = shown_methods(methods) or methods  # a hidden method is named only if it stands alone
        yield f"{', '.join(others)} and {last} are skipped. {reason}" if others else f"{last} is skipped. {reason}"


def _waves_with_notes(result: Mapping[str, Any]) -> list[dict[str, Any]]:
    waves = (result.get("evaluation") or result).get("waves")
    if isinstance(waves, dict):
        waves = list(waves.values())
    if not isinstance(waves, list):
        return []
    return [wave for wave in waves if isinstance(wave, dict) and wave.get("notes")]


def _notes_of_waves(result: Mapping[str, Any]) -> Iterator[str]:
    waves = _waves_with_notes(result)
    for wave in waves[:MOST_WAVES_WITH_NOTES]:
        for note in wave["notes"]:
            if all(note in other["notes"] for other in waves):
                yield note
            elif isinstance(note, RoutineNote):
                yield routine(f"{wave['wave']}: {note}")
            else:
                yield f"{wave['wave']}: {note}"
    if len(waves) > MOST_WAVES_WITH_NOTES:
        yield "The later waves' notes are in --json, and in each wave's book.json."
