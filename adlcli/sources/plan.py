"""What a source will fetch, known before anything is downloaded."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from adlcli.core import progress
from adlcli.core.config import SourcesConfig
from adlcli.core.errors import SourceError
from adlcli.core.text import counted
from adlcli.sources.download import Remote, download


@dataclass(eq=False)
class Plan:
    source: str
    licence: str
    attribution: str | None = None
    required: list[Remote] = field(default_factory=list)
    optional: list[Remote] = field(default_factory=list)
    usd_per_gb: float = 0.0
    notes: list[str] = field(default_factory=list)

    def missing(self) -> list[Remote]:
        return [remote for remote in self.required + self.optional if not remote.is_stored]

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
        """Download what is missing. Losing an optional file leaves a note."""
        with progress.task("Downloading", sum(remote.size or 0 for remote in missing) or None) as advance:
            for remote in missing:
                try:
                    download(remote, config, advance)
                except SourceError as error:
                    if remote in self.required:
                        raise
                    self.notes.append(lost(error, remote.path.name))
        return [remote.path for remote in self.required + self.optional if remote.path.exists()]


def lost(error: SourceError, what: str) -> str:
    """The warning for an optional source, without the advice that goes with a failure."""
    return f"Going on without {what}. {str(error).partition(' Import files with')[0]}"
