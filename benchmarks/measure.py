"""Timing, memory, the books to measure on, and printing a row with its verdict."""

import atexit
import os
import shutil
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
CHECKOUT = Path(__file__).parents[1]
SHARED_BOOKS = CHECKOUT.parent / "shared" / "books"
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


def importing_from(source: Path) -> dict[str, str]:
    """The environment in which `python -P` finds the package in this folder, whatever is installed."""
    return os.environ | {"PYTHONPATH": str(source)}


def in_new_process(*arguments: str, source: Path = CHECKOUT, **environment: str) -> Process:
    # A child starts with its parent's peak as its own, so a small process in between starts it and reports.
    parent = (
        "import resource, subprocess, sys, time; began = time.perf_counter(); subprocess.run(sys.argv[1:], check=True);"
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", parent, sys.executable, "-P", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=importing_from(source) | environment)
    if done.returncode:
        raise RuntimeError(done.stderr)
    output, _, figures = done.stdout.strip().rpartition("\n")
    seconds, peak = figures.split()
    return Process(float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e9, output)


def heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)


def row(*cells: object, met: bool | None = None) -> None:
    verdict = [] if met is None else ["met" if met else "MISSED"]
    print(f"| {' | '.join(map(str, [*cells, *verdict]))} |", flush=True)
    if met is not None and not met:
        MISSED.append(", ".join(map(str, cells[:2])))


@cache
def scratch() -> Path:
    folder = tempfile.mkdtemp(prefix="adl-bench-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@cache
def demo_folder(seed: int) -> Path:
    raw, data = scratch() / f"raw-{seed}", scratch() / f"data-{seed}"
    adlcli.simulate(raw, seed=seed)
    adlcli.fetch("2025-10-10", from_dir=raw, data_dir=data)
    # Without its stamps, whose format the release would refuse.
    stored, book = adlcli.calibrate("tau1", data_dir=data).folder / "tau1", scratch() / f"book-{seed}"
    return shutil.copytree(stored, book, ignore=shutil.ignore_patterns("*.json", "*.csv"))


@cache
def demo_book(seed: int) -> Book:
    return adlcli.read_book(demo_folder(seed))


@cache
def reference_folder(name: str) -> Path:
    """Without the reference books, which are not distributed, a simulated one stands in."""
    if SHARED_BOOKS.is_dir():
        return SHARED_BOOKS / name
    print(f"({name} is absent: the simulated demo's tau1 stands in for it.)", file=sys.stderr)
    return demo_folder(12 if name == "wave3-shape" else 11)


@cache
def reference_book(name: str) -> Book:
    return adlcli.read_book(reference_folder(name))
