"""Showing a result in a terminal: its notes, then its view, its JSON or its table."""

import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from adlcli.cli.terminal import Terminal
from adlcli.core.errors import InputError, UncertifiedError
from adlcli.core.results import Result
from adlcli.display.text_table import TextTable
from adlcli.display.views import view_of
from adlcli.display.views.parts import SIMULATED, notes_of
from adlcli.tables.writer import table_bytes


@dataclass(frozen=True, eq=False)
class AsCsv:
    """What a command returns for `--out -`: standard output then carries the table and nothing else."""

    result: Result
    table: pl.DataFrame


def _stopped_early(result: Any) -> Iterator[str]:
    """The status of every solve within the result that lacks a certificate."""
    if isinstance(result, dict):
        if result.get("status") in ("time_limit", "iteration_limit", "stalled"):
            yield result["status"]
        for inner in result.values():
            yield from _stopped_early(inner)


def _write_csv(table: pl.DataFrame, simulated: bool) -> None:
    """The same bytes as a file would get, whatever the terminal's encoding."""
    labelled = table.with_columns(simulated=True) if simulated else table
    sys.stdout.flush()
    sys.stdout.buffer.write(table_bytes(labelled, ".csv"))
    sys.stdout.buffer.flush()


def _show_view(result: Any, terminal: Terminal, simulated: bool) -> None:
    if simulated:
        terminal.say(SIMULATED, "bold red")
    for part in view_of(result):
        if isinstance(part, TextTable):
            terminal.table(part)
        else:
            terminal.say(part)


def present(result: Any, terminal: Terminal, as_json: bool) -> None:
    if isinstance(result, AsCsv) and as_json:
        raise InputError("--out - and --json both write to standard output. Drop one, or give --out a file's name.")
    data = (result.result if isinstance(result, AsCsv) else result).to_json()
    terminal.notes(notes_of(data))
    if isinstance(result, AsCsv):
        if data["simulated"]:
            terminal.announce(SIMULATED)
        _write_csv(result.table, data["simulated"])
    elif as_json:
        print(json.dumps(data, allow_nan=False))
    else:
        _show_view(result, terminal, data["simulated"])
    for status in _stopped_early(data):
        raise UncertifiedError(
            f"The solver stopped without a certificate ({status}). The allocation is feasible, but not proven optimal."
        )
