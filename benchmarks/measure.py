"""Timing, memory, the books to measure on, and printing a row with its verdict."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

import adlcli
from adlcli import Book

Value = TypeVar("Value")
SHARED_BOOKS = Path(__file__).parents[2] / "shared" / "books"
MISSED: list[str] = []


def timed(work: Callable[[], Value]) -> tuple[float, Value]:
    began = time.perf_counter()
    value = work()
    return time.perf_counter() - began, value


@dataclass(frozen=True)
class Process:
    seconds: float
    peak_gb: float
    output: str


def in_new_process(*arguments: str) -> Process:
    # A child starts with its parent's peak as its own, so a small process in between starts it and reports.
    parent = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", parent, sys.executable, *arguments]
    seconds, done = timed(lambda: subprocess.run(command, capture_output=True, text=True, env=os.environ))
    if done.returncode:
        raise RuntimeError(done.stderr)
    output, _, peak = done.stdout.strip().rpartition("\n")
    return Process(seconds, int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e9, output)


def heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)


def row(*cells: object, met: bool | None = None) -> None:
    verdict = [] if met is None else ["met" if met else "MISSED"]
    print(f"| {' | '.join(map(str, [*cells, *verdict]))} |", flush=True)
    if met is not None and not met:
        MISSED.append(", ".join(map(str, cells[:2])))


@cache
def demo_book(seed: int) -> Book:
    with tempfile.TemporaryDirectory() as folder:
        adlcli.simulate(Path(folder, "raw"), seed=seed)
        adlcli.fetch("2025-10-10", from_dir=Path(folder, "raw"), data_dir=Path(folder, "data"))
        return adlcli.read_book(adlcli.calibrate("tau1", data_dir=Path(folder, "data")).folder / "tau1")


@cache
def reference_book(name: str) -> Book:
    """Without the reference books, which are not distributed, a simulated one of the same size stands in."""
    if SHARED_BOOKS.is_dir():
        return adlcli.read_book(SHARED_BOOKS / name)
    print(f"({name} is absent: the simulated demo's tau1 stands in for it.)", file=sys.stderr)
    return demo_book(len(name) + int(name[4] == "3"))
