"""Showing a result in a terminal: its view, its JSON or its table, with its notes."""

import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from adlcli.cli.terminal import Terminal
from adlcli.core.errors import InputError, UncertifiedError
from adlcli.core.results import Result
from adlcli.core.status import STOPPED_EARLY
from adlcli.display.notes import folded, notes_of
from adlcli.display.text_table import TextTable
from adlcli.display.views import view_of
from adlcli.display.views.parts import NOTES, SIMULATED, NotesHere
from adlcli.tables.writer import table_bytes


@dataclass(frozen=True, eq=False)
class AsCsv:
    """What a command returns for `--out -`: standard output then carries the table and nothing else."""

    result: Result
    table: pl.DataFrame


def _statuses_without_certificate(data: Any) -> Iterator[str]:
    """Find the status of every solve that lacks a certificate, however deep in a result's JSON form it lies."""
    if isinstance(data, dict):
        if data.get("status") in STOPPED_EARLY:
            yield data["status"]
        data = list(data.values())
    if isinstance(data, list):
        for inner in data:
            yield from _statuses_without_certificate(inner)


def _write_csv(table: pl.DataFrame, simulated: bool) -> None:
    """Write the same bytes as a file would get, whatever the terminal's encoding."""
    labelled = table.with_columns(simulated=True) if simulated else table
    sys.stdout.flush()
    sys.stdout.buffer.write(table_bytes(labelled, ".csv"))
    sys.stdout.buffer.flush()


def _show_view(result: Result, terminal: Terminal, notes: list[str]) -> None:
    parts = list(view_of(result))
    if NOTES not in parts:
        parts.append(NOTES)
    for part in parts:
        if isinstance(part, NotesHere):
            terminal.notes(notes, set_apart=True)
        elif isinstance(part, TextTable):
            terminal.table(part)
        else:
            terminal.say(part)


def present(result: Result | AsCsv, terminal: Terminal, *, as_json: bool, verbose: bool) -> None:
    """Print a result and its notes, and then fail if any solve within it lacks a certificate."""
    if isinstance(result, AsCsv) and as_json:
        raise InputError("--out - and --json both write to standard output. Drop one, or give --out a file's name.")
    data = (result.result if isinstance(result, AsCsv) else result).to_json()
    notes = notes_of(data) if verbose else folded(notes_of(data))
    if isinstance(result, AsCsv):
        terminal.notes(notes)
        if data["simulated"]:
            terminal.announce(SIMULATED)
        _write_csv(result.table, data["simulated"])
    elif as_json:
        terminal.notes(notes)
        print(json.dumps(data, allow_nan=False))
    else:
        if data["simulated"]:
            terminal.say(SIMULATED, "bold red")
        _show_view(result, terminal, notes)
    status = next(_statuses_without_certificate(data), None)
    if status is not None:
        raise UncertifiedError(
            f"The solver stopped without a certificate ({status}). The allocation is feasible, but not proven optimal."
        )
