"""HTTP, with its failures sorted into those worth another attempt and those not."""

import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit, urlunsplit

import requests

from adlcli.core import limits
from adlcli.core.config import SourcesConfig
from adlcli.core.errors import InputError
from adlcli.core.text import without_credentials
from adlcli.sources.download import (
    OTHER_WAYS,
    AbsentError,
    AttemptError,
    Body,
    RefusedError,
    Remote,
    TransientError,
    bad_certificate,
    with_retries,
)


def _retry_after(header: str | None) -> float | None:
    if not header:
        return None
    try:
        return int(header) if header.isdigit() else parsedate_to_datetime(header).timestamp() - time.time()
    except (ValueError, OverflowError):
        return None


class Site:
    """One source's address. The text of a library's error is never shown: it can quote a URL's credentials."""

    def __init__(self, name: str, url: str, config: SourcesConfig, *, if_throttled: str = "") -> None:
        """`if_throttled` is the advice for when the host limits requests."""
        try:
            self._url = urlsplit(url)
            valid = self._url.scheme in ("http", "https") and self._url.hostname and self._url.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise InputError(f"The address of the source '{name}' is no URL. Write it as https://host/path.")
        self.config, self._if_throttled, self._local = config, if_throttled, threading.local()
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
                connected = True
                self._require_data(reply, name, is_query=bool(json))
                yield reply
        except requests.exceptions.SSLError as error:
            raise bad_certificate(error, "REQUESTS_CA_BUNDLE") or TransientError("the TLS connection failed") from None
        except requests.exceptions.ProxyError:
            raise TransientError("the proxy cannot be reached, or refuses it", connected=False) from None
        except requests.Timeout as error:
            raise TransientError("it timed out", connected=not isinstance(error, requests.ConnectTimeout)) from None
        except requests.RequestException as error:
            connected |= "Connection aborted" in str(error)
            cause = "the connection dropped" if connected else "it cannot be reached; is the network up?"
            raise TransientError(cause, connected=connected) from None

    def _require_data(self, reply: requests.Response, name: str, *, is_query: bool) -> None:
        status, answer = reply.status_code, f"it answered HTTP {reply.status_code}"
        if status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            return
        if status == HTTPStatus.NOT_FOUND and not is_query:
            raise AbsentError(f"{self.label} does not have {name} (HTTP 404). {OTHER_WAYS}")
        if status == HTTPStatus.INTERNAL_SERVER_ERROR and is_query and next(reply.iter_content(16), b"") == b"null":
            raise AbsentError(f"{self.label} does not know what was asked for.")
        if status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS) or status >= 500:
            advice = self._if_throttled if status == HTTPStatus.TOO_MANY_REQUESTS else ""
            raise TransientError(answer, _retry_after(reply.headers.get("Retry-After")), status=status, advice=advice)
        if status == HTTPStatus.UNAVAILABLE_FOR_LEGAL_REASONS:
            raise RefusedError(f"{answer}, so it does not serve this country", status=status)
        if status >= 300:
            raise RefusedError(answer, status=status)
        if "html" in reply.headers.get("Content-Type", "") and reply.request.method != "HEAD":
            raise TransientError("it sent a web page instead of data; is a proxy or login in the way?")

    def size_of(self, name: str) -> int | None:
        def attempt() -> int | None:
            try:
                with self._request("HEAD", name) as reply:
                    length, is_page = (
                        reply.headers.get("Content-Length", ""),
                        "html" in reply.headers.get("Content-Type", ""),
                    )
                    return int(length) if length.isdigit() and not is_page else None
            except AttemptError as error:
                # Some servers allow only GET, which will then give the real answer.
                if error.status == HTTPStatus.NOT_IMPLEMENTED or (error.status and isinstance(error, RefusedError)):
                    return None
                raise

        return with_retries(f"{self.label}, {name}", attempt, self.config) or None

    def read(self, name: str = "", json: Any = None) -> bytes:
        """Make one attempt at a small reply."""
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
                if reply.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:  # The checksum will judge.
                    yield Body(offset, iter(()))
                else:
                    start = int(resumed[1]) if resumed and reply.status_code == HTTPStatus.PARTIAL_CONTENT else 0
                    yield Body(start, reply.iter_content(1 << 14))

        return Remote(what=f"{self.label}, {name}", path=path, size=size, open=open_at, is_intact=is_intact)
