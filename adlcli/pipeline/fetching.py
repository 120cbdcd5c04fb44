"""The fetch stage: from a source or a folder to an event's input tables."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from adlcli import progress
from adlcli.config import Config, load_config
from adlcli.errors import InputError, unknown_choice
from adlcli.formats.collection import Collection
from adlcli.formats.importer import files_under, import_files
from adlcli.formats.merging import merge_tables
from adlcli.formats.schema import DAY_MS, IS_ADL, SCHEMAS, conform
from adlcli.pipeline.current_state import fetch_current_book, write_current_book
from adlcli.pipeline.storing import caveats, store
from adlcli.pipeline.workspace import DEMO, Event, Place, day_start, last_fetched, open_event
from adlcli.results import Result
from adlcli.sources import api, mirror, published, s3
from adlcli.sources.market_data import event_history, lot_sizes
from adlcli.sources.plan import Plan
from adlcli.text import counted, iso_time, listed

SOURCES = ("mirror", "s3", "api")
_EXTRAS = "Hourly history and lot sizes follow from Binance and the API: free, about 40 kB a coin."


@dataclass(frozen=True)
class Fetched(Result):
    """docs/formats.md explains each figure."""

    date: str
    source: str
    folder: Path
    dry_run: bool = False
    simulated: bool = False
    files: tuple[str, ...] = ()  # that had to be downloaded or read, or would be
    bytes: int | None = 0
    cost_usd: float = 0.0
    licence: str | None = None
    attribution: tuple[str, ...] = ()
    tables: dict[str, int] = field(default_factory=dict)
    tape: dict[str, Any] = field(default_factory=dict)
    current_book: Path | None = None
    notes: tuple[str, ...] = ()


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
) -> Fetched:
    """Download an event, import it from `from_dir`, or both. A source that costs money needs `yes`."""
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
        raise InputError(f"{from_dir} holds no files. docs/formats.md lists the kinds that --from reads.")
    with open_event(date, data_dir, create=True) as event:
        if source is None:
            return import_folder(event, date, local, settings, dry_run)
        if source == "api":
            return _from_api(
                event, date, local, users, window if start else (None, window[1]), settings, dry_run, refresh
            )
        folder = event.folder / "downloads" / source
        if source == "mirror":
            plan = mirror.plan_mirror(folder, settings.sources, dry_run)
        else:
            known = date == published.DATE and not (start or end)
            plan = s3.plan_s3(
                *((published.FIRST_WAVE_MS, published.END_MS) if known else window), folder, settings.sources
            )
        return _from_plan(event, date, local, plan, settings, dry_run, yes, refresh)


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


def import_folder(event: Event, date: str, paths: Sequence[Path], config: Config, dry_run: bool = False) -> Fetched:
    names = tuple(path.name for path in paths)
    result = Fetched(
        date, "folder", event.folder, dry_run, files=names, bytes=sum(path.stat().st_size for path in paths)
    )
    if dry_run:
        return result
    collection = Collection()
    tables = _read(paths, config, collection)
    if not tables:
        raise InputError(f"{listed(list(names))}: no rows of a kind that adl reads. docs/formats.md lists the columns.")
    if any(name.startswith(mirror.ARCHIVE) for name in names):
        result = replace(result, licence=mirror.LICENCE)
    with progress.task("Storing"):
        notes = store(event, date, tables, collection, "folder", mirror.ATTRIBUTION if result.licence else None)
    if collection.current_states:
        inputs = event.read("snapshot_accounts", "snapshot_positions", "lots", "candles")
        path, remarks = write_current_book(event, inputs, collection.current_states, config)
        result, notes = replace(result, current_book=path), [*notes, *remarks]
    return _stored(event, result, notes)


def _add_market_data(
    event: Event, date: str, tables: dict[str, pl.DataFrame], client: api.Api, config: Config, into: Collection
) -> None:
    """What came with the files is not asked for again, and a source that is lost does not cost a stored table."""
    every = {name: conform(name) for name in SCHEMAS} | tables
    if "candles" not in tables:
        candles = event_history(every, day_start(date), event.folder / "downloads" / "binance", client, config, into)
        tables |= {"candles": candles} if candles.height else {}
    if "lots" not in tables and (lots := lot_sizes(client, config, into)).height:
        tables["lots"] = lots


def _from_plan(
    event: Event,
    date: str,
    local: list[Path],
    plan: Plan,
    config: Config,
    dry_run: bool,
    yes: bool | Callable[[], bool],
    refresh: bool,
) -> Fetched:
    client = api.Api(event.folder / "downloads" / "api", config.sources, refresh)
    missing = plan.missing()
    result = Fetched(
        date,
        plan.source,
        event.folder,
        dry_run,
        files=tuple(remote.path.name for remote in missing),
        bytes=None if any(remote.size is None for remote in missing) else sum(remote.size or 0 for remote in missing),
        cost_usd=plan.cost_usd(missing),
        licence=plan.licence,
    )
    progress.announce(plan.summary(missing))
    if dry_run:
        return replace(result, notes=(*plan.notes, _EXTRAS))
    if plan.source == "s3" and missing and not (yes() if callable(yes) else yes):
        raise InputError(
            f"Nothing was downloaded: it would cost about ${result.cost_usd:.2f}. Pass --yes to accept that."
        )
    paths, collection = plan.carry_out(missing, config.sources), Collection()
    collection.note("", *plan.notes)
    tables = _read([*paths, *local], config, collection)
    if "fills" not in tables:
        raise InputError(f"The files of the source '{plan.source}' hold no fills. Check its address in the config.")
    _add_market_data(event, date, tables, client, config, collection)
    with progress.task("Storing"):
        return _stored(event, result, store(event, date, tables, collection, plan.source, plan.attribution))


def _from_api(
    event: Event,
    date: str,
    local: list[Path],
    users: list[str],
    window: tuple[int | None, int],
    config: Config,
    dry_run: bool,
    refresh: bool,
) -> Fetched:
    client = api.Api(event.folder / "downloads" / "api", config.sources, refresh)
    result = Fetched(
        date,
        "api",
        event.folder,
        dry_run,
        files=(*api.HISTORIES, "clearinghouseState"),
        bytes=None,
        licence=api.LICENCE,
    )
    minutes = len(users) * api.WEIGHT_PER_ADDRESS / config.sources.api_weight_per_minute
    progress.announce(
        f"Source 'api': {counted(len(users), 'user')}, free, about {minutes:.1f} min at the rate limit. "
        f"Licence: {api.LICENCE}"
    )
    if dry_run:
        return replace(result, notes=(_EXTRAS,))
    if event.manifest.get("tape", {}).get("blocks") and not local:
        notes = ["Kept the whole tape that is stored: it already has these users' fills."]
    else:
        collection = Collection()
        import_files(local, config.tables, collection)
        snapshots = [
            frame
            for name in ("snapshot_accounts", "snapshot_positions")
            for _, frame in collection.pieces.get(name, [])
        ]
        snapshots = snapshots or list(event.read("snapshot_accounts", "snapshot_positions").values())
        times = pl.concat(
            frame.filter(pl.col("user").is_in(users), pl.col("time") < window[1])["time"] for frame in snapshots
        )
        first = window[0] or min([day_start(date), *times.sort().head(1)])
        tables = _read(client.histories(users, first, window[1] + s3.LOG_DELAY_MS), config, collection)
        fills = tables.setdefault("fills", conform("fills"))
        tables.setdefault("cash", conform("cash"))
        if silent := sorted(set(users) - set(fills["user"].unique())):
            collection.note(
                "fills",
                (
                    f"No fills since {iso_time(first)} for {listed(silent, 3)}. "
                    f"The API keeps a user's last {api.KEPT_FILLS:,} only."
                ),
            )
        if not len(times):
            collection.note(
                "", "The API has no past state. To rebuild a wave, add a snapshot of these users with --from."
            )
        if fills.height and fills.select(IS_ADL.any()).item():
            _add_market_data(event, date, tables, client, config, collection)
        notes = store(event, date, tables, collection, "api", None, users)
    path, remarks = fetch_current_book(event, client, users, config)
    return _stored(event, replace(result, current_book=path), [*notes, *remarks])
