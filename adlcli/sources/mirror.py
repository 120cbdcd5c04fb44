"""HyperReplay's pinned archive of 2025-10-10: the snapshot, fills and ledger, with no credentials."""

import hashlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from adlcli.core.config import SourcesConfig
from adlcli.core.errors import SourceError
from adlcli.sources.download import Remote, lost
from adlcli.sources.plan import Plan
from adlcli.sources.published import DATE
from adlcli.sources.web import Site

ATTRIBUTION = "Powered by HyperReplay — © ConejoCapital"
LICENCE = f'HyperReplay\'s own: non-commercial use only, with the attribution "{ATTRIBUTION}".'
CLONE_INSTEAD = (
    "GitHub limits downloads without an account, and a clone has the same files. Run: git clone "
    f"https://github.com/ConejoCapital/HyperReplay && adl replay --date {DATE} --from HyperReplay --source markets"
)
_MARKS = "asset_ctxs"  # how the name of the one optional file begins


def blob_id(path: Path) -> str:
    """Compute git's name for a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.sha1(b"blob %d\0" % path.stat().st_size)).hexdigest()


def _has_id(expected: str, path: Path) -> bool:
    return blob_id(path) == expected.lower()


class _Mirror:
    def __init__(self, folder: Path, config: SourcesConfig, at_hand: Sequence[Path]) -> None:
        self._site = Site("mirror", config.mirror_url, config, if_throttled=CLONE_INSTEAD)
        self._folder, self._ids, self._at_hand = folder, config.mirror_files, at_hand

    def remote(self, name: str, *, ask_size: bool = True) -> Remote:
        """Describe a file. A whole copy among the user's own stands for its download."""
        is_intact, download = partial(_has_id, self._ids[name]), self._folder / name
        for path in [*(path for path in self._at_hand if path.name == name), download]:
            if path.exists() and is_intact(path):
                return self._site.remote(name, path, None, is_intact)
        return self._site.remote(name, download, self._site.size_of(name) if ask_size else None, is_intact)


def plan_marks(folder: Path, config: SourcesConfig, at_hand: Sequence[Path] = ()) -> Plan:
    """Plan the download of the marks alone."""
    mirror, plan = _Mirror(folder, config, at_hand), Plan("mirror", LICENCE, ATTRIBUTION)
    for name in config.mirror_files:
        if name.startswith(_MARKS):
            try:
                plan.optional["marks"].append(mirror.remote(name))
            except SourceError as error:
                plan.lost["marks"].append(lost(error, f"the marks of {_MARKS}"))
    return plan


def plan_mirror(folder: Path, config: SourcesConfig, *, at_hand: Sequence[Path], dry_run: bool) -> Plan:
    """Plan the whole download. A dry run lists the files even if the host does not answer."""
    mirror, names = _Mirror(folder, config, at_hand), list(config.mirror_files)
    try:
        required = [mirror.remote(name) for name in names if not name.startswith(_MARKS)]
    except SourceError as error:
        if not dry_run:
            raise
        without_sizes = [mirror.remote(name, ask_size=False) for name in names]
        return Plan("mirror", LICENCE, ATTRIBUTION, required=without_sizes, notes=[lost(error, "the sizes")])
    plan = plan_marks(folder, config, at_hand)
    plan.required = required
    return plan
