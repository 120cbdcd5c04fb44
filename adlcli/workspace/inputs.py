"""Putting newly read tables into an event, with the manifest that says where they came from."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from adlcli.core.errors import InputError
from adlcli.core.storage import file_digest, json_bytes, transaction
from adlcli.core.text import iso_time, listed
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.merging import cross_check, describe_tape, looks_simulated
from adlcli.readers.event.schema import DAY_MS, SCHEMAS, conform
from adlcli.sources import published
from adlcli.workspace.event import MANIFEST, Event, day_start, write_inputs


def _is_simulated(event: Event, tables: dict[str, pl.DataFrame], collection: Collection) -> bool:
    stored = event.manifest.get("simulated")
    simulated = True if collection.marked_simulated else looks_simulated(tables)
    if simulated and stored is False:
        raise InputError(
            f"{event.folder} holds a real event, which simulated data may not replace. Use another --data-dir."
        )
    return bool(stored if simulated is None else simulated)


def _tables_to_keep(event: Event, new: set[str], simulated: bool) -> list[str]:
    """A fetch replaces the tables that it brings. What belonged to the ones replaced goes with them."""
    if not event.manifest or event.simulated != simulated:
        return []
    dropped = {"cash"} if {"fills", "snapshot_accounts"} <= new or {"fills", "snapshot_positions"} <= new else set()
    return [name for name in event.digests if name not in new | dropped]


def _tape_figures(
    fills: pl.DataFrame, date: str, simulated: bool, addresses: Sequence[str] | None, collection: Collection
) -> dict[str, Any]:
    tape = describe_tape(fills, collection)
    tape |= {"addresses": addresses and list(addresses), "matches_published": None}
    if date == published.DATE and tape["blocks"] and not simulated:
        tape["matches_published"], verdict = published.compare_with_published(fills)
        collection.note("fills", verdict)
    if tape["fills"] and not tape["first_time"] - DAY_MS < day_start(date) <= tape["last_time"]:
        span = f"{iso_time(tape['first_time'])} to {iso_time(tape['last_time'])}"
        collection.note("fills", f"The tape runs from {span}, which is not on {date}. Check --date.")
    return tape


def _carry_over(event: Event, name: str, inputs: Path) -> dict[str, Any]:
    """Copy a stored table into the new inputs, and return its entry. An edit to it stays on record."""
    shutil.copyfile(event.folder / "inputs" / f"{name}.parquet", inputs / f"{name}.parquet")
    entry = event.manifest["tables"].get(name, {"source": "folder", "attribution": None, "notes": []})
    if name not in event.edited():
        return dict(entry)
    return {**entry, "notes": [*entry["notes"], f"The input {name} was changed after its fetch."]}


def _notes_on_changes(event: Event, before: dict[str, str], kept: list[str]) -> list[str]:
    after = {name: entry["sha256"] for name, entry in event.manifest["tables"].items()}
    notes = [f"Kept from the earlier fetch: {listed(kept)}."] if kept else []
    gone = [name for name in before if name not in after]
    if gone:
        notes.append(f"Dropped with the tape and snapshot that they belonged to: {listed(gone)}.")
    if before != after and (event.folder / "waves").exists():
        notes.append("The inputs changed, so earlier results are stale; each stage redoes its own when next run.")
    return notes


def store(
    event: Event,
    date: str,
    tables: dict[str, pl.DataFrame],
    collection: Collection,
    source: str,
    attribution: str | None,
    addresses: Sequence[str] | None = None,
) -> list[str]:
    """Returns notes on what this fetch did. `addresses` says that the fills are those of these users only."""
    simulated, before = _is_simulated(event, tables, collection), dict(event.digests)
    kept = _tables_to_keep(event, set(tables), simulated)
    stored = {name: conform(name) for name in SCHEMAS} | event.read(*kept)
    cross_check(tables, stored, collection)
    kept, every = [name for name in kept if name not in tables], stored | tables
    if "fills" in kept:
        tape = event.manifest["tape"]
    elif "fills" in tables:
        tape = _tape_figures(tables["fills"], date, simulated, addresses, collection)
    else:
        tape = describe_tape(conform("fills"), collection)

    with transaction(event.folder) as staging:
        inputs, entries = staging / "inputs", dict[str, dict[str, Any]]()
        write_inputs(inputs, tables)
        for name in SCHEMAS:
            if name in kept:
                entry = _carry_over(event, name, inputs)
            elif name in tables:
                entry = {"source": source, "attribution": attribution, "notes": collection.notes_on(name)}
            else:
                continue
            path = inputs / f"{name}.parquet"
            written = {"rows": every[name].height, "sha256": file_digest(path), "bytes": path.stat().st_size}
            entries[name] = entry | written
        files = [*(event.manifest["files"] if kept else []), *collection.files]
        manifest = {
            "date": date,
            "simulated": simulated,
            "source": source,
            "attribution": sorted({entry["attribution"] for entry in entries.values() if entry["attribution"]}),
            "tape": tape,
            "tables": entries,
            "notes": [note for name in ("", *SCHEMAS) if name not in tables for note in collection.notes_on(name)],
            "files": list({(file["name"], file["sha256"]): file for file in files}.values()),
        }
        (staging / MANIFEST).write_bytes(json_bytes(manifest))
    event.forget()
    event.remember_as_latest()
    return [*collection.remarks, *_notes_on_changes(event, before, kept)]


def caveats(event: Event) -> list[str]:
    """Everything that was dropped, repaired or assumed on the way to the input tables."""
    of_tables = [note for entry in event.manifest["tables"].values() for note in entry["notes"]]
    return list(dict.fromkeys([*event.manifest["notes"], *of_tables, *event.notes_on_edits()]))
