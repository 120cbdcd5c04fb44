"""The official requester-pays buckets, and Reservoir's snapshots."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

from adlcli.core.config import SourcesConfig
from adlcli.core.errors import InputError, SourceError
from adlcli.core.text import iso_time
from adlcli.readers.event.schema import DAY_MS, HOUR_MS, MINUTE_MS
from adlcli.sources.download import OTHER_WAYS, AbsentError, Body, RefusedError, Remote, TransientError, with_retries
from adlcli.sources.plan import Plan, lost

ATTRIBUTION = "Account snapshots from Hydromancer's Reservoir (CC BY 4.0)"
LICENCE = "Hyperliquid states none for its buckets; Reservoir's snapshots are CC BY 4.0."
FIRST_FILLS_MS, FIRST_BLOCKS_MS = 1748181600000, 1753603200000  # 2025-05-25 14:00 and 2025-07-27 08:00
DAYS_BACK = 2  # every day further from the snapshot is another day of tape to pay for
LOG_DELAY_MS = 10 * MINUTE_MS  # a withdrawal is logged about four minutes after it is debited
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
        """Only codes are shown: the text of AWS's errors can quote the access key."""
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
        """By time, the keys of the snapshots that have both positions and account values."""
        bucket, found = self.config.snapshot_bucket, dict[int, list[str]]()
        for prefix in _SNAPSHOTS:
            for key in self.listing(bucket, f"{prefix}/date={_moment(day):%Y-%m-%d}/"):
                named = re.search(r"/\d+_(?P<time>\d{13})\.parquet$", key)
                if named:
                    found.setdefault(int(named["time"]), []).append(key)
        return {time: keys for time, keys in found.items() if len(keys) == len(_SNAPSHOTS)}


def _hourly_key(prefix: str, hour: int) -> str:
    return f"{prefix}/hourly/{_moment(hour):%Y%m%d}/{_moment(hour).hour}.lz4"


def _add_snapshot(plan: Plan, buckets: _Buckets, start: int, end: int) -> int:
    """Returns the time from which the tape is needed."""
    try:
        days = range(start - DAYS_BACK * DAY_MS, end + 1, DAY_MS)
        snapshots = {time: keys for day in days for time, keys in buckets.snapshots(day).items() if time < end}
    except SourceError as error:
        plan.notes.append(lost(error, "a snapshot"))
        return start
    if not snapshots:
        plan.notes.append(
            f"Reservoir has no snapshot in the {DAYS_BACK} days before {iso_time(start)}. "
            "Accounts cannot be rebuilt until one is imported with --from."
        )
        return start
    taken = max((time for time in snapshots if time < start), default=min(snapshots))
    if taken >= start:
        plan.notes.append(f"The first snapshot is from {iso_time(taken)}; waves before it cannot be rebuilt.")
    plan.required += [buckets.remote(buckets.config.snapshot_bucket, key) for key in snapshots[taken]]
    plan.attribution = ATTRIBUTION
    return taken


def plan_s3(start: int, end: int, folder: Path, config: SourcesConfig) -> Plan:
    """The last snapshot before `start`, and every hour from it to `end`."""
    if start < FIRST_FILLS_MS:
        raise InputError(
            "The buckets hold fills from 2025-05-25 14:00 on; older files do not mark ADL. Give a later date."
        )
    buckets, plan = _Buckets(folder, config), Plan("s3", LICENCE, usd_per_gb=config.usd_per_gb)
    buckets.listing(config.node_bucket, _hourly_key("node_fills_by_block", start).rpartition("/")[0] + "/")
    first = _add_snapshot(plan, buckets, start, end)
    for hour in range(first - first % HOUR_MS, end + 1, HOUR_MS):
        prefixes = []
        if hour <= FIRST_BLOCKS_MS:
            prefixes.append("node_fills")
        if hour >= FIRST_BLOCKS_MS:
            prefixes.append("node_fills_by_block")
        plan.required += [buckets.remote(config.node_bucket, _hourly_key(prefix, hour)) for prefix in prefixes]
    hours = range(first - first % HOUR_MS, end + LOG_DELAY_MS + 1, HOUR_MS)
    days = range(start - start % DAY_MS, end + 1, DAY_MS)
    extras = {
        "funding and the ledger": [(config.node_bucket, _hourly_key("misc_events_by_block", hour)) for hour in hours],
        "the marks of asset_ctxs": [
            (config.archive_bucket, f"asset_ctxs/{_moment(day):%Y%m%d}.csv.lz4") for day in days
        ],
    }
    for what, objects in extras.items():
        errors = []
        for bucket, key in objects:
            try:
                plan.optional.append(buckets.remote(bucket, key))
            except SourceError as error:
                errors.append(error)
        if errors:
            plan.notes.append(lost(errors[0], f"{len(errors)} of the {len(objects)} files of {what}"))
    return plan
