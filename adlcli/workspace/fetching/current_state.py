"""The book of some users' present state, from clearinghouseState replies."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from adlcli.core import progress
from adlcli.core.config import Config
from adlcli.core.errors import SourceError
from adlcli.core.storage import routine_marks, transaction
from adlcli.core.text import counted, iso_time
from adlcli.readers.book.files import BOOK_RECORD, book_frames
from adlcli.readers.event.account_modes import mode_named
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.importer import import_files
from adlcli.readers.event.merging import merge_tables
from adlcli.readers.event.schema import DAY_MS, ONE_BALANCE, Inputs, conform
from adlcli.reconstruction.current import current_book
from adlcli.risk.fitting import calibration_notes
from adlcli.sources.api import Api
from adlcli.sources.download import lost
from adlcli.sources.market_data import FAILURES_TO_GIVE_UP, api_candles, meta_tables
from adlcli.tables.writer import table_bytes
from adlcli.workspace.cache import write_with_record
from adlcli.workspace.calibrations import calibration_at
from adlcli.workspace.event import Event

FOLDER = "current"


def write_current_book(
    event: Event, inputs: Inputs, collection: Collection, config: Config
) -> tuple[Path | None, list[str]]:
    """Store the book of the collection's states. Return its folder, or None with the reason."""
    states, raise_equity = collection.current_states, config.tables.raise_equity
    found = current_book(inputs, states, simulated=event.simulated, raise_equity=raise_equity)
    if found is None:
        return None, ["None of these users holds a position now, so there is no book of their current state."]
    book, time = found
    calibration = calibration_at(inputs["candles"], book.coins, time, config)
    frames = book_frames(replace(book, covariance=calibration.covariance, guessed_coins=calibration.guessed_coins))
    files = {f"{name}.parquet": table_bytes(frame, ".parquet") for name, frame in frames.items()}
    on_equity = [*collection.notes_on("snapshot_accounts"), *book.notes]
    notes = [*on_equity, *calibration_notes(calibration, config)]
    with transaction(event.folder) as staging:
        write_with_record(
            staging / FOLDER, BOOK_RECORD, iso_time(time), files, {"notes": notes, **routine_marks(notes)}
        )
    return event.folder / FOLDER, on_equity


def _read_modes_and_spot_balances(client: Api, config: Config, collection: Collection) -> None:
    """Ask for the mode of each user with a position, and for the spot balance of those whose perps draw on it."""
    holders = [state.user for state in collection.states if not state.is_empty]
    paths, answered, errors = list[Path](), 0, list[SourceError]()
    with progress.task("Asking the API for account modes", len(holders)) as advance:
        for user in holders:
            try:
                paths.append(client.mode(user))
                if mode_named(paths[-1].read_text(errors="replace")) in ONE_BALANCE:
                    paths.append(client.spot_state(user))
                answered += 1
            except SourceError as error:
                errors.append(error)
                if len(errors) == FAILURES_TO_GIVE_UP:
                    break
            advance(1)
    import_files(paths, config.tables, collection)
    if errors:
        users = counted(len(holders) - answered, "user")
        what = f"the mode or spot balance of {users}, whose equity may be too low"
        collection.note("snapshot_accounts", lost(errors[0], what))


def fetch_current_book(
    event: Event, client: Api, users: Sequence[str], config: Config
) -> tuple[Path | None, list[str]]:
    collection = Collection()
    import_files([client.state(user) for user in users], config.tables, collection)
    _read_modes_and_spot_balances(client, config, collection)
    inputs = {name: conform(name) for name in ("snapshot_accounts", "snapshot_positions")} | merge_tables(collection)
    now = max((time for _, time in collection.current_states), default=0)
    coins = sorted(inputs["snapshot_positions"]["coin"].unique())
    start = now - (config.risk.history_days + 2) * DAY_MS
    inputs["candles"] = api_candles(client, coins, "1h", (start, now), collection)
    inputs["lots"] = meta_tables(client, collection).get("lots", conform("lots"))
    path, notes = write_current_book(event, inputs, collection, config)
    notes += [note for failures in collection.missing.values() for note in failures]
    return path, [*notes, f"The current state is from {iso_time(now)}. Pass --refresh to ask for it again."]
