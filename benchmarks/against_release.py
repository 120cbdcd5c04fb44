"""Solve time and memory against the release's. The two take turns, and each ratio is the median over the turns."""

from pathlib import Path
from statistics import median

from adlcli import RiskModel, load_config, read_book
from adlcli.jit.kernels import thread_count
from adlcli.risk.loss import Losses
from benchmarks.measure import CHECKOUT, demo_folder, heading, reference_folder, row, timed
from benchmarks.release import RELEASE, Solve, solver_of, unpack_release

TURNS = 5
BLOCK_SECONDS = 0.084


def _one_pass(folder: Path, scenarios: int | None) -> float:
    """The floor: scoring the accounts that can move once in every scenario, which any certificate must do."""
    book = read_book(folder)
    losses = Losses(book, RiskModel(book, load_config(), scenarios).scenarios, thread_count(None))
    return min(timed(losses.movable)[0] for _ in range(TURNS))


def _times(name: str, folder: Path, scenarios: int | None, target: float, old: Solve, new: Solve, warm: bool) -> float:
    turns = [
        (old(folder, scenarios=scenarios), new(folder, scenarios=scenarios, next_block=turn if warm else None))
        for turn in range(TURNS + 1)
    ][1:]  # the first turn warms both up
    before, after = [was["seconds"] for was, _ in turns], [now["seconds"] for _, now in turns]
    ratio = median(was / now for was, now in zip(before, after, strict=True))
    times = (f"{1000 * seconds:.1f} ms" for seconds in (median(before), median(after), _one_pass(folder, scenarios)))
    row(name, *times, f"{ratio:.1f}", target, met=ratio >= target)
    return median(after)


def run() -> None:
    release = unpack_release()
    if release is None:
        return
    wave1 = reference_folder("wave1-shape")
    cases = [
        ("wave1-shape, 1,024 scenarios", wave1, 1024, 2),
        ("wave3-shape, 1,024 scenarios", reference_folder("wave3-shape"), 1024, 2),
        ("dense", reference_folder("dense"), None, 3),
        ("demo tau1, seed 1, 128 scenarios (simulated)", demo_folder(1), 128, 1),
    ]
    with solver_of(release) as old, solver_of(CHECKOUT) as new:
        heading(
            f"Against release {RELEASE}", "Work", "Release", "This version", "One pass", "Times as fast", "Target", ""
        )
        for name, folder, scenarios, target in cases:
            _times(name, folder, scenarios, target, old, new, warm=False)
        seconds = _times("`repriced` and `solve(start=...)`, wave1-shape, 1,024", wave1, 1024, 3, old, new, warm=True)
        print(f"\nThe last is {seconds / BLOCK_SECONDS:.2f} of a block of {1000 * BLOCK_SECONDS:.0f} ms.")
        heading("The peak memory of a call to `solve`", "Work", "Release", "This version", "")
        for name, folder, scenarios, _ in cases:
            was, now = (solve(folder, scenarios=scenarios, trace_memory=True)["peak_mb"] for solve in (old, new))
            row(name, f"{was:.1f} MB", f"{now:.1f} MB", met=now <= was)
