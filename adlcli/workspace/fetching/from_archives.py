"""Downloading a whole tape and its snapshot, from the mirror or from the buckets."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from adlcli.core import progress
from adlcli.core.errors import InputError
from adlcli.core.text import iso_time
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.schema import IS_ADL, conform
from adlcli.sources import mirror, s3
from adlcli.sources.download import Remote
from adlcli.sources.plan import Plan
from adlcli.workspace.fetched import Fetched
from adlcli.workspace.fetching.job import MARKET_DATA_NOTE, Job
from adlcli.workspace.inputs import Provenance, store


def fetch_from_mirror(job: Job) -> Fetched:
    plan = mirror.plan_mirror(job.downloads("mirror"), job.config.sources, at_hand=job.local, dry_run=job.dry_run)
    missing = _announced(plan)
    result = _planned(job, plan, missing)
    if job.dry_run:
        return result
    return _imported(job, plan, plan.carry_out(missing, job.config.sources), result, window=None)


def fetch_from_buckets(job: Job, start: int, end: int, *, needs_snapshot: bool) -> Fetched:
    """Fetch the waves from `start` to `end`. If it `needs_snapshot`, nothing is paid for a day without one."""
    plan = s3.plan_s3(start, end, job.downloads("s3"), job.config.sources)
    if needs_snapshot and plan.no_snapshot and not (job.local or "snapshot_accounts" in job.event.digests):
        raise InputError(
            f"{plan.no_snapshot} So nothing was downloaded. To get the tape alone, run adl fetch --date {job.date}."
        )
    missing = _announced(plan)
    result = _planned(job, plan, missing)
    if job.dry_run:
        return result
    if missing and not job.may_pay():
        cost = f"Nothing was downloaded: it would cost about ${result.cost_usd:.2f}. Pass --yes to accept that."
        raise InputError(" ".join([*plan.warnings, cost]))
    paths = plan.carry_out(missing, job.config.sources)
    early_wave = _wave_before_snapshot(job, plan, start)
    if early_wave is not None:
        earlier = s3.plan_s3(early_wave, end, job.downloads("s3"), job.config.sources)
        progress.announce(f"A wave at {iso_time(early_wave)} comes before the day's snapshot, so an earlier is needed.")
        more = _announced(earlier)
        if not more or job.may_pay():
            result = _planned(job, earlier, [*missing, *more])
            plan, paths, start = earlier, earlier.carry_out(more, job.config.sources), early_wave
        else:
            plan.notes.append(
                f"Waves before {iso_time(plan.snapshot_time or start)} cannot be rebuilt: they precede the snapshot."
            )
    return _imported(job, plan, paths, result, window=(start, end))


def _announced(plan: Plan) -> list[Remote]:
    """Say what a download would lack and cost, before any consent is asked for. Return the files that it needs."""
    missing = plan.missing()
    for line in (*plan.warnings, plan.summary(missing)):
        progress.announce(line)
    return missing


def _planned(job: Job, plan: Plan, missing: Sequence[Remote]) -> Fetched:
    sizes = [remote.size for remote in missing]
    lost = [note for notes in plan.lost.values() for note in notes]
    return job.result(
        plan.source,
        files=tuple(remote.path.name for remote in missing),
        bytes=None if None in sizes else sum(size or 0 for size in sizes),
        cost_usd=plan.cost_usd(missing),
        licence=plan.licence,
        notes=(*plan.warnings, *plan.notes, *lost, MARKET_DATA_NOTE),
    )


def _wave_before_snapshot(job: Job, plan: Plan, start: int) -> int | None:
    """If the plan counts on no wave coming before its snapshot, look in the first hour and return the time of one."""
    if not plan.hour_of_snapshot:
        return None
    fills = job.read([remote.path for remote in plan.hour_of_snapshot], Collection()).get("fills", conform("fills"))
    early = fills.filter(IS_ADL, pl.col("time").is_between(start, plan.snapshot_time))
    return max(early["time"][0], start + 1) if early.height else None


def _imported(job: Job, plan: Plan, paths: list[Path], result: Fetched, window: tuple[int, int] | None) -> Fetched:
    collection = Collection(user=job.user)
    collection.note("", *plan.notes)
    collection.missing.update(plan.lost)
    tables = job.read(list(dict.fromkeys([*paths, *job.local])), collection)
    if "fills" not in tables:
        raise InputError(f"The files of the source '{plan.source}' hold no fills. Check its address in the config.")
    if plan.no_snapshot and "snapshot_accounts" not in {*tables, *job.event.digests}:
        collection.note("", plan.no_snapshot)
    job.add_market_data(tables, collection)
    provenance = Provenance(plan.source, attribution=plan.attribution, window=window)
    return job.as_stored(result, store(job.event, job.date, tables, collection, provenance))
