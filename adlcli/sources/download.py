"""Getting a file whole: capped retries, resume by range, verify, and only then give it its name."""

import os
import random
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from adlcli.core import limits
from adlcli.core.config import SourcesConfig
from adlcli.core.errors import SourceError
from adlcli.core.progress import Advance

Result = TypeVar("Result")
LONGEST_WAIT = 300  # seconds
OTHER_WAYS = "Import files with --from DIR, or try the simulated event: adl replay --demo."


class TransientError(Exception):
    """A failure that another attempt may not meet."""

    def __init__(self, cause: str, retry_after: float | None = None, connected: bool = True) -> None:
        super().__init__(cause)
        self.retry_after, self.connected = retry_after, connected


class RefusedError(Exception):
    """A failure that another attempt would meet again."""


class AbsentError(SourceError):
    """The source answers, and does not have the file."""


def with_retries(
    what: str, attempt: Callable[[], Result], config: SourcesConfig, gained: Callable[[], bool] = lambda: False
) -> Result:
    """`what` names the source and the file. A failed attempt that `gained` ground does not count against the cap."""
    failures, ever_connected = 0, False
    while True:
        try:
            return attempt()
        except RefusedError as error:
            raise SourceError(f"{what}: {error}. {OTHER_WAYS}") from None
        except TransientError as error:
            failures = 1 if gained() else failures + 1
            ever_connected |= error.connected
            wait = min(config.backoff_seconds * 2 ** (failures - 1), 30) * random.uniform(0.75, 1.25)
            wait = max(wait, error.retry_after or 0)
            if wait > LONGEST_WAIT:
                raise SourceError(f"{what}: {error}, and asks for a wait of {wait:,.0f} s. Try again then.") from None
            # With no network at all, waiting out every attempt helps nobody.
            if failures >= (config.attempts if ever_connected else min(config.attempts, 2)):
                raise SourceError(f"{what}: {error} (tried {failures} times). {OTHER_WAYS}") from None
            time.sleep(wait)


@dataclass(frozen=True)
class Body:
    start: int  # where in the file these bytes begin: 0 if the range was ignored
    chunks: Iterator[bytes]


@dataclass(frozen=True)
class Remote:
    what: str
    path: Path
    size: int | None
    open: Callable[[int], AbstractContextManager[Body]]  # from an offset
    is_intact: Callable[[Path], bool]

    @property
    def is_stored(self) -> bool:
        return self.path.exists() and self.is_intact(self.path)


def download(remote: Remote, config: SourcesConfig, advance: Advance = lambda amount: None) -> Path:
    if remote.is_stored:
        return remote.path
    remote.path.unlink(missing_ok=True)
    remote.path.parent.mkdir(parents=True, exist_ok=True)
    partial = remote.path.with_name(remote.path.name + ".partial")
    furthest = credited = 0

    def gained() -> bool:
        nonlocal credited
        enough = furthest - credited >= (remote.size or limits.GIB) / 100
        credited = furthest if enough else credited
        return enough

    def attempt() -> None:
        nonlocal furthest
        offset = partial.stat().st_size if partial.exists() else 0
        if not (offset and offset == remote.size):
            with remote.open(offset) as body, partial.open("ab") as file:
                written = min(body.start, offset)
                file.truncate(written)
                for chunk in body.chunks:
                    written += file.write(chunk)
                    advance(max(written - furthest, 0))
                    furthest = max(furthest, written)
                    if written > (remote.size or 8 * limits.GIB):
                        break
                file.flush()
                os.fsync(file.fileno())
        if not remote.is_intact(partial):
            partial.unlink()
            raise TransientError("the file does not match its checksum")

    with_retries(remote.what, attempt, config, gained)
    return partial.replace(remote.path)
