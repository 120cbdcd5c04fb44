"""An event's waves and their stored books, which are rebuilt when they are missing or stale."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import msgspec
import polars as pl

from adlcli.core import progress
from adlcli.core.config import Config
from adlcli.core.errors import InputError, unknown_choice
from adlcli.core.storage import routine_marks, transaction
from adlcli.readers.book.bankrupt import BANKRUPT_FILE, bankrupt_table
from adlcli.readers.book.files import BOOK_RECORD, book_frames
from adlcli.readers.event.schema import COMPANIONS, conform
from adlcli.reconstruction.close_outs import bankrupt_legs, victims
from adlcli.reconstruction.coverage import Coverage
from adlcli.reconstruction.exchange import Exchange
from adlcli.reconstruction.margins import max_leverages, with_account_values
from adlcli.reconstruction.other_adl import notes_on_other_adl
from adlcli.reconstruction.rebuild import rebuild
from adlcli.reconstruction.self_check import CLOSE_OUTS, Fact, published_facts
from adlcli.reconstruction.unified import SHARING_MODES
from adlcli.reconstruction.wave_book import WaveBook
from adlcli.reconstruction.waves import adl_fills, waves_of
from adlcli.sources import published
from adlcli.tables.writer import table_bytes
from adlcli.workspace.cache import fresh_record, write_with_record
from adlcli.workspace.caveats import other_adl_of
from adlcli.workspace.event import Event, day_start, fingerprint

REVISION = 4  # Raise it when a correction changes any book, so that stored ones are rebuilt.
ALL = "all"
DEFAULT_WAVE_COUNT = 3
WRITERS = 2  # threads that store finished books while the next is rebuilt
_PER_USER = ("fills", "cash", "snapshot_accounts", "snapshot_positions")
_READS = (*_PER_USER, "marks", "lots", "margin_tiers", *COMPANIONS.values())
WaveNames = str | Sequence[str] | None


def adl_fills_of(event: Event) -> pl.DataFrame:
    return adl_fills(event.scan("fills"), day_start(event.manifest["date"]))


def choose_waves(event: Event, wanted: WaveNames) -> list[str]:
    """Name the waves wanted, in time order. By default they are the first three."""
    names = [wave.wave for wave in waves_of(adl_fills_of(event))]
    if not names:
        elsewhere = " ".join(notes_on_other_adl(other_adl_of(event)))
        if elsewhere:
            raise InputError(f"The main dex has no wave on {event.manifest['date']} in {event.folder}. {elsewhere}")
        raise InputError(
            f"The tape in {event.folder} has no ADL fills, so there is no wave. Fetch a day that has some."
        )
    wanted = [wanted] if isinstance(wanted, str) else wanted or names[:DEFAULT_WAVE_COUNT]
    for name in wanted:
        if name not in (*names, ALL):
            raise InputError(
                f"{unknown_choice('wave', name, [*names, ALL])} The last is {names[-1]}; adl waves lists them."
            )
    return [name for name in names if name in wanted or ALL in wanted]


def book_cache_key(event: Event, config: Config) -> str:
    """Compute a digest of everything that a wave's book depends on."""
    inputs = {name: event.digests.get(name) for name in _READS}
    settings = msgspec.to_builtins(config.reconstruct) | {"raise_equity": config.tables.raise_equity}
    return fingerprint(REVISION, inputs, settings, event.manifest["date"], event.simulated, event.manifest["tape"])


def read_inputs(event: Event) -> dict[str, pl.DataFrame]:
    """Read the tables that a reconstruction needs. The other markets' matter only if an account shares its balance."""
    inputs = {name: _contiguous(event.scan(name)) for name in _READS if name not in COMPANIONS.values()}
    is_shared = inputs["snapshot_accounts"]["account_mode"].is_in(SHARING_MODES).any()
    return inputs | {name: event.scan(name).collect() if is_shared else conform(name) for name in COMPANIONS.values()}


def max_leverage_of(event: Event) -> pl.DataFrame:
    """Tabulate each coin's maximum leverage: `at_event`, by the snapshots before the last wave, and `today`."""
    is_earlier = pl.col("time") < (adl_fills_of(event)["time"].max() or 0)
    positions, accounts, lots, tiers = event.read(
        "snapshot_positions", "snapshot_accounts", "lots", "margin_tiers"
    ).values()
    found = max_leverages(with_account_values(positions.filter(is_earlier), accounts), lots, tiers)
    stated_later = positions.filter(~is_earlier).group_by("coin").agg(later=pl.col("max_leverage").max())
    found = found.join(stated_later, "coin", how="full", coalesce=True)
    return found.select("coin", "at_event", today=pl.coalesce("today", "later"))


def _contiguous(rows: pl.LazyFrame) -> pl.DataFrame:
    """Join each column's chunks, so that numpy can share it. All at once would double the table's memory."""
    table = rows.collect()
    return pl.DataFrame([table.drop_in_place(name).rechunk() for name in table.columns])


def walk_waves(event: Event, names: Sequence[str], config: Config) -> Iterator[tuple[Exchange, WaveBook]]:
    """Yield these waves' books in time order, each with the exchange as it stands just before the wave."""
    inputs, tape = read_inputs(event), event.manifest["tape"]
    if tape.get("addresses"):  # The other users' fills were not fetched, so their accounts cannot be rolled.
        inputs |= {name: inputs[name].filter(pl.col("user").is_in(tape["addresses"])) for name in _PER_USER}
    return rebuild(
        inputs,
        names,
        day_start=day_start(event.manifest["date"]),
        tape_start=tape["first_time"] if tape["blocks"] else None,
        config=config,
        simulated=event.simulated,
    )


def ensure_books(event: Event, names: Sequence[str], config: Config) -> list[Coverage]:
    """Rebuild, in one pass, those of these waves that are missing or stale. Return every one's coverage."""
    folder, cache_key = event.folder / "waves", book_cache_key(event, config)
    coverages = _fresh_coverages(event, names, config)
    stale = [name for name in names if name not in coverages]
    if stale:
        with progress.task("Rebuilding accounts", len(stale)) as advance, ThreadPoolExecutor(WRITERS) as writers:
            writing: deque[Future[None]] = deque()
            for _, built in walk_waves(event, stale, config):
                coverages[built.coverage.wave] = built.coverage
                writing.append(writers.submit(_store_book, folder, built, cache_key))
                if len(writing) > WRITERS:
                    writing.popleft().result()
                advance(1)
            for pending in writing:
                pending.result()
    return [coverages[name] for name in names]


def _fresh_coverages(event: Event, names: Sequence[str], config: Config) -> dict[str, Coverage]:
    """Read the coverage of each of these waves whose stored book is up to date."""
    cache_key = book_cache_key(event, config)
    records = {name: fresh_record(event.folder / "waves" / name / BOOK_RECORD, cache_key) for name in names}
    return {name: Coverage.from_record(record) for name, record in records.items() if record}


def _coverage_table(coverage: Coverage, simulated: bool) -> pl.DataFrame:
    """Tabulate the coverage's plain figures, one to a row."""
    fields = coverage.to_json()
    figures = [(key, str(value)) for key, value in fields.items() if not isinstance(value, list | dict | None)]
    figures += [
        (f"left out, {entry['reason']}: {key}", str(entry[key]))
        for entry in fields["left_out"]
        for key in ("accounts", "adl_fills", "adl_notional")
    ]
    return pl.DataFrame([*figures, ("simulated", str(simulated))], schema=["figure", "value"], orient="row")


def _store_book(folder: Path, built: WaveBook, cache_key: str) -> None:
    book, frames = built.book, book_frames(replace(built.book, bankrupt=None))
    frames["markets"] = frames["markets"].hstack(built.price_details)
    files = {f"{name}.parquet": table_bytes(frame, ".parquet") for name, frame in frames.items()}
    if book.bankrupt:
        files[BANKRUPT_FILE] = table_bytes(bankrupt_table(book.bankrupt, book.coins), ".parquet")
    files["coverage.csv"] = table_bytes(_coverage_table(built.coverage, book.simulated), ".csv")
    files["health.csv"] = table_bytes(built.balance.with_columns(simulated=book.simulated), ".csv")
    details = {
        "simulated": book.simulated,
        "notes": list(book.notes),
        "coverage": built.coverage.to_json(),
        **routine_marks(book.notes),
    }
    with transaction(folder) as staging:
        write_with_record(staging / built.coverage.wave, BOOK_RECORD, cache_key, files, details)


def self_check(event: Event, config: Config) -> tuple[Fact, ...]:
    """Check the published facts, if this is the whole real event of 2025-10-10. Equity comes from the stored books."""
    tape = event.manifest["tape"]
    if event.manifest["date"] != published.DATE or event.simulated or tape.get("addresses"):
        return ()
    adl = adl_fills_of(event)
    # A tape of blocks has every user's fills. One without them, as Reservoir's, is known by its size.
    if not tape["blocks"] and adl.height < published.FILLS / 2:
        return ()
    found, times = waves_of(adl), [close_out.time_ms for close_out in CLOSE_OUTS]
    legs = bankrupt_legs(event.scan("fills").filter(pl.col("time").is_in(times)).collect())
    named = victims(adl, legs).group_by("time").agg(pl.col("user").unique().sort())
    stored = _fresh_coverages(event, [wave.wave for wave in found if wave.time_ms in times], config)
    return published_facts(found, dict(named.rows()), {coverage.time_ms: coverage for coverage in stored.values()})
