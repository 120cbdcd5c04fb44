"""Round trips through `adl serve`, against the release's warm solve in process, and its memory over many requests."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count, islice
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from adlcli import Book
from benchmarks.measure import CHECKOUT, heading, importing_from, reference_book, reference_folder, row
from benchmarks.release import RELEASE, solver_of, unpack_release

BLOCKS = 1_000
REQUESTS = 10_000
RELEASE_EVERY = 40  # blocks; the release takes its turns among ours, so that both meet the same machine
SCENARIOS = 1_024
PRICE_MOVE = 0.002
PULL_BACK = 0.1  # of a price's distance from where it began, per block, so that the last book is like the first
POSITIONS_CHANGED = 500
GAP = 0.02
AIM_SECONDS = 0.084 / 4
FLAT = 0.05  # the growth of memory, after the first tenth of the requests, that still counts as none


class Client(NamedTuple):
    process: int
    round_trip: Callable[[dict[str, Any]], tuple[float, dict[str, Any]]]


def blocks(book: Book, changed: int = POSITIONS_CHANGED) -> Iterator[dict[str, Any]]:
    """Make requests that move every price, change positions, and settle the book's own target away from the mark.

    Of the positions, a tenth are removed until their next turn. Each block also opens an account and closes one.
    """
    random, drift = np.random.default_rng(0), np.zeros(len(book.coins))
    holders, targeted = book.accounts.gather(book.holder).to_list(), np.flatnonzero(book.target)
    targets = {book.coins[coin]: book.target[coin] for coin in targeted}
    for number in count():
        drift += random.normal(0, PRICE_MOVE, len(drift)) - PULL_BACK * drift
        price = book.price * np.exp(drift)
        rows = random.choice(len(book.size), changed, replace=False)
        sizes = book.size[rows] * random.uniform(0.9, 1.3, changed) * (random.random(changed) > 0.1)
        yield {
            "id": number,
            "prices": dict(zip(book.coins, price, strict=True)),
            "positions": [
                {"account": holders[row], "coin": book.coins[book.coin[row]], "size": size}
                for row, size in zip(rows, sizes, strict=True)
            ],
            "equity": {f"new-{number}": 1_000, f"new-{number - 1}": 0},
            "targets": targets,
            "fill_prices": {
                book.coins[coin]: price[coin] * (1 - np.sign(book.target[coin]) * GAP) for coin in targeted
            },
        }


@contextmanager
def serving(folder: Path, *options: str) -> Iterator[Client]:
    command = [sys.executable, "-P", "-m", "adlcli", "serve", "--book", str(folder), *options]
    pipe, environment = subprocess.PIPE, importing_from(CHECKOUT)
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment) as server:

        def round_trip(request: dict[str, Any]) -> tuple[float, dict[str, Any]]:
            """Time from the request's first byte to the reply's last. The client's own JSON is not counted."""
            assert server.stdin is not None and server.stdout is not None
            line = json.dumps(request).encode() + b"\n"
            began = time.perf_counter()
            server.stdin.write(line)
            server.stdin.flush()
            answer = server.stdout.readline()
            seconds, reply = time.perf_counter() - began, msgspec.json.decode(answer)
            if reply.get("status") != "optimal":
                raise RuntimeError(f"A block was not certified: {reply.get('error') or reply['status']}")
            return seconds, reply

        round_trip({})  # this waits for the server to start
        yield Client(server.pid, round_trip)


def _timed_blocks(method: str, blocks_wanted: int, between: Callable[[int], None]) -> tuple[float, list[str]]:
    """Return the median seconds, and the cells that describe the round trips."""
    seconds, filled, fills = [], [], []
    with serving(reference_folder("wave1-shape"), "--method", method, "--scenarios", str(SCENARIOS)) as client:
        for request in islice(blocks(reference_book("wave1-shape")), blocks_wanted):
            taken, reply = client.round_trip(request)
            seconds.append(taken)
            filled.append(sum(fill["notional"] for fill in reply["fills"]))
            fills.append(len(reply["fills"]))
            between(request["id"])
    median, slow = np.percentile(seconds, [50, 99])
    work = f"${np.median(filled) / 1e6:,.0f}M in {np.median(fills):,.0f} fills"
    return median, [f"`serve --method {method}`", work, f"{1000 * median:.1f} ms", f"{1000 * slow:.1f} ms"]


def speed(blocks_wanted: int = BLOCKS) -> None:
    release, folder = unpack_release(), reference_folder("wave1-shape")
    title = f"A round trip through `serve`: wave1-shape, {SCENARIOS:,} scenarios, {blocks_wanted:,} blocks"
    heading(title, "Work", "A block", "Median", "99th percentile", "Target", "")
    if release is not None:
        theirs = []
        with solver_of(release) as old:

            def release_takes_a_turn(number: int) -> None:
                if number % RELEASE_EVERY == 0:
                    theirs.append(old(folder, next_block=number, scenarios=SCENARIOS)["seconds"])

            median, cells = _timed_blocks("risk-optimal", blocks_wanted, release_takes_a_turn)
        target = float(np.median(theirs))
        row(*cells, f"{1000 * target:.1f} ms: {RELEASE}'s `repriced` and warm `solve`", met=median <= target)
    median, cells = _timed_blocks("min-variance", blocks_wanted, lambda number: None)
    row(*cells, f"{1000 * AIM_SECONDS:.0f} ms", met=median <= AIM_SECONDS)


def _resident_mb(process: int) -> float:
    listed = subprocess.run(["ps", "-o", "rss=", "-p", str(process)], capture_output=True, text=True, check=True)
    return int(listed.stdout) * 1024 / 1e6


def memory(requests: int = REQUESTS) -> None:
    """Measure on a small book, on which a leak of a given size per request is the easier to see."""
    name, early = "coarse-lots", requests // 10
    heading("The memory of `serve`", "Book", f"After {early:,} requests", f"After {requests:,}", "")
    with serving(reference_folder(name), "--method", "min-variance") as client:
        stream, resident = blocks(reference_book(name), changed=20), []
        for more in (early, requests - early):
            for request in islice(stream, more):
                client.round_trip(request)
            resident.append(_resident_mb(client.process))
    row(name, *(f"{megabytes:.1f} MB" for megabytes in resident), met=resident[1] <= (1 + FLAT) * resident[0])


def run() -> None:
    speed()
    memory()
