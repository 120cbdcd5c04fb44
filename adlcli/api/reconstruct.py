"""The stages `waves` and `reconstruct`."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import msgspec
import polars as pl

from adlcli.core import progress
from adlcli.core.config import Config, load_config
from adlcli.core.errors import InputError, unknown_choice
from adlcli.core.results import Result, plain_data
from adlcli.core.storage import transaction
from adlcli.readers.book.files import BOOK_RECORD, book_frames
from adlcli.reconstruction.close_outs import bankrupt_legs, victims
from adlcli.reconstruction.coverage import Coverage
from adlcli.reconstruction.exchange import Exchange
from adlcli.reconstruction.rebuild import rebuild_with_state
from adlcli.reconstruction.self_check import CLOSE_OUTS, Fact, published_facts
from adlcli.reconstruction.wave_book import WaveBook
from adlcli.reconstruction.waves import Wave, adl_fills, waves_of
from adlcli.sources import published
from adlcli.tables.writer import table_bytes
from adlcli.workspace.cache import fresh_record, write_with_record
from adlcli.workspace.event import Event, Place, day_start, fingerprint, open_event

REVISION = 3  # raise it when a correction changes any book, so that stored ones are rebuilt
ALL, FIRST_WAVES, WRITERS = "all", 3, 2
_PER_USER = ("fills", "cash", "snapshot_accounts", "snapshot_positions")
_READS = (*_PER_USER, "marks", "lots", "margin_tiers")
WaveNames = str | Sequence[str] | None


@dataclass(frozen=True)
class Waves(Result):
    date: str
    simulated: bool
    waves: tuple[Wave, ...]
    fills: int
    notional: float
    self_check: tuple[Fact, ...] = ()


@dataclass(frozen=True)
class Reconstruction(Result):
    date: str
    simulated: bool
    folder: Path
    waves: tuple[Coverage, ...]
    self_check: tuple[Fact, ...] = ()


def adl_fills_of(event: Event) -> pl.DataFrame:
    return adl_fills(event.scan("fills"), day_start(event.manifest["date"]))


def waves(date: str | None = None, *, data_dir: Place = None, config: str | Path | Config = "default") -> Waves:
    """List an event's ADL waves."""
    settings = load_config(config)
    with open_event(date, data_dir) as event:
        found = tuple(waves_of(adl_fills_of(event)))
        return Waves(
            date=event.manifest["date"],
            simulated=event.simulated,
            waves=found,
            fills=sum(wave.fills for wave in found),
            notional=sum(wave.notional for wave in found),
            self_check=self_check(event, settings),
        )


def self_check(event: Event, config: Config) -> tuple[Fact, ...]:
    """The published facts, if this is the whole real event of 2025-10-10. Equity is read from the stored books."""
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
    stored = _stored_coverages(event, [wave.wave for wave in found if wave.time_ms in times], config)
    return published_facts(found, dict(named.rows()), {coverage.time_ms: coverage for coverage in stored.values()})


def choose_waves(event: Event, wanted: WaveNames) -> list[str]:
    """The first three by default, and always in time order."""
    names = [wave.wave for wave in waves_of(adl_fills_of(event))]
    if not names:
        raise InputError(
            f"The tape in {event.folder} has no ADL fills, so there is no wave. Fetch a day that has some."
        )
    wanted = [wanted] if isinstance(wanted, str) else wanted or names[:FIRST_WAVES]
    for name in wanted:
        if name not in (*names, ALL):
            raise InputError(
                f"{unknown_choice('wave', name, [*names, ALL])} The last is {names[-1]}; adl waves lists them."
            )
    return [name for name in names if name in wanted or ALL in wanted]


def book_cache_key(event: Event, config: Config) -> str:
    inputs = {name: event.digests.get(name) for name in _READS}
    settings = msgspec.to_builtins(config.reconstruct)
    return fingerprint(REVISION, inputs, settings, event.manifest["date"], event.simulated, event.manifest["tape"])


def _write(folder: Path, built: WaveBook, basis: str) -> None:
    frames, coverage = book_frames(built.book), built.coverage.to_json()
    frames["markets"] = frames["markets"].hstack(built.price_details)
    figures = [(key, str(value)) for key, value in coverage.items() if not isinstance(value, list | dict | None)]
    figures += [
        (f"left out, {entry['reason']}: {key}", str(entry[key]))
        for entry in coverage["left_out"]
        for key in ("accounts", "adl_fills", "adl_notional")
    ]
    figures.append(("simulated", str(built.book.simulated)))
    files = {f"{name}.parquet": table_bytes(frame, ".parquet") for name, frame in frames.items()}
    files["coverage.csv"] = table_bytes(pl.DataFrame(figures, schema=["figure", "value"], orient="row"), ".csv")
    files["health.csv"] = table_bytes(built.balance.with_columns(simulated=built.book.simulated), ".csv")
    details = {"simulated": built.book.simulated, "notes": plain_data(built.book.notes), "coverage": coverage}
    with transaction(folder) as staging:
        write_with_record(staging / built.coverage.wave, BOOK_RECORD, basis, files, details)


def read_inputs(event: Event) -> dict[str, pl.DataFrame]:
    return {name: _contiguous(event.scan(name)) for name in _READS}


def _contiguous(rows: pl.LazyFrame) -> pl.DataFrame:
    """Each column in one piece, so that numpy can share it. One at a time, since all at once would double the table."""
    table = rows.collect()
    return pl.DataFrame([table.drop_in_place(name).rechunk() for name in table.columns])


def walk_waves(event: Event, names: Sequence[str], config: Config) -> Iterator[tuple[Exchange, WaveBook]]:
    """Each of these waves' books in time order, with the exchange as it stands just before the wave."""
    inputs, tape = read_inputs(event), event.manifest["tape"]
    if tape.get("addresses"):  # the others' fills were not fetched, so they cannot be rolled
        inputs |= {name: inputs[name].filter(pl.col("user").is_in(tape["addresses"])) for name in _PER_USER}
    return rebuild_with_state(
        inputs,
        names,
        day_start=day_start(event.manifest["date"]),
        tape_start=tape["first_time"] if tape["blocks"] else None,
        config=config.reconstruct,
        simulated=event.simulated,
    )


def _stored_coverages(event: Event, names: Sequence[str], config: Config) -> dict[str, Coverage]:
    """Of those of these waves whose stored book still holds."""
    basis = book_cache_key(event, config)
    stamps = {name: fresh_record(event.folder / "waves" / name / BOOK_RECORD, basis) for name in names}
    return {name: Coverage.from_json(stamp["coverage"]) for name, stamp in stamps.items() if stamp}


def ensure_books(event: Event, names: Sequence[str], config: Config) -> list[Coverage]:
    """Rebuild, in one pass, those of these waves that are missing or stale."""
    folder, basis = event.folder / "waves", book_cache_key(event, config)
    done = _stored_coverages(event, names, config)
    stale = [name for name in names if name not in done]
    if stale:
        with progress.task("Rebuilding accounts", len(stale)) as advance, ThreadPoolExecutor(WRITERS) as writers:
            writing: deque[Future[None]] = deque()
            for _, built in walk_waves(event, stale, config):
                done[built.coverage.wave] = built.coverage
                writing.append(writers.submit(_write, folder, built, basis))
                if len(writing) > WRITERS:
                    writing.popleft().result()
                advance(1)
            for pending in writing:
                pending.result()
    return [done[name] for name in names]


def reconstruct(
    wave: WaveNames = None, *, date: str | None = None, data_dir: Place = None, config: str | Path | Config = "default"
) -> Reconstruction:
    """Rebuild every account just before each wave named, or 'all'; by default, the first three."""
    settings = load_config(config)
    with open_event(date, data_dir) as event:
        coverages = ensure_books(event, choose_waves(event, wave), settings)
        return Reconstruction(
            date=event.manifest["date"],
            simulated=event.simulated,
            folder=event.folder / "waves",
            waves=tuple(coverages),
            self_check=self_check(event, settings),
        )
