"""The command `fetch`."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from adlcli.core.config import Config, load_config
from adlcli.core.errors import InputError, unknown_choice
from adlcli.readers.event.importer import files_under
from adlcli.readers.event.schema import DAY_MS, HOUR_MS, MINUTE_MS
from adlcli.sources import published
from adlcli.sources.api import checked_addresses
from adlcli.workspace.event import DEMO, Place, day_start, last_fetched, open_event
from adlcli.workspace.fetched import Fetched
from adlcli.workspace.fetching.completing import MARKETS, fetch_market_data
from adlcli.workspace.fetching.from_api import fetch_from_api
from adlcli.workspace.fetching.from_archives import fetch_from_buckets, fetch_from_mirror
from adlcli.workspace.fetching.from_folder import fetch_from_folder
from adlcli.workspace.fetching.job import Consent, Job

SOURCES = ("mirror", "s3", "api", MARKETS)
FOLDER = "folder"  # what a fetch's source is called if it only imports


def fetch(
    date: str | None = None,
    *,
    source: str | None = None,
    from_dir: Place = None,
    addresses: Sequence[str] = (),
    start: str | None = None,
    end: str | None = None,
    yes: Consent = False,
    dry_run: bool = False,
    refresh: bool = False,
    data_dir: Place = None,
    config: str | Path | Config = "default",
    user: str | None = None,
) -> Fetched:
    """Download an event's tape, snapshot and prices, import them from a folder, or both, and store them.

    Args:
        date: The event's day in UTC, as "2025-10-10". By default, the event that was fetched last.
        source: "mirror", "s3", "api", or "markets" for only the bars, lot sizes and margin tiers of a stored event.
            By default it is "api" with `addresses`, none with `from_dir`, "mirror" for 2025-10-10, and else "s3".
        from_dir: A folder or a file to import.
        addresses: The users to ask the API about.
        start: When the event began, as "21:00" in UTC, for "s3" and "api".
        end: When it ended, in the same form.
        yes: Whether to pay for "s3", or a function that says so once the cost has been shown.
        dry_run: Report the files, their size, the cost and the licence, and store nothing.
        refresh: Ask the API again for the replies that are stored.
        data_dir: The folder in which events are kept. By default, `ADL_DATA_DIR` or "data".
        config: "default", "paper", the path of a TOML file, or a `Config`.
        user: Whose the files in `from_dir` are that name nobody.

    Returns:
        The event's folder, the rows of each table, the tape's totals, the cost in dollars, and notes on whatever
        was left out or is missing.

    Example:
        >>> import adlcli
        >>> raw = adlcli.simulate("raw", accounts=100, coins=3, waves=2).folder
        >>> fetched = adlcli.fetch("2025-10-10", from_dir=raw)
        >>> fetched.tables["snapshot_positions"] > 0, fetched.tape["position_breaks"]
        (True, 0)
    """
    settings, date = load_config(config), date or last_fetched(data_dir)
    if date is None or date == DEMO:
        raise InputError("Name the event's day, as in --date 2025-10-10. The demo is made by adl replay --demo.")
    source = checked_source(source, date, from_dir=from_dir, addresses=addresses)
    first, last = event_window(source, date, start, end)
    users = checked_addresses(addresses) if source == "api" else []
    local = local_files(from_dir, user)
    with open_event(date, data_dir, create=True) as event:
        job = Job(event, date, settings, local=local, user=user, consent=yes, dry_run=dry_run, refresh=refresh)
        if source == "api":
            return fetch_from_api(job, users, first if start else None, last)
        return fetch_whole_event(job, source, (first, last))


def fetch_whole_event(job: Job, source: str, window: tuple[int, int], *, needs_snapshot: bool = False) -> Fetched:
    """Fetch from any source but the API, which serves only the users who are named."""
    if source == "mirror":
        return fetch_from_mirror(job)
    if source == "s3":
        return fetch_from_buckets(job, *window, needs_snapshot=needs_snapshot)
    if source == FOLDER:
        return fetch_from_folder(job)
    if not job.local:
        return fetch_market_data(job)
    imported, completed = fetch_from_folder(job), fetch_market_data(job)
    return replace(completed, files=imported.files, licence=imported.licence, current_book=imported.current_book)


def checked_source(source: str | None, date: str, *, from_dir: Place, addresses: Sequence[str] = ()) -> str:
    """Return the source that was named, or the default one, if it can serve this request."""
    if source is not None and source not in SOURCES:
        raise unknown_choice("source", source, SOURCES)
    source = source or _default_source(date, from_dir, addresses)
    if addresses and source != "api":
        raise InputError(f"The source '{source}' fetches every user. Drop the addresses, or use --source api.")
    if source == "mirror" and date != published.DATE:
        raise InputError(f"The mirror holds {published.DATE} only. Use --source s3 for {date}, or --from DIR.")
    return source


def _default_source(date: str, from_dir: Place, addresses: Sequence[str]) -> str:
    if addresses:
        return "api"
    if from_dir:
        return FOLDER
    return "mirror" if date == published.DATE else "s3"


def event_window(source: str, date: str, start: str | None = None, end: str | None = None) -> tuple[int, int]:
    """Return the first and last millisecond in which waves are sought: the whole day, unless they are known."""
    if (start or end) and source not in ("s3", "api"):
        raise InputError("--start and --end apply to the sources 's3' and 'api' only. Drop them.")
    if source == "s3" and date == published.DATE and not (start or end):
        return published.FIRST_WAVE_MS, published.END_MS
    first = _since_midnight(start) if start else 0
    last = _since_midnight(end) if end else DAY_MS - 1
    if first >= last:
        raise InputError("--start must be before --end.")
    return day_start(date) + first, day_start(date) + last


def _since_midnight(clock: str) -> int:
    try:
        time = datetime.datetime.strptime(clock, "%H:%M")
    except ValueError:
        raise InputError(f"'{clock[:20]}' is no time of day. Write it in UTC, as 21:00.") from None
    return time.hour * HOUR_MS + time.minute * MINUTE_MS


def local_files(from_dir: Place, user: str | None = None) -> list[Path]:
    if user is not None and not (from_dir and user.strip()):
        raise InputError("--user names whose the files of --from are. To ask the API about a user, pass --address.")
    if not from_dir:
        return []
    files = files_under(Path(from_dir).expanduser())
    if not files:
        raise InputError(f"{from_dir} holds no files. docs/importing.md lists the kinds that --from reads.")
    return files
