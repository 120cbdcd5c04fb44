"""Getting a file whole: capped retries, resume by range, verify, and only then give it its name."""

import os
import random
import re
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from adlcli.core import limits, progress
from adlcli.core.config import SourcesConfig
from adlcli.core.errors import AdlError, SourceError
from adlcli.core.progress import Advance

Reply = TypeVar("Reply")
LONGEST_WAIT_SECONDS = 300  # A host that asks for more is given up on.
LONGEST_BACKOFF_SECONDS = 30
SILENT_WAIT_SECONDS = 15  # A longer wait is announced.
ATTEMPTS_WITHOUT_A_NETWORK = 2
LARGEST_UNSIZED_FILE = 8 * limits.GIB
OTHER_WAYS = "Import files with --from DIR, or try the simulated event: adl replay --demo."


class AttemptError(Exception):
    """One attempt failed. The message is the cause, as a clause, and `advice` is what the user can do about it."""

    def __init__(self, cause: str, *, status: int | None = None, advice: str = "") -> None:
        super().__init__(cause)
        self.status, self.advice = status, advice


class TransientError(AttemptError):
    """A failure that another attempt may not meet."""

    def __init__(
        self,
        cause: str,
        retry_after: float | None = None,
        *,
        connected: bool = True,
        status: int | None = None,
        advice: str = "",
    ) -> None:
        super().__init__(cause, status=status, advice=advice)
        self.retry_after, self.connected = retry_after, connected


class RefusedError(AttemptError):
    """A failure that another attempt would meet again."""


class AbsentError(SourceError):
    """The source answers, and does not have the file."""


def bad_certificate(error: Exception, bundle_variable: str) -> RefusedError | None:
    """Recognise a TLS error that is about the host's certificate. Only OpenSSL's own reason is quoted from it."""
    text = str(error)
    reason = re.search(r"certificate verify failed: ([A-Za-z -]{1,60})", text)
    if not (reason or "CERTIFICATE_VERIFY_FAILED" in text or "doesn't match" in text):
        return None
    return RefusedError(
        f"it has a bad TLS certificate ({reason[1].strip() if reason else 'it cannot be verified'})",
        advice=f"Check this machine's clock. If a proxy inspects your traffic, set {bundle_variable} to its CA's file.",
    )


def lost(error: AdlError, what: str) -> str:
    """Word the note for an optional source that failed, without the advice on getting the event another way."""
    return f"Going on without {what}. {str(error).removesuffix(OTHER_WAYS).strip()}"


def with_retries(
    what: str, attempt: Callable[[], Reply], config: SourcesConfig, gained: Callable[[], bool] = lambda: False
) -> Reply:
    """Repeat an attempt on the file that `what` names. A failure that `gained` ground resets the count."""
    failures, ever_connected = 0, False
    while True:
        try:
            return attempt()
        except RefusedError as error:
            raise SourceError(f"{what}: {error}. {error.advice or OTHER_WAYS}") from None
        except TransientError as error:
            failures = 1 if gained() else failures + 1
            ever_connected |= error.connected
            backoff = min(config.backoff_seconds * 2 ** (failures - 1), LONGEST_BACKOFF_SECONDS)
            wait = max(backoff * random.uniform(0.75, 1.25), error.retry_after or 0)
            if wait > LONGEST_WAIT_SECONDS:
                advice = error.advice or "Try again then."
                raise SourceError(f"{what}: {error}, and asks for a wait of {wait:,.0f} s. {advice}") from None
            if failures >= (config.attempts if ever_connected else min(config.attempts, ATTEMPTS_WITHOUT_A_NETWORK)):
                raise SourceError(f"{what}: {error} (tried {failures} times). {error.advice or OTHER_WAYS}") from None
            if wait > SILENT_WAIT_SECONDS:
                progress.announce(f"{what}: {error}. Trying again in {wait:.0f} s. {error.advice}".strip())
            time.sleep(wait)


@dataclass(frozen=True)
class Body:
    """The bytes of one reply."""

    start: int  # where in the file these bytes begin: 0 if the range was ignored
    chunks: Iterator[bytes]


@dataclass(frozen=True)
class Remote:
    """A file of a source, and where its download goes."""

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
                    if written > (remote.size or LARGEST_UNSIZED_FILE):
                        break
                file.flush()
                os.fsync(file.fileno())
        if not remote.is_intact(partial):
            partial.unlink()
            raise TransientError("the file does not match its checksum")

    with_retries(remote.what, attempt, config, gained)
    return partial.replace(remote.path)
