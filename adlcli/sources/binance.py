"""Hourly history from Binance's public archive."""

import re
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from adlcli.core.config import SourcesConfig
from adlcli.core.storage import file_digest, write_file
from adlcli.sources.download import AbsentError, TransientError, download, with_retries
from adlcli.sources.web import Site

PUBLISHED_AFTER = timedelta(days=10)


class Archive:
    """The files of hourly bars, downloaded once. A file that is known to be absent is not asked for again."""

    def __init__(self, folder: Path, config: SourcesConfig) -> None:
        self.site, self.folder, self.config = Site("binance", config.binance_url, config), folder, config

    def _file(self, symbol: str, period: str, last_day: date) -> Path | None:
        name = f"{symbol}-1h-{period}.zip"
        remote_name = f"data/futures/um/{'monthly' if len(period) == 7 else 'daily'}/klines/{symbol}/1h/{name}"
        path, checksum, absent = (self.folder / (name + ending) for ending in ("", ".CHECKSUM", ".absent"))
        if absent.exists():
            return None

        def published_checksum() -> bytes:
            line = self.site.read(remote_name + ".CHECKSUM")
            if not re.match(rb"[0-9a-f]{64}\b", line):
                raise TransientError("its checksum file holds no checksum")
            return line

        try:
            # Kept only beside a file that it vouched for, so that one garbled on the way is asked for again.
            known = path.exists() and checksum.exists()
            line = (
                checksum.read_bytes()
                if known
                else with_retries(f"{self.site.label}, {name}", published_checksum, self.config)
            )
            download(
                self.site.remote(remote_name, path, None, lambda file: file_digest(file).encode() == line[:64]),
                self.config,
            )
        except AbsentError:
            if last_day + PUBLISHED_AFTER < datetime.now(UTC).date():
                write_file(absent, b"")
            return None
        if not known:
            write_file(checksum, line)
        return path

    def forget_absences(self) -> None:
        for marker in self.folder.glob("*.absent"):
            marker.unlink()

    def history(self, symbol: str, first: date, last: date) -> list[Path]:
        """Download a file per month, or per day where the month's is not out yet."""
        days = [first + timedelta(days=offset) for offset in range((last - first).days + 1)]
        paths: list[Path | None] = []
        for month in sorted({f"{day:%Y-%m}" for day in days}):
            wanted = [day for day in days if f"{day:%Y-%m}" == month]
            whole = self._file(symbol, month, wanted[-1].replace(day=28) + timedelta(days=3))
            probes = dict.fromkeys([*reversed(wanted[-2:]), wanted[0]])  # it may be newly listed, or delisted
            if whole:
                paths.append(whole)
            elif any(self._file(symbol, str(day), day) for day in probes):
                paths += [self._file(symbol, str(day), day) for day in wanted]
        return [path for path in paths if path]
