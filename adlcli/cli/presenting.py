"""Showing a result in a terminal: its notes, then its view or its JSON."""

import json
from collections.abc import Iterator
from typing import Any

from adlcli.cli.terminal import Terminal
from adlcli.errors import UncertifiedError
from adlcli.report.grids import Grid
from adlcli.views import view_of

MOST_WAVES_WITH_NOTES = 3


def _notes(result: dict[str, Any]) -> Iterator[str]:
    yield from result.get("notes", [])
    yield from (f"{method} does not apply. {why}" for method, why in result.get("skipped", {}).items())
    waves = (result.get("evaluation") or result).get("waves")
    waves = [
        wave
        for wave in (waves.values() if isinstance(waves, dict) else waves if isinstance(waves, list) else [])
        if wave.get("notes")
    ]
    for wave in waves[:MOST_WAVES_WITH_NOTES]:
        for note in wave["notes"]:
            yield note if all(note in other["notes"] for other in waves) else f"{wave['wave']}: {note}"
    if len(waves) > MOST_WAVES_WITH_NOTES:
        yield "The later waves' notes are in --json, and in each wave's book.json."


def _stopped_early(result: Any) -> Iterator[str]:
    """The status of every solve within the result that lacks a certificate."""
    if isinstance(result, dict):
        if result.get("status") in ("time_limit", "iteration_limit", "stalled"):
            yield result["status"]
        for inner in result.values():
            yield from _stopped_early(inner)


def present(result: Any, terminal: Terminal, as_json: bool) -> None:
    data = result.to_json()
    terminal.notes(_notes(data))
    if as_json:
        print(json.dumps(data, allow_nan=False))
    else:
        if data["simulated"]:
            terminal.say("SIMULATED DATA: not a real event.", "bold red")
        for part in view_of(result):
            terminal.table(part) if isinstance(part, Grid) else terminal.say(part)
    for status in _stopped_early(data):
        raise UncertifiedError(
            f"The solver stopped without a certificate ({status}). The allocation is feasible, but not proven optimal."
        )
