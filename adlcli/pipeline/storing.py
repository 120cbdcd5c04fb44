"""Putting newly read tables into an event, with the manifest that says where they came from."""

import shutil
from collections.abc import Sequence
from typing import Any

import polars as pl

from adlcli.errors import InputError
from adlcli.formats.collection import Collection
from adlcli.formats.merging import cross_check, describe_tape, looks_simulated
from adlcli.formats.schema import DAY_MS, SCHEMAS, conform
from adlcli.pipeline.workspace import MANIFEST, Event, day_start, write_inputs
from adlcli.sources import published
from adlcli.storage import file_digest, json_bytes, transaction
from adlcli.text import iso_time, listed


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
    kept = [name for name in kept if name not in tables]
    tape = (
        event.manifest["tape"] if "fills" in kept else describe_tape(tables.get("fills", conform("fills")), collection)
    )
    if "fills" in tables:
        tape |= {"addresses": addresses and list(addresses), "matches_published": None}
        if date == published.DATE and tape["blocks"] and not simulated:
            tape["matches_published"], verdict = published.compare_with_published(tables["fills"])
            collection.note("fills", verdict)
        if tape["fills"] and not tape["first_time"] - DAY_MS < day_start(date) <= tape["last_time"]:
            span = f"{iso_time(tape['first_time'])} to {iso_time(tape['last_time'])}"
            collection.note("fills", f"The tape runs from {span}, which is not on {date}. Check --date.")

    with transaction(event.folder) as staging:
        write_inputs(staging / "inputs", tables)
        entries: dict[str, Any] = {}
        for name in SCHEMAS:
            path = staging / "inputs" / f"{name}.parquet"
            if name in kept:
                shutil.copyfile(event.folder / "inputs" / path.name, path)
            if path.exists():
                fresh = {"source": source, "attribution": attribution, "notes": collection.notes_on(name)}
                rows = {"rows": (tables if name in tables else stored)[name].height, "sha256": file_digest(path)}
                entries[name] = (event.manifest["tables"].get(name, fresh) if name in kept else fresh) | rows
        files = [*(event.manifest.get("files", []) if kept else []), *collection.files]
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

    notes = [f"Kept from the earlier fetch: {listed(kept)}."] if kept else []
    if gone := [name for name in before if name not in entries]:
        notes.append(f"Dropped with the tape and snapshot that they belonged to: {listed(gone)}.")
    if before != {name: entry["sha256"] for name, entry in entries.items()} and (event.folder / "waves").exists():
        notes.append("The inputs changed, so earlier results are stale; each stage redoes its own when next run.")
    return notes


def caveats(event: Event) -> list[str]:
    """Everything that was dropped, repaired or assumed on the way to the input tables."""
    notes = [
        *event.manifest.get("notes", []),
        *(note for entry in event.manifest["tables"].values() for note in entry["notes"]),
    ]
    if edited := event.edited():
        notes.append(f"These inputs were changed or removed after the fetch: {listed(edited)}.")
    return list(dict.fromkeys(notes))
