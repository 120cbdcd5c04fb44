"""Putting newly read tables into an event, with the manifest that says where they came from."""

import os
import re
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from adlcli.core import progress
from adlcli.core.errors import InputError
from adlcli.core.storage import file_digest, json_bytes, marked_notes, routine_marks, transaction
from adlcli.core.text import iso_time, listed, routine
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.merging import cross_check, describe_tape, looks_simulated
from adlcli.readers.event.schema import COMPANIONS, DAY_MS, SCHEMAS, conform
from adlcli.sources import published
from adlcli.workspace.event import MANIFEST, Event, day_start

ROW_GROUP_ROWS = 1 << 17  # A group is held whole, with its text spelled out, while it is written.


@dataclass(frozen=True)
class Provenance:
    """Where a fetch's tables came from."""

    source: str
    attribution: str | None = None
    addresses: Sequence[str] | None = None  # set if the fills are those of these users only
    window: tuple[int, int] | None = None  # that the buckets were asked for, in epoch milliseconds
    asked_again: frozenset[str] = frozenset()  # the tables sought by a fetch that only completes an earlier one


def store(
    event: Event, date: str, tables: dict[str, pl.DataFrame], collection: Collection, provenance: Provenance
) -> list[str]:
    """Replace the event's tables by the new ones, all or none, and return notes on what changed."""
    simulated, before = _is_simulated(event, tables, collection), dict(event.digests)
    kept = _tables_to_keep(event, set(tables), simulated)
    stored = {name: conform(name) for name in SCHEMAS} | event.read(*kept)
    cross_check(tables, stored, collection)
    kept = [name for name in kept if name not in tables]
    earlier = event.manifest if kept else {}
    if "fills" in kept:
        tape, window = earlier["tape"], earlier["window"]
    else:
        tape = _tape_figures(tables.get("fills"), date, simulated, provenance.addresses, collection)
        window = provenance.window
    missing = _still_missing(earlier, tables, kept, collection, provenance)

    with progress.task("Storing"), transaction(event.folder) as staging:
        inputs, entries = staging / "inputs", dict[str, dict[str, Any]]()
        inputs.mkdir()
        for name in filter({*kept, *tables}.__contains__, SCHEMAS):
            path = inputs / f"{name}.parquet"
            if name in kept:
                entry = _carry_over(event, name, path)
            else:
                _write_table(path, tables[name])
                entry = _new_entry(name, earlier, collection, provenance)
            rows = tables.get(name, stored[name]).height
            entries[name] = entry | {"rows": rows, "sha256": file_digest(path), "bytes": path.stat().st_size}
        notes = _general_notes(earlier, {*tables, *missing}, collection, provenance)
        every_note = [*notes, *(note for entry in entries.values() for note in entry["notes"])]
        files = [*earlier.get("files", []), *collection.files]
        manifest = {
            "date": date,
            "simulated": simulated,
            "source": earlier["source"] if provenance.asked_again else provenance.source,
            "attribution": sorted({entry["attribution"] for entry in entries.values() if entry["attribution"]}),
            "tape": tape,
            "window": window,
            "tables": entries,
            "missing": missing,
            "notes": notes,
            **routine_marks(marked_notes(every_note, earlier)),
            "files": list({(file["name"], file["sha256"]): file for file in files}.values()),
        }
        (staging / MANIFEST).write_bytes(json_bytes(manifest))
    event.forget()
    event.remember_as_latest()
    failures = [note for notes in collection.missing.values() for note in notes]
    return [*collection.remarks, *failures, *_notes_on_changes(event, before, kept)]


def _is_simulated(event: Event, tables: dict[str, pl.DataFrame], collection: Collection) -> bool:
    stored = event.manifest.get("simulated")
    simulated = True if collection.marked_simulated else looks_simulated(tables)
    if simulated and stored is False:
        raise InputError(
            f"{event.folder} holds a real event, which simulated data may not replace. Use another --data-dir."
        )
    return bool(stored if simulated is None else simulated)


def _tables_to_keep(event: Event, new: set[str], simulated: bool) -> list[str]:
    """A fetch replaces the tables that it brings, and what belonged to those goes with them."""
    if not event.manifest or event.simulated != simulated:
        return []
    replaced = set(new)
    if "fills" in new and new & {"snapshot_accounts", "snapshot_positions"}:
        replaced.add("cash")
    replaced |= {companion for name, companion in COMPANIONS.items() if name in replaced}
    return [name for name in event.digests if name not in replaced]


def _tape_figures(
    fills: pl.DataFrame | None, date: str, simulated: bool, addresses: Sequence[str] | None, collection: Collection
) -> dict[str, Any]:
    if fills is None:
        return describe_tape(conform("fills"), collection)
    tape = describe_tape(fills, collection)
    tape |= {"addresses": addresses and list(addresses), "matches_published": None}
    if date == published.DATE and tape["blocks"] and not simulated:
        tape["matches_published"], verdict = published.compare_with_published(fills)
        collection.note("fills", verdict)
    if tape["fills"] and not tape["first_time"] - DAY_MS < day_start(date) <= tape["last_time"]:
        span = f"{iso_time(tape['first_time'])} to {iso_time(tape['last_time'])}"
        collection.note("fills", f"The tape runs from {span}, which is not on {date}. Check --date.")
    return tape


def _still_missing(
    earlier: dict[str, Any],
    tables: dict[str, pl.DataFrame],
    kept: list[str],
    collection: Collection,
    provenance: Provenance,
) -> dict[str, list[str]]:
    """List the tables that a later run should ask for, each with the notes that will be untrue once it has come."""
    lacked = earlier.get("missing", {})
    settled = {*tables, *provenance.asked_again}
    if "fills" in tables:  # The marks and the ledger are asked for where the tape came from.
        settled |= {"marks", "cash"}
    missing = {name: notes for name, notes in lacked.items() if name not in settled}
    for name, failures in collection.missing.items():
        if name in tables:
            missing[name] = list(failures)
        elif name not in kept or name in lacked:  # Otherwise an earlier fetch gave it whole.
            missing[name] = [*failures, *collection.notes_on(name)]
    return missing


def _new_entry(name: str, earlier: dict[str, Any], collection: Collection, provenance: Provenance) -> dict[str, Any]:
    """Describe a new table. The marks or ledger that complete a tape come under the tape's terms."""
    origin = {"source": provenance.source, "attribution": provenance.attribution}
    if name in provenance.asked_again & {"marks", "cash"}:
        origin = {key: earlier["tables"]["fills"][key] for key in origin}
    return origin | {"notes": collection.notes_on(name)}


def _general_notes(
    earlier: dict[str, Any], noted_elsewhere: set[str], collection: Collection, provenance: Provenance
) -> list[str]:
    """Gather the notes that belong to no stored or missing table."""
    names = [name for name in ("", *SCHEMAS) if name not in noted_elsewhere | provenance.asked_again]
    notes = [note for name in names for note in collection.notes_on(name)]
    return list(dict.fromkeys([*earlier["notes"], *notes])) if provenance.asked_again else notes


def _write_table(path: Path, table: pl.DataFrame) -> None:
    with path.open("wb") as file:
        try:
            rows = table.lazy().cast({pl.Categorical: pl.String})
            rows.sink_parquet(file, compression_level=1, row_group_size=ROW_GROUP_ROWS)
        except pl.exceptions.PolarsError as error:  # This is how polars reports a full disk.
            code = re.search(r"os error (\d+)", str(error))
            if not code:
                raise
            raise OSError(int(code[1]), os.strerror(int(code[1])), file.name) from None
        file.flush()
        os.fsync(file.fileno())


def _carry_over(event: Event, name: str, path: Path) -> dict[str, Any]:
    """Copy a stored table into the new inputs, and return its entry. An edit to it stays on record."""
    shutil.copyfile(event.folder / "inputs" / path.name, path)
    entry = event.manifest["tables"].get(name, {"source": "folder", "attribution": None, "notes": []})
    if name not in event.edited():
        return dict(entry)
    return {**entry, "notes": [*entry["notes"], f"The input {name} was changed after its fetch."]}


def _notes_on_changes(event: Event, before: dict[str, str], kept: list[str]) -> list[str]:
    after = {name: entry["sha256"] for name, entry in event.manifest["tables"].items()}
    notes = [routine(f"Kept from the earlier fetch: {listed(kept, len(SCHEMAS))}.")] if kept else []
    gone = [name for name in before if name not in after]
    if gone:
        notes.append(f"Dropped with the tape and snapshot that they belonged to: {listed(gone)}.")
    if before != after and (event.folder / "waves").exists():
        notes.append("The inputs changed, so earlier results are stale; each stage redoes its own when next run.")
    return notes
