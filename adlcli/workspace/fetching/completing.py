"""Adding to a stored event what its fetch lacked, without downloading or reading its tape again."""

import polars as pl

from adlcli.core import progress
from adlcli.core.errors import AdlError, InputError
from adlcli.readers.event.collection import Collection
from adlcli.sources import mirror, s3
from adlcli.sources.download import lost
from adlcli.sources.market_data import event_coins, meta_tables
from adlcli.sources.plan import Plan
from adlcli.workspace.caveats import CONTENTS, in_words
from adlcli.workspace.fetched import Fetched
from adlcli.workspace.fetching.job import MARKET_DATA_NOTE, Job, Tables
from adlcli.workspace.inputs import Provenance, store

MARKETS = "markets"
_FROM_THE_TAPES_SOURCE = {"marks", "cash"}


def fetch_market_data(job: Job) -> Fetched:
    """Get the bars, lot sizes and margin tiers that the event lacks, and whatever else a source failed to give."""
    event = job.event
    if job.dry_run:
        return job.result(MARKETS, bytes=None, notes=(MARKET_DATA_NOTE,))
    if not {"fills", "snapshot_positions"} & event.digests.keys():
        raise InputError(
            f"{event.folder} holds no tape or snapshot, so there is no coin to get market data for. Add --from DIR, "
            f"or run adl fetch --date {job.date}."
        )
    wanted = {"candles", *event.manifest["missing"]}
    if not {"lots", "margin_tiers"} <= event.digests.keys():
        wanted.add("lots")
    return job.as_stored(job.result(MARKETS, bytes=None), _complete(job, wanted))


def ask_again(job: Job) -> None:
    """Ask for what a source failed to give. If it fails again, the event's notes give the new cause."""
    missing = job.event.manifest["missing"]
    if missing:
        progress.announce(f"Asking for what the stored event lacks: {in_words([CONTENTS[name] for name in missing])}.")
        _complete(job, set(missing))


def _complete(job: Job, wanted: set[str]) -> list[str]:
    collection, tables = Collection(), Tables()
    if wanted & _FROM_THE_TAPES_SOURCE:
        tables |= _optional_tables(job, wanted & _FROM_THE_TAPES_SOURCE, collection)
    if "candles" in wanted:
        tables |= _bars(job, collection)
    if "lots" in wanted:
        listing = meta_tables(job.client, collection)
        tables |= {name: table for name, table in listing.items() if name not in job.event.digests}
    return store(job.event, job.date, tables, collection, Provenance(MARKETS, asked_again=frozenset(wanted)))


def _bars(job: Job, collection: Collection) -> Tables:
    """Add to the stored bars. After a failure any coin's may be partial, so then all are asked for."""
    inputs = job.event.read("fills", "snapshot_positions", "marks", "candles")
    stored, coins = inputs["candles"], event_coins(inputs)
    if "candles" not in job.event.manifest["missing"]:
        coins = sorted(set(coins) - set(stored["coin"]))
    downloaded = job.download_bars(inputs, coins, collection) if coins else stored.clear()
    if not downloaded.height:
        return {}
    key = ["coin", "source", "close_time"]
    return {"candles": pl.concat([downloaded, stored]).unique(key, keep="first").sort(key)}


def _optional_tables(job: Job, wanted: set[str], collection: Collection) -> Tables:
    """Download the marks or the ledger from where the tape came. A table is replaced only by a whole one."""
    try:
        plan = _plan_of_the_tape(job).only_optional(wanted)
    except AdlError as error:
        collection.missing.update({name: [lost(error, CONTENTS[name])] for name in wanted})
        return {}
    missing = plan.missing()
    if missing and plan.usd_per_gb:
        progress.announce(plan.summary(missing))
        if not job.may_pay():
            for name in wanted:
                collection.note_missing(name, f"Going on without {CONTENTS[name]}. Pass --yes to pay for the download.")
            return {}
    plan.carry_out(missing, job.config.sources)
    collection.missing.update(plan.lost)
    usable = [name for name in wanted if name not in plan.lost or name not in job.event.digests]
    paths = [remote.path for name in usable for remote in plan.optional[name] if remote.path.exists()]
    return job.read(paths, collection)


def _plan_of_the_tape(job: Job) -> Plan:
    window = job.event.manifest["window"]
    if window is None:
        return mirror.plan_marks(job.downloads("mirror"), job.config.sources)
    start, end = window
    return s3.plan_s3(start, end, job.downloads("s3"), job.config.sources)
