"""HTTP, with its failures sorted into those worth another attempt and those not."""

import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit, urlunsplit

import requests

from adlcli.core import limits
from adlcli.core.config import SourcesConfig
from adlcli.core.errors import InputError
from adlcli.core.text import without_credentials
from adlcli.sources.download import OTHER_WAYS, AbsentError, Body, RefusedError, Remote, TransientError, with_retries


def _retry_after(header: str | None) -> float | None:
    if not header:
        return None
    try:
        return int(header) if header.isdigit() else parsedate_to_datetime(header).timestamp() - time.time()
    except (ValueError, OverflowError):
        return None


class Site:
    """One source's address. The text of a library's error is never shown: it can quote a URL's credentials."""

    def __init__(self, name: str, url: str, config: SourcesConfig) -> None:
        try:
            self._url = urlsplit(url)
            valid = self._url.scheme in ("http", "https") and self._url.hostname and self._url.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise InputError(f"The address of the source '{name}' is no URL. Write it as https://host/path.")
        self.config, self._local = config, threading.local()
        self.label = f"Source '{name}' ({without_credentials(url)})"

    @contextmanager
    def _request(self, method: str, name: str, offset: int = 0, json: Any = None) -> Iterator[requests.Response]:
        path = f"{self._url.path.rstrip('/')}/{quote(name)}" if name else self._url.path
        headers = {} if json else {"Accept-Encoding": "identity"}  # ranges count the bytes as stored
        headers |= {"Range": f"bytes={offset}-"} if offset else {}
        if not hasattr(self._local, "session"):
            self._local.session = requests.Session()
        url, connected = urlunsplit(self._url._replace(path=path)), False
        try:
            with self._local.session.request(
                method, url, headers=headers, json=json, stream=True, timeout=self.config.timeout_seconds
            ) as reply:
                connected, status = True, reply.status_code
                if status == 404:
                    raise AbsentError(f"{self.label} does not have {name or 'this address'} (HTTP 404). {OTHER_WAYS}")
                if status in (408, 429) or status >= 500:
                    if status == 500 and json and next(reply.iter_content(16), b"") == b"null":
                        raise AbsentError(f"{self.label} does not know what was asked for.")
                    raise TransientError(f"it answered HTTP {status}", _retry_after(reply.headers.get("Retry-After")))
                if status >= 300 and status != 416:
                    raise RefusedError(f"it answered HTTP {status}")
                if status != 416 and "html" in reply.headers.get("Content-Type", "") and method != "HEAD":
                    raise TransientError("it sent a web page instead of data; is a proxy or login in the way?")
                yield reply
        except requests.Timeout as error:
            raise TransientError("it timed out", connected=not isinstance(error, requests.ConnectTimeout)) from None
        except requests.RequestException as error:
            connected |= "Connection aborted" in str(error)
            cause = "the connection dropped" if connected else "it cannot be reached; is the network up?"
            raise TransientError(cause, connected=connected) from None

    def size_of(self, name: str) -> int | None:
        def attempt() -> int | None:
            try:
                with self._request("HEAD", name) as reply:
                    length = reply.headers.get("Content-Length", "")
                    return (
                        int(length)
                        if length.isdigit() and "html" not in reply.headers.get("Content-Type", "")
                        else None
                    )
            except RefusedError:  # some servers allow only GET, which will then give the real answer
                return None
            except TransientError as error:
                if "HTTP 501" in str(error):
                    return None
                raise

        return with_retries(f"{self.label}, {name}", attempt, self.config) or None

    def read(self, name: str = "", json: Any = None) -> bytes:
        """One attempt at a small reply."""
        with self._request("POST" if json else "GET", name, json=json) as reply:
            content = bytearray()
            for chunk in reply.iter_content(1 << 16):
                content += chunk
                if len(content) > limits.DOCUMENT_BYTES:
                    raise RefusedError("its reply is beyond the limit for one document")
            return bytes(content)

    def remote(self, name: str, path: Path, size: int | None, is_intact: Callable[[Path], bool]) -> Remote:
        @contextmanager
        def open_at(offset: int) -> Iterator[Body]:
            with self._request("GET", name, offset) as reply:
                resumed = re.match(r"bytes (\d+)-", reply.headers.get("Content-Range", ""))
                if reply.status_code == 416:  # nothing lies beyond what is stored; the checksum will judge that
                    yield Body(offset, iter(()))
                else:
                    start = int(resumed[1]) if resumed and reply.status_code == 206 else 0
                    yield Body(start, reply.iter_content(1 << 14))

        return Remote(what=f"{self.label}, {name}", path=path, size=size, open=open_at, is_intact=is_intact)
