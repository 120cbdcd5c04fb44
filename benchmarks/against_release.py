"""Solve time and memory against the release's. The two take turns, and each book's ratio is the median over them.

An invented kind of book is taken over five seeds, of its accounts and of its scenarios, since one seed can be easy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

from adlcli import RiskModel, load_config, read_book
from adlcli.jit.kernels import thread_count
from adlcli.risk.loss import Losses
from benchmarks.invented_books import SEEDS, invented_folder
from benchmarks.measure import CHECKOUT, heading, reference_folder, row, timed
from benchmarks.release import RELEASE, Solve, solver_of, unpack_release

BLOCK_SECONDS = 0.084


@dataclass(frozen=True)
class Case:
    name: str
    folders: Sequence[Path]  # one per seed
    scenarios: int
    target: float  # times as fast as the release, at the median over the seeds
    turns: int = 5
    warm: bool = False


def _cases() -> list[Case]:
    def invented(kind: str) -> list[Path]:
        return [invented_folder(kind, seed) for seed in SEEDS]

    wave1, makers = reference_folder("wave1-shape"), reference_folder("makers-2026-07-13")
    return [
        Case("wave1-shape", [wave1], 1024, target=1.5),
        Case("wave1-shape, shaken", invented("wave1-shape"), 1024, target=1.5, turns=3),
        Case("wave3-shape, shaken", invented("wave3-shape"), 1024, target=1, turns=3),
        Case("makers (real)", [makers], 1024, target=2),
        Case("makers (real), other scenarios", [makers] * len(SEEDS), 1024, target=2, turns=3),
        Case("dense", invented("dense"), 128, target=3, turns=2),
        Case("hedged, shaken", invented("hedged"), 1024, target=1, turns=3),
        Case("`repriced` and `solve(start=...)`, wave1-shape", [wave1], 1024, target=1, warm=True),
    ]


def _one_pass(folder: Path, scenarios: int) -> float:
    """Time the floor: scoring the accounts that can move once in every scenario, which any certificate must do."""
    book = read_book(folder)
    losses = Losses(book, RiskModel(book, load_config(), scenarios).scenarios, thread_count(None))
    return min(timed(losses.movable)[0] for _ in range(3))


def _on_one_book(case: Case, place: int, old: Solve, new: Solve) -> tuple[float, float, float]:
    """Return the release's seconds, this version's, and their ratio."""
    settings: dict[str, Any] = {"scenarios": case.scenarios, "seed": SEEDS[place] if len(case.folders) > 1 else None}
    turns = [
        [
            solve(case.folders[place], next_block=turn if case.warm else None, **settings)["seconds"]
            for solve in (old, new)
        ]
        for turn in range(case.turns)
    ]
    return median(was for was, _ in turns), median(now for _, now in turns), median(was / now for was, now in turns)


def _times(case: Case, old: Solve, new: Solve) -> float:
    before, after, ratios = zip(
        *(_on_one_book(case, place, old, new) for place in range(len(case.folders))), strict=True
    )
    floor = _one_pass(case.folders[0], case.scenarios)
    times = (f"{1000 * seconds:.1f} ms" for seconds in (median(before), median(after), max(after), floor))
    name = f"{case.name}, {len(ratios)} seeds" if len(ratios) > 1 else case.name
    speed = f"{median(ratios):.1f}", f"{min(ratios):.1f}"
    row(name, f"{case.scenarios:,}", *times, *speed, case.target, met=median(ratios) >= case.target)
    return median(after)


def run() -> None:
    release = unpack_release()
    if release is None:
        return
    cases = _cases()
    with solver_of(release) as old, solver_of(CHECKOUT) as new:
        for solve in (old, new):  # This compiles the kernels, and starts the threads.
            solve(cases[0].folders[0], scenarios=cases[0].scenarios)
        times = "Release", "This version", "Its slowest", "One pass"
        heading(f"Against release {RELEASE}", "Book", "Scenarios", *times, "Times as fast", "At worst", "Target", "")
        first, *_ = [_times(case, old, new) for case in cases]
        print(f"\nThe first is {first / BLOCK_SECONDS:.2f} of a block of {1000 * BLOCK_SECONDS:.0f} ms.")
        heading("The peak memory of a call to `solve`", "Book", "Release", "This version", "")
        for case in (case for case in cases if not case.warm):
            folder, scenarios = case.folders[0], case.scenarios
            was, now = (solve(folder, scenarios=scenarios, trace_memory=True)["peak_mb"] for solve in (old, new))
            row(case.name, f"{was:.1f} MB", f"{now:.1f} MB", met=now <= was)
