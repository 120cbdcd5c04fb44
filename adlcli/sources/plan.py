"""What a source will fetch, known before anything is downloaded."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from adlcli.core import progress
from adlcli.core.config import SourcesConfig
from adlcli.core.errors import SourceError
from adlcli.core.text import counted
from adlcli.sources.download import Remote, download, lost


@dataclass(eq=False)
class Plan:
    """The files that one source has for an event."""

    source: str
    licence: str
    attribution: str | None = None
    required: list[Remote] = field(default_factory=list)
    optional: dict[str, list[Remote]] = field(default_factory=lambda: defaultdict(list))  # by the table that they give
    lost: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # by table, failures that may pass
    usd_per_gb: float = 0.0
    warnings: list[str] = field(default_factory=list)  # what the user must know before paying
    notes: list[str] = field(default_factory=list)  # what is stored with the event
    no_snapshot: str | None = None  # the reason, if there is none
    snapshot_time: int | None = None
    hour_of_snapshot: list[Remote] = field(default_factory=list)  # to check, if no wave is assumed to precede it

    @property
    def _remotes(self) -> list[Remote]:
        return [*self.required, *(remote for remotes in self.optional.values() for remote in remotes)]

    def only_optional(self, tables: Collection[str]) -> "Plan":
        """Keep only the files of these tables, for an event whose tape is stored."""
        optional = {name: self.optional[name] for name in tables}
        failures = defaultdict(list, {name: notes for name, notes in self.lost.items() if name in tables})
        return replace(self, required=[], optional=optional, lost=failures)

    def missing(self) -> list[Remote]:
        return [remote for remote in self._remotes if not remote.is_stored]

    def cost_usd(self, remotes: Sequence[Remote]) -> float:
        return sum(remote.size or 0 for remote in remotes) / 1e9 * self.usd_per_gb

    def summary(self, missing: Sequence[Remote]) -> str:
        if not missing:
            return f"Source '{self.source}': every file is already downloaded. Licence: {self.licence}"
        size = f"{sum(remote.size or 0 for remote in missing) / 1e6:,.1f} MB"
        unknown = sum(remote.size is None for remote in missing)
        if unknown:
            size = "size unknown" if unknown == len(missing) else f"at least {size}"
        cost = f"about ${self.cost_usd(missing):.2f} on your AWS account" if self.usd_per_gb else "free"
        return (
            f"Source '{self.source}': {counted(len(missing), 'file')} to download, {size}, {cost}. Licence: "
            f"{self.licence}"
        )

    def carry_out(self, missing: Sequence[Remote], config: SourcesConfig) -> list[Path]:
        """Download what is missing, and return every file. An optional one that fails is recorded in `lost`."""
        table_of = {remote.path: name for name, remotes in self.optional.items() for remote in remotes}
        with progress.task("Downloading", sum(remote.size or 0 for remote in missing) or None) as advance:
            for remote in missing:
                try:
                    download(remote, config, advance)
                except SourceError as error:
                    if remote.path not in table_of:
                        raise
                    self.lost[table_of[remote.path]].append(lost(error, remote.path.name))
        return [remote.path for remote in self._remotes if remote.path.exists()]
