"""Importing files that are already on disk. Nothing here uses the network."""

from dataclasses import replace

from adlcli.core.errors import InputError
from adlcli.core.text import listed
from adlcli.readers.event.clone import has_archive
from adlcli.readers.event.collection import Collection
from adlcli.sources import mirror
from adlcli.workspace.fetched import Fetched
from adlcli.workspace.fetching.current_state import write_current_book
from adlcli.workspace.fetching.job import Job
from adlcli.workspace.inputs import Provenance, store


def fetch_from_folder(job: Job) -> Fetched:
    names = [path.name for path in job.local]
    is_mirror = has_archive(names)
    result = job.result(
        "folder",
        files=tuple(names),
        bytes=sum(path.stat().st_size for path in job.local),
        licence=mirror.LICENCE if is_mirror else None,
    )
    if job.dry_run:
        return result
    collection = Collection(user=job.user)
    tables = job.read(job.local, collection)
    if not tables:
        causes = " ".join(collection.notes_on(""))
        raise InputError(
            f"{listed(names)}: no rows of a kind that adl reads. docs/importing.md lists the columns. {causes}".strip()
        )
    if is_mirror:  # These come with a download of the same files, so a later replay asks for them.
        collection.missing.update({name: [] for name in ("candles", "lots") if name not in tables})
    provenance = Provenance("folder", attribution=mirror.ATTRIBUTION if is_mirror else None)
    notes = store(job.event, job.date, tables, collection, provenance)
    if collection.current_states:
        inputs = job.event.read("snapshot_accounts", "snapshot_positions", "lots", "candles")
        path, remarks = write_current_book(job.event, inputs, collection, job.config)
        result, notes = replace(result, current_book=path), [*notes, *remarks]
    return job.as_stored(result, notes)
