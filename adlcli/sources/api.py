"""The official REST API: paged without loss, inside its rate limit, and saved as the replies that `--from` reads."""

import json
import re
import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from adlcli.core import progress
from adlcli.core.config import SourcesConfig
from adlcli.core.errors import InputError, SourceError
from adlcli.core.storage import write_file
from adlcli.readers.event.account_modes import mode_named
from adlcli.sources.download import TransientError, with_retries
from adlcli.sources.web import Site

LICENCE = "Hyperliquid's terms of use."
# Each history, and the rows at which its page is full.
HISTORIES = {
    "userFillsByTime": 2000,
    "userTwapSliceFillsByTime": 2000,
    "userFunding": 500,
    "userNonFundingLedgerUpdates": 500,
}
STATES = ("clearinghouseState", "userAbstraction", "spotClearinghouseState")
KEPT_FILLS = 10_000
WEIGHT_PER_ADDRESS = 170  # This is typical, as each history is asked for until a page brings nothing new.
_WEIGHT, _STATE_WEIGHT = 20, 2
_MOST_FOR_ROWS = 100  # A reply's weight is known only afterwards, so the most that it can add is kept free.
_ROWS_PER_WEIGHT, _CANDLES_PER_WEIGHT = 20, 60


def checked_addresses(given: Sequence[str]) -> list[str]:
    for address in given:
        if not re.fullmatch(r"0x[0-9a-fA-F]{40}", address):
            raise InputError(f"'{address[:60]}' is no address. Give 0x and 40 hexadecimal digits.")
    if not given:
        raise InputError("The source 'api' needs addresses. Give --address 0x..., or --addresses FILE with one a line.")
    return list(dict.fromkeys(address.lower() for address in given))


def _time_of(row: Any) -> int:
    return int(row.get("fill", row)["time"])


class Api:
    """Each method saves a reply in `folder`, unless it is there already, and returns the file."""

    def __init__(self, folder: Path, config: SourcesConfig, refresh: bool = False) -> None:
        self.site, self.folder, self.config, self.refresh = Site("api", config.api_url, config), folder, config, refresh
        self._spent: deque[tuple[float, int]] = deque()

    def _wait_for(self, weight: int) -> None:
        while self._spent and sum(used for _, used in self._spent) + weight > self.config.api_weight_per_minute:
            time.sleep(max(self._spent.popleft()[0] + 60 - time.monotonic(), 0))

    def _ask(self, request: dict[str, Any], valid: Callable[[Any], bool]) -> Any:
        light = request["type"] in ("clearinghouseState", "spotClearinghouseState")

        def attempt() -> Any:
            weight = _STATE_WEIGHT if light else _WEIGHT
            self._wait_for(weight if light else weight + _MOST_FOR_ROWS)
            try:
                reply = json.loads(self.site.read(json=request))
                if isinstance(reply, list):
                    weight += -(
                        -len(reply)
                        // (_CANDLES_PER_WEIGHT if request["type"] == "candleSnapshot" else _ROWS_PER_WEIGHT)
                    )
                if valid(reply):
                    return reply
            except (ValueError, TypeError, KeyError, AttributeError, RecursionError, OverflowError):
                pass
            finally:
                self._spent.append((time.monotonic(), weight))
            raise TransientError("its reply is not the JSON that was asked for")

        return with_retries(f"{self.site.label}, {request['type']}", attempt, self.config)

    def _saved(self, name: str, ask: Callable[[], Any]) -> Path:
        path = self.folder / name
        if self.refresh or not path.exists():
            write_file(path, json.dumps(ask()).encode())
        return path

    def _history(self, kind: str, user: str, start: int, end: int) -> list[Any]:
        """A page may end within a millisecond, so the next starts on that millisecond again and replaces it."""

        def page(first: int, last: int) -> list[Any]:
            request = {"type": kind, "user": user, "startTime": first, "endTime": last}
            rows = self._ask(request, lambda reply: isinstance(reply, list) and all(map(_time_of, reply)))
            return [row for row in rows if first <= _time_of(row) <= last]

        by_time: dict[int, list[Any]] = {}
        spans, largest = [(start, end)], 0
        while spans:
            first, last = spans.pop()
            rows, groups = page(first, last), defaultdict(list)
            for row in rows:
                groups[_time_of(row)].append(row)
            by_time |= {moment: group for moment, group in groups.items() if len(group) > len(by_time.get(moment, []))}
            largest = max(largest, len(rows))
            if not rows:
                continue
            oldest, newest = min(groups), max(groups)
            if oldest == newest:
                # Everything in one millisecond: the end of the history, unless the page had no room for more.
                beyond = len(rows) == largest > 1 and newest < last and page(newest + 1, last)
                if len(rows) >= HISTORIES[kind] or beyond:
                    raise SourceError(
                        f"{self.site.label}: {user} has more {kind} rows in one millisecond than a page holds, so "
                        "some cannot be fetched. Use --source s3 or mirror for this address."
                    )
                continue
            if newest > first:
                spans.append((newest, last))
            if _time_of(rows[0]) > _time_of(rows[-1]) and oldest < last:  # newest first: the old end may be cut
                spans.append((first, oldest))
        return [row for moment in sorted(by_time) for row in by_time[moment]]

    def histories(self, users: Sequence[str], start: int, end: int) -> list[Path]:
        paths = []
        with progress.task("Asking the API", len(users) * len(HISTORIES)) as advance:
            for user in users:
                for kind in HISTORIES:
                    name = f"{kind}-{user}-{start}-{end}.json"
                    paths.append(self._saved(name, partial(self._history, kind, user, start, end)))
                    advance(1)
        return paths

    def state(self, user: str) -> Path:
        request = {"type": "clearinghouseState", "user": user}
        return self._saved(f"clearinghouseState-{user}.json", lambda: self._ask(request, lambda reply: "time" in reply))

    def mode(self, user: str) -> Path:
        request = {"type": "userAbstraction", "user": user}
        return self._saved(
            f"userAbstraction-{user}.json", lambda: self._ask(request, lambda reply: bool(mode_named(reply)))
        )

    def spot_state(self, user: str) -> Path:
        request, name = {"type": "spotClearinghouseState", "user": user}, f"spotClearinghouseState-{user}.json"
        return self._saved(name, lambda: self._ask(request, lambda reply: isinstance(reply["balances"], list)))

    def meta(self) -> Path:
        return self._saved("meta.json", lambda: self._ask({"type": "meta"}, lambda reply: "universe" in reply))

    def candles(self, coin: str, interval: str, start: int, end: int) -> Path:
        request = {
            "type": "candleSnapshot",
            "req": {"coin": coin, "interval": interval, "startTime": start, "endTime": end},
        }
        name = f"candles-{coin.encode().hex()}-{interval}-{start}-{end}.json"  # a coin's name may not suit a file
        return self._saved(name, lambda: self._ask(request, lambda reply: isinstance(reply, list)))
