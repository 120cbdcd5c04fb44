"""HyperReplay's pinned archive of 2025-10-10: the snapshot, fills and ledger, with no credentials."""

import hashlib
from functools import partial
from pathlib import Path

from adlcli.core.config import SourcesConfig
from adlcli.core.errors import SourceError
from adlcli.sources.plan import Plan, lost
from adlcli.sources.web import Site

ARCHIVE = "clearinghouse_snapshot_20251010"
ATTRIBUTION = "Powered by HyperReplay — © ConejoCapital"
LICENCE = f'HyperReplay\'s own: non-commercial use only, with the attribution "{ATTRIBUTION}".'


def blob_id(path: Path) -> str:
    """Git's name for a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.sha1(b"blob %d\0" % path.stat().st_size)).hexdigest()


def _has_id(expected: str, path: Path) -> bool:
    return blob_id(path) == expected.lower()


def plan_mirror(folder: Path, config: SourcesConfig, dry_run: bool) -> Plan:
    site, plan = Site("mirror", config.mirror_url, config), Plan("mirror", LICENCE, ATTRIBUTION)
    reachable = True
    for name, expected in config.mirror_files.items():
        path, is_intact, optional = folder / name, partial(_has_id, expected), name.startswith("asset_ctxs")
        size = None
        try:
            if reachable and not (path.exists() and is_intact(path)):
                size = site.size_of(name)
        except SourceError as error:
            if optional:
                plan.notes.append(lost(error, "the marks of asset_ctxs"))
                continue
            if not dry_run:
                raise
            reachable = False
            plan.notes.append(lost(error, "the sizes"))
        (plan.optional if optional else plan.required).append(site.remote(name, path, size, is_intact))
    return plan
