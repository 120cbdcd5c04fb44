"""The official requester-pays buckets, and Reservoir's snapshots."""

import hashlib
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

from adlcli.core.config import SourcesConfig
from adlcli.core.errors import InputError, SourceError
from adlcli.core.text import iso_time
from adlcli.readers.event.schema import DAY_MS, HOUR_MS, MINUTE_MS
from adlcli.sources.download import (
    OTHER_WAYS,
    AbsentError,
    Body,
    RefusedError,
    Remote,
    TransientError,
    bad_certificate,
    lost,
    with_retries,
)
from adlcli.sources.plan import Plan

ATTRIBUTION = "Account snapshots from Hydromancer's Reservoir (CC BY 4.0)"
LICENCE = "Hyperliquid states none for its buckets; Reservoir's snapshots are CC BY 4.0."
FIRST_FILLS_MS, FIRST_BLOCKS_MS = 1748181600000, 1753603200000  # 2025-05-25 14:00 and 2025-07-27 08:00
DAYS_BACK = 2  # Every day further from the snapshot is another day of tape to pay for.
JUST_AFTER_MIDNIGHT_MS = 45 * MINUTE_MS  # The snapshots of 2026 are taken within about ten minutes of it.
LOG_DELAY_MS = 10 * MINUTE_MS  # A withdrawal is logged about four minutes after it is debited.
_RESERVOIRS_FILLS = "by_dex/hyperliquid/fills/perp"
_SNAPSHOTS = ("by_dex/hyperliquid/snapshots/perp", "global/snapshots/account_values")


def _moment(time: int) -> datetime:
    return datetime.fromtimestamp(time / 1000, UTC)


class _Buckets:
    def __init__(self, folder: Path, config: SourcesConfig) -> None:
        try:
            import boto3
            from botocore.config import Config
        except ImportError:
            raise InputError("The source 's3' needs boto3. In adl's checkout, run: pip install '.[s3]'") from None
        self.folder, self.config = folder, config
        wait = config.timeout_seconds
        options = Config(connect_timeout=wait, read_timeout=wait, retries={"total_max_attempts": 1})
        try:
            with self._failures():
                self.client = boto3.client("s3", "ap-northeast-1", endpoint_url=config.s3_url or None, config=options)
        except (ValueError, RefusedError, TransientError):
            raise InputError("The source 's3' cannot start. Check sources.s3_url and your AWS profile.") from None
        self.listing = cache(self._list)

    @contextmanager
    def _failures(self) -> Iterator[None]:
        """Translate AWS's failures. Only codes are shown, since the text of an error can quote the access key."""
        from botocore import exceptions
        from urllib3.exceptions import HTTPError

        try:
            yield
        except exceptions.ClientError as error:
            reply = error.response.get("ResponseMetadata", {})
            status, wait = reply.get("HTTPStatusCode", 0), reply.get("HTTPHeaders", {}).get("retry-after", "")
            cause = f"it answered HTTP {status} ({error.response.get('Error', {}).get('Code')})"
            if status in (408, 429) or status >= 500:
                raise TransientError(cause, int(wait) if wait.isdigit() else None) from None
            raise RefusedError(cause + ("; check your AWS credentials" if status == 403 else "")) from None
        except (exceptions.NoCredentialsError, exceptions.PartialCredentialsError):
            raise RefusedError("requester-pays buckets need AWS credentials, and none were found") from None
        except exceptions.SSLError as error:
            raise bad_certificate(error, "AWS_CA_BUNDLE") or TransientError("the TLS connection failed") from None
        except exceptions.ConnectionError:
            raise TransientError("it cannot be reached; is the network up?", connected=False) from None
        except (exceptions.BotoCoreError, HTTPError) as error:
            raise TransientError(f"the transfer failed ({type(error).__name__})") from None
        except Exception as error:
            if type(error).__name__ != "ResponseParserError":
                raise
            raise TransientError("it sent something other than S3's reply") from None

    def _call(self, bucket: str, operation: str, **parameters: Any) -> dict[str, Any]:
        def attempt() -> dict[str, Any]:
            with self._failures():
                return dict(getattr(self.client, operation)(Bucket=bucket, RequestPayer="requester", **parameters))

        return with_retries(f"Source 's3' (bucket {bucket})", attempt, self.config)

    def _list(self, bucket: str, prefix: str) -> dict[str, dict[str, Any]]:
        """The prefixes asked for hold a day's files, far fewer than one page."""
        return {
            entry["Key"]: entry for entry in self._call(bucket, "list_objects_v2", Prefix=prefix).get("Contents", [])
        }

    def _matches_tag(self, bucket: str, entry: dict[str, Any], path: Path) -> bool:
        """An ETag is the MD5 of the object, or of its parts' MD5s, unless KMS encrypted it."""
        expected, _, parts = entry["ETag"].strip('"').partition("-")
        head = self._call(bucket, "head_object", Key=entry["Key"], **({"PartNumber": 1} if parts else {}))
        part_size = max(head["ContentLength"], 1)
        if "kms" in head.get("ServerSideEncryption", "") or (parts and str(-(-entry["Size"] // part_size)) != parts):
            return True  # then the size, and the format's own checks on import, are all there is
        with path.open("rb") as file:
            if not parts:
                return bool(hashlib.file_digest(file, "md5").hexdigest() == expected)
            digests = b"".join(hashlib.md5(part).digest() for part in iter(lambda: file.read(part_size), b""))
        return bool(hashlib.md5(digests).hexdigest() == expected)

    def remote(self, bucket: str, key: str) -> Remote:
        shares_a_folder = "/hourly/" in key or "date=" in key  # then one listing serves the day's files
        entry = self.listing(bucket, key.rpartition("/")[0] + "/" if shares_a_folder else key).get(key)
        if entry is None:
            raise AbsentError(f"Source 's3' has no {key} in the bucket {bucket}. {OTHER_WAYS}")

        @contextmanager
        def open_at(offset: int) -> Iterator[Body]:
            offset = offset if offset < entry["Size"] else 0
            with self._failures():
                span = {"Range": f"bytes={offset}-"} if offset else {}
                reply = self.client.get_object(Bucket=bucket, Key=key, RequestPayer="requester", **span)
                yield Body(offset if reply.get("ContentRange") else 0, reply["Body"].iter_chunks(1 << 16))

        def is_intact(path: Path) -> bool:
            return path.stat().st_size == entry["Size"] and self._matches_tag(bucket, entry, path)

        return Remote(
            what=f"Source 's3', {key}",
            path=self.folder / key.replace("/", "_"),
            size=entry["Size"],
            open=open_at,
            is_intact=is_intact,
        )

    def snapshots(self, day: int) -> dict[int, list[str]]:
        """List, by time, the keys of the snapshots that have both positions and account values."""
        bucket, found = self.config.snapshot_bucket, dict[int, list[str]]()
        for prefix in _SNAPSHOTS:
            for key in self.listing(bucket, f"{prefix}/date={_moment(day):%Y-%m-%d}/"):
                named = re.search(r"/\d+_(?P<time>\d{13})\.parquet$", key)
                if named:
                    found.setdefault(int(named["time"]), []).append(key)
        return {time: keys for time, keys in found.items() if len(keys) == len(_SNAPSHOTS)}


def _hourly_key(prefix: str, hour: int) -> str:
    return f"{prefix}/hourly/{_moment(hour):%Y%m%d}/{_moment(hour).hour}.lz4"


def _choose_snapshot(times: Collection[int], start: int) -> int:
    """Choose the last snapshot before `start`, or else the first.

    For a day whose waves are not known, one just after its midnight comes first, as it spares a whole day of tape.
    """
    days_own = [time for time in times if start <= time <= start + JUST_AFTER_MIDNIGHT_MS]
    if start % DAY_MS == 0 and days_own:
        return min(days_own)
    return max((time for time in times if time < start), default=min(times))


def _add_snapshot(plan: Plan, buckets: _Buckets, start: int, end: int) -> bool:
    """Add the snapshot's files, or the reason for having none. Return whether an earlier one was passed over."""
    remedy = "Accounts cannot be rebuilt until one is imported with --from."
    try:
        days = range(start - start % DAY_MS - DAYS_BACK * DAY_MS, end + 1, DAY_MS)
        snapshots = {time: keys for day in days for time, keys in buckets.snapshots(day).items() if time < end}
    except SourceError as error:
        snapshots, plan.no_snapshot = {}, f"{lost(error, 'a snapshot')} {remedy}"
    if not snapshots:
        absent = (
            f"Reservoir has no snapshot in the {DAYS_BACK} days before {iso_time(start)}, or until {iso_time(end)}."
        )
        plan.no_snapshot = plan.no_snapshot or f"{absent} {remedy}"
        plan.warnings.append(plan.no_snapshot)
        return False
    plan.snapshot_time, plan.attribution = _choose_snapshot(snapshots, start), ATTRIBUTION
    plan.required += [buckets.remote(buckets.config.snapshot_bucket, key) for key in snapshots[plan.snapshot_time]]
    if plan.snapshot_time < start:
        return False
    taken, has_earlier = iso_time(plan.snapshot_time), min(snapshots) < start
    if has_earlier:
        plan.warnings.append(
            f"Using the day's own snapshot, from {taken}. If a wave comes before it, the tape since the previous "
            "snapshot is needed too, which costs about as much again."
        )
    else:
        plan.notes.append(f"The first snapshot is from {taken}; waves before it cannot be rebuilt.")
        plan.warnings.append(plan.notes[-1])
    return has_earlier


def _warn_if_no_adl(plan: Plan, buckets: _Buckets, day: int) -> None:
    """Reservoir has a file of a day's ADL fills only if there are any."""
    bucket, date = buckets.config.snapshot_bucket, f"{_moment(day):%Y-%m-%d}"
    with suppress(SourceError):
        any_fills, adl = (
            buckets.listing(bucket, f"{_RESERVOIRS_FILLS}/{kind}/date={date}/") for kind in ("all", "adl")
        )
        if any_fills and not adl:
            plan.warnings.append(f"Reservoir lists no ADL on the main dex on {date}, so the tape may hold no wave.")


def _fills_of_hour(buckets: _Buckets, hour: int) -> list[Remote]:
    """The layout changed within one hour, which therefore has a file of each kind."""
    prefixes = ["node_fills"] if hour <= FIRST_BLOCKS_MS else []
    prefixes += ["node_fills_by_block"] if hour >= FIRST_BLOCKS_MS else []
    return [buckets.remote(buckets.config.node_bucket, _hourly_key(prefix, hour)) for prefix in prefixes]


def _add_optional(plan: Plan, buckets: _Buckets, table: str, what: str, objects: list[tuple[str, str]]) -> None:
    errors = []
    for bucket, key in objects:
        try:
            plan.optional[table].append(buckets.remote(bucket, key))
        except SourceError as error:
            errors.append(error)
    if not errors:
        return
    note = lost(errors[0], f"{len(errors)} of the {len(objects)} files of {what}")
    # Marks are uploaded about monthly, while an hour of the ledger that is absent stays so.
    is_lasting = table == "cash" and all(isinstance(error, AbsentError) for error in errors)
    (plan.notes if is_lasting else plan.lost[table]).append(note)


def plan_s3(start: int, end: int, folder: Path, config: SourcesConfig) -> Plan:
    """Plan the download of a snapshot for the waves from `start` to `end`, and of every hour from it to `end`."""
    if start < FIRST_FILLS_MS:
        raise InputError(
            "The buckets hold fills from 2025-05-25 14:00 on; older files do not mark ADL. Give a later date."
        )
    buckets, plan = _Buckets(folder, config), Plan("s3", LICENCE, usd_per_gb=config.usd_per_gb)
    # Asked first, so that bad credentials stop the run and do not pass for a missing snapshot.
    buckets.listing(config.node_bucket, _hourly_key("node_fills_by_block", start).rpartition("/")[0] + "/")
    passed_over_an_earlier = _add_snapshot(plan, buckets, start, end)
    _warn_if_no_adl(plan, buckets, start)
    first = plan.snapshot_time or start
    first_hour = first - first % HOUR_MS
    for hour in range(first_hour, end + 1, HOUR_MS):
        plan.required += _fills_of_hour(buckets, hour)
    if passed_over_an_earlier:
        plan.hour_of_snapshot = _fills_of_hour(buckets, first_hour)
    hours, days = range(first_hour, end + LOG_DELAY_MS + 1, HOUR_MS), range(start - start % DAY_MS, end + 1, DAY_MS)
    ledger = [(config.node_bucket, _hourly_key("misc_events_by_block", hour)) for hour in hours]
    marks = [(config.archive_bucket, f"asset_ctxs/{_moment(day):%Y%m%d}.csv.lz4") for day in days]
    _add_optional(plan, buckets, "cash", "funding and the ledger", ledger)
    _add_optional(plan, buckets, "marks", "the marks of asset_ctxs", marks)
    return plan
