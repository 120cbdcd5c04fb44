"""Asking the API for some users' histories and their present state."""

from dataclasses import replace

import polars as pl

from adlcli.core import progress
from adlcli.core.text import counted, iso_time, listed
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.importer import import_files
from adlcli.readers.event.schema import IS_ADL, conform
from adlcli.sources import api, s3
from adlcli.workspace.event import Event, day_start
from adlcli.workspace.fetched import Fetched
from adlcli.workspace.fetching.current_state import fetch_current_book
from adlcli.workspace.fetching.job import MARKET_DATA_NOTE, Job
from adlcli.workspace.inputs import Provenance, store


def fetch_from_api(job: Job, users: list[str], start: int | None, end: int) -> Fetched:
    """Without a `start`, the histories begin at these users' first snapshot, or else with the day."""
    result = job.result("api", files=(*api.HISTORIES, *api.STATES), bytes=None, licence=api.LICENCE)
    minutes = len(users) * api.WEIGHT_PER_ADDRESS / job.config.sources.api_weight_per_minute
    progress.announce(
        f"Source 'api': {counted(len(users), 'user')}, free, about {minutes:.1f} min at the rate limit. "
        f"Licence: {api.LICENCE}"
    )
    if job.dry_run:
        return replace(result, notes=(MARKET_DATA_NOTE,))
    if job.event.manifest.get("tape", {}).get("blocks") and not job.local:
        notes = ["Kept the whole tape that is stored: it already has these users' fills."]
    else:
        notes = _store_histories(job, users, start, end)
    path, remarks = fetch_current_book(job.event, job.client, users, job.config)
    return job.as_stored(replace(result, current_book=path), [*notes, *remarks])


def _snapshot_times(event: Event, collection: Collection, users: list[str], end: int) -> pl.Series:
    """List these users' snapshots before `end`, earliest first: in the files just read, or else in the event."""
    names = ("snapshot_accounts", "snapshot_positions")
    snapshots = [frame for name in names for _, frame in collection.pieces.get(name, [])]
    wanted = pl.col("user").is_in(users) & (pl.col("time") < end)
    return pl.concat(frame.filter(wanted)["time"] for frame in snapshots or event.read(*names).values()).sort()


def _store_histories(job: Job, users: list[str], start: int | None, end: int) -> list[str]:
    collection = Collection(user=job.user)
    import_files(job.local, job.config.tables, collection, more_follow=True)
    snapshots = _snapshot_times(job.event, collection, users, end)
    start = start or min([day_start(job.date), *snapshots.head(1)])
    tables = job.read(job.client.histories(users, start, end + s3.LOG_DELAY_MS), collection)
    fills = tables.setdefault("fills", conform("fills"))
    tables.setdefault("cash", conform("cash"))
    silent = sorted(set(users) - set(fills["user"].unique()))
    if silent:
        kept = f"The API keeps a user's last {api.KEPT_FILLS:,} only."
        collection.note("fills", f"No fills since {iso_time(start)} for {listed(silent, 3)}. {kept}")
    if not len(snapshots):
        collection.note("", "The API has no past state. To rebuild a wave, add a snapshot of these users with --from.")
    if fills.height and fills.select(IS_ADL.any()).item():
        job.add_market_data(tables, collection)
    return store(job.event, job.date, tables, collection, Provenance("api", addresses=users))
