"""The book of some users' present state, from clearinghouseState replies."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from adlcli.api.calibrate import calibration_at, calibration_notes
from adlcli.core.config import Config
from adlcli.core.storage import transaction
from adlcli.core.text import iso_time
from adlcli.readers.book.files import BOOK_RECORD, book_frames
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.importer import import_files
from adlcli.readers.event.merging import merge_tables
from adlcli.readers.event.schema import DAY_MS, Inputs, conform
from adlcli.reconstruction.current import current_book
from adlcli.sources.api import Api
from adlcli.sources.market_data import api_candles, meta_tables
from adlcli.tables.writer import table_bytes
from adlcli.workspace.cache import write_with_record
from adlcli.workspace.event import Event

FOLDER = "current"


def write_current_book(
    event: Event, inputs: Inputs, states: list[tuple[str, int]], config: Config
) -> tuple[Path | None, list[str]]:
    found = current_book(inputs, states, event.simulated)
    if found is None:
        return None, ["None of these users holds a position now, so there is no book of their current state."]
    book, time = found
    calibration = calibration_at(inputs["candles"], book.coins, time, config)
    frames = book_frames(replace(book, covariance=calibration.covariance))
    files = {f"{name}.parquet": table_bytes(frame, ".parquet") for name, frame in frames.items()}
    notes = [*book.notes, *calibration_notes(calibration, config)]
    with transaction(event.folder) as staging:
        write_with_record(staging / FOLDER, BOOK_RECORD, iso_time(time), files, {"notes": notes})
    return event.folder / FOLDER, []


def fetch_current_book(
    event: Event, client: Api, users: Sequence[str], config: Config
) -> tuple[Path | None, list[str]]:
    collection = Collection()
    import_files([client.state(user) for user in users], config.tables, collection)
    inputs = {name: conform(name) for name in ("snapshot_accounts", "snapshot_positions")} | merge_tables(collection)
    now = max((time for _, time in collection.current_states), default=0)
    coins = sorted(inputs["snapshot_positions"]["coin"].unique())
    start = now - (config.risk.history_days + 2) * DAY_MS
    inputs["candles"] = api_candles(client, coins, "1h", (start, now), collection)
    inputs["lots"] = meta_tables(client, collection).get("lots", conform("lots"))
    path, notes = write_current_book(event, inputs, collection.current_states, config)
    notes += [*collection.notes_on("candles"), *collection.notes_on("lots")]
    return path, [*notes, f"The current state is from {iso_time(now)}. Pass --refresh to ask for it again."]
