"""The fetch stage: from a source or a folder to an event's input tables."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from adlcli.api.current_state import fetch_current_book, write_current_book
from adlcli.core import progress
from adlcli.core.config import Config, load_config
from adlcli.core.errors import InputError, unknown_choice
from adlcli.core.text import counted, iso_time, listed
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.importer import files_under, import_files
from adlcli.readers.event.merging import merge_tables
from adlcli.readers.event.schema import DAY_MS, IS_ADL, SCHEMAS, conform
from adlcli.sources import api, mirror, published, s3
from adlcli.sources.market_data import event_history, meta_tables
from adlcli.sources.plan import Plan
from adlcli.workspace.event import DEMO, Event, Place, day_start, last_fetched, open_event
from adlcli.workspace.fetched import Fetched
from adlcli.workspace.inputs import caveats, store

SOURCES = ("mirror", "s3", "api")
_EXTRAS = "Hourly bars, lot sizes and margin tiers follow from Binance and the API: free, about 40 kB a coin."


@dataclass(frozen=True)
class _Job:
    """What every source needs to know of a fetch."""

    event: Event
    date: str
    local: list[Path]  # files to import beside what is downloaded
    user: str | None
    config: Config
    dry_run: bool
    refresh: bool

    @cached_property
    def client(self) -> api.Api:
        return api.Api(self.event.folder / "downloads" / "api", self.config.sources, self.refresh)

    def result(self, source: str, **more: Any) -> Fetched:
        return Fetched(date=self.date, source=source, folder=self.event.folder, dry_run=self.dry_run, **more)


def fetch(
    date: str | None = None,
    *,
    source: str | None = None,
    from_dir: Place = None,
    addresses: Sequence[str] = (),
    start: str | None = None,
    end: str | None = None,
    yes: bool | Callable[[], bool] = False,
    dry_run: bool = False,
    refresh: bool = False,
    data_dir: Place = None,
    config: str | Path | Config = "default",
    user: str | None = None,
) -> Fetched:
    """Download an event, import it from `from_dir`, or both. A source that costs money needs `yes`.

    `user` says whose the files in `from_dir` are that name nobody.
    """
    settings, date = load_config(config), date or last_fetched(data_dir)
    if source is not None and source not in SOURCES:
        raise unknown_choice("source", source, SOURCES)
    if date is None or date == DEMO:
        raise InputError("Name the event's day, as in --date 2025-10-10. The demo is made by adl replay --demo.")
    window = _window(date, start, end)
    source = source or ("api" if addresses else None if from_dir else "mirror" if date == published.DATE else "s3")
    if addresses and source != "api":
        raise InputError(f"The source '{source}' fetches every user. Drop the addresses, or use --source api.")
    if (start or end) and source not in ("s3", "api"):
        raise InputError("--start and --end apply to the sources 's3' and 'api' only. Drop them.")
    if source == "mirror" and date != published.DATE:
        raise InputError(f"The mirror holds {published.DATE} only. Use --source s3 for {date}, or --from DIR.")
    users = api.checked_addresses(addresses) if source == "api" else []
    local = files_under(Path(from_dir).expanduser()) if from_dir else []
    if from_dir and not local:
        raise InputError(f"{from_dir} holds no files. docs/importing.md lists the kinds that --from reads.")
    if user is not None and not (from_dir and user.strip()):
        raise InputError("--user names whose the files of --from are. To ask the API about a user, pass --address.")
    with open_event(date, data_dir, create=True) as event:
        if source is None:
            return import_folder(event, date, local, settings, dry_run, user)
        job = _Job(event=event, date=date, local=local, user=user, config=settings, dry_run=dry_run, refresh=refresh)
        first, last = window
        if source == "api":
            return _from_api(job, users, first if start else None, last)
        folder = event.folder / "downloads" / source
        if source == "mirror":
            return _from_plan(job, mirror.plan_mirror(folder, settings.sources, dry_run), yes)
        if date == published.DATE and not (start or end):
            first, last = published.FIRST_WAVE_MS, published.END_MS
        return _from_plan(job, s3.plan_s3(first, last, folder, settings.sources), yes)


def _window(date: str, start: str | None, end: str | None) -> tuple[int, int]:
    def of_day(clock: str) -> int:
        try:
            time = datetime.datetime.strptime(clock, "%H:%M")
        except ValueError:
            raise InputError(f"'{clock[:20]}' is no time of day. Write it in UTC, as 21:00.") from None
        return (time.hour * 60 + time.minute) * 60_000

    first, last = of_day(start) if start else 0, of_day(end) if end else DAY_MS - 1
    if first >= last:
        raise InputError("--start must be before --end.")
    return day_start(date) + first, day_start(date) + last


def _stored(event: Event, result: Fetched, notes: Sequence[str]) -> Fetched:
    manifest = event.manifest
    return replace(
        result,
        simulated=event.simulated,
        attribution=tuple(manifest["attribution"]),
        tables={name: entry["rows"] for name, entry in manifest["tables"].items()},
        tape=manifest["tape"],
        notes=tuple(dict.fromkeys([*caveats(event), *notes])),
    )


def _read(paths: Sequence[Path], config: Config, collection: Collection) -> dict[str, pl.DataFrame]:
    import_files(paths, config.tables, collection)
    with progress.task("Checking the tape"):
        return merge_tables(collection)


def import_folder(
    event: Event, date: str, paths: Sequence[Path], config: Config, dry_run: bool = False, user: str | None = None
) -> Fetched:
    names, size = tuple(path.name for path in paths), sum(path.stat().st_size for path in paths)
    result = Fetched(date=date, source="folder", folder=event.folder, dry_run=dry_run, files=names, bytes=size)
    if dry_run:
        return result
    collection = Collection(user=user)
    tables = _read(paths, config, collection)
    if not tables:
        raise InputError(
            f"{listed(list(names))}: no rows of a kind that adl reads. docs/importing.md lists the columns."
        )
    if any(name.startswith(mirror.ARCHIVE) for name in names):
        result = replace(result, licence=mirror.LICENCE)
    with progress.task("Storing"):
        notes = store(event, date, tables, collection, "folder", mirror.ATTRIBUTION if result.licence else None)
    if collection.current_states:
        inputs = event.read("snapshot_accounts", "snapshot_positions", "lots", "candles")
        path, remarks = write_current_book(event, inputs, collection.current_states, config)
        result, notes = replace(result, current_book=path), [*notes, *remarks]
    return _stored(event, result, notes)


def _add_market_data(job: _Job, tables: dict[str, pl.DataFrame], into: Collection) -> None:
    """What came with the files is not asked for again, and a source that is lost does not cost a stored table."""
    if "candles" not in tables:
        every, folder = {name: conform(name) for name in SCHEMAS} | tables, job.event.folder / "downloads" / "binance"
        candles = event_history(every, day_start(job.date), folder, job.client, job.config, into)
        if candles.height:
            tables["candles"] = candles
    if "lots" not in tables:
        for name, table in meta_tables(job.client, into).items():
            tables.setdefault(name, table)


def _from_plan(job: _Job, plan: Plan, yes: bool | Callable[[], bool]) -> Fetched:
    missing = plan.missing()
    result = job.result(
        plan.source,
        files=tuple(remote.path.name for remote in missing),
        bytes=None if any(remote.size is None for remote in missing) else sum(remote.size or 0 for remote in missing),
        cost_usd=plan.cost_usd(missing),
        licence=plan.licence,
    )
    progress.announce(plan.summary(missing))
    if job.dry_run:
        return replace(result, notes=(*plan.notes, _EXTRAS))
    if plan.source == "s3" and missing and not (yes() if callable(yes) else yes):
        raise InputError(
            f"Nothing was downloaded: it would cost about ${result.cost_usd:.2f}. Pass --yes to accept that."
        )
    paths, collection = plan.carry_out(missing, job.config.sources), Collection(user=job.user)
    collection.note("", *plan.notes)
    tables = _read([*paths, *job.local], job.config, collection)
    if "fills" not in tables:
        raise InputError(f"The files of the source '{plan.source}' hold no fills. Check its address in the config.")
    _add_market_data(job, tables, collection)
    with progress.task("Storing"):
        return _stored(job.event, result, store(job.event, job.date, tables, collection, plan.source, plan.attribution))


def _snapshot_times(event: Event, collection: Collection, users: list[str], end: int) -> pl.Series:
    """Of these users before `end`, earliest first: in the files just read, or else in the stored event."""
    names = ("snapshot_accounts", "snapshot_positions")
    snapshots = [frame for name in names for _, frame in collection.pieces.get(name, [])]
    wanted = pl.col("user").is_in(users) & (pl.col("time") < end)
    return pl.concat(frame.filter(wanted)["time"] for frame in snapshots or event.read(*names).values()).sort()


def _store_histories(job: _Job, users: list[str], start: int | None, end: int) -> list[str]:
    collection = Collection(user=job.user)
    import_files(job.local, job.config.tables, collection, more_follow=True)
    snapshots = _snapshot_times(job.event, collection, users, end)
    start = start or min([day_start(job.date), *snapshots.head(1)])
    tables = _read(job.client.histories(users, start, end + s3.LOG_DELAY_MS), job.config, collection)
    fills = tables.setdefault("fills", conform("fills"))
    tables.setdefault("cash", conform("cash"))
    silent = sorted(set(users) - set(fills["user"].unique()))
    if silent:
        kept = f"The API keeps a user's last {api.KEPT_FILLS:,} only."
        collection.note("fills", f"No fills since {iso_time(start)} for {listed(silent, 3)}. {kept}")
    if not len(snapshots):
        collection.note("", "The API has no past state. To rebuild a wave, add a snapshot of these users with --from.")
    if fills.height and fills.select(IS_ADL.any()).item():
        _add_market_data(job, tables, collection)
    return store(job.event, job.date, tables, collection, "api", attribution=None, addresses=users)


def _from_api(job: _Job, users: list[str], start: int | None, end: int) -> Fetched:
    result = job.result("api", files=(*api.HISTORIES, "clearinghouseState"), bytes=None, licence=api.LICENCE)
    minutes = len(users) * api.WEIGHT_PER_ADDRESS / job.config.sources.api_weight_per_minute
    progress.announce(
        f"Source 'api': {counted(len(users), 'user')}, free, about {minutes:.1f} min at the rate limit. "
        f"Licence: {api.LICENCE}"
    )
    if job.dry_run:
        return replace(result, notes=(_EXTRAS,))
    if job.event.manifest.get("tape", {}).get("blocks") and not job.local:
        notes = ["Kept the whole tape that is stored: it already has these users' fills."]
    else:
        notes = _store_histories(job, users, start, end)
    path, remarks = fetch_current_book(job.event, job.client, users, job.config)
    return _stored(job.event, replace(result, current_book=path), [*notes, *remarks])
