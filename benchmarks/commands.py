"""Whole processes against the release's, taking turns: small solves, their first runs, and a large flat CSV."""

import compileall
import shutil
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl

from benchmarks.measure import CHECKOUT, Process, heading, in_new_process, reference_folder, row, scratch
from benchmarks.release import RELEASE, unpack_release

TINY_SOLVE = ("-m", "adlcli", "solve", "--book", "example:btc-eth")
IMPORTS = ("-c", "import numpy, polars, rich.console, rich.table, typer")
TURNS, FIRST_RUN_TURNS = 5, 3
FIRST_RUN_TARGET = 2.0
NO_SLOWER = 0.95  # Timing a whole process is no more exact than this.
MEMORY_NOISE = 1.03


def _fresh_install(source: Path) -> Path:
    """Copy the package as pip leaves it: Python's bytecode is there, and no kernel is compiled."""
    folder = Path(tempfile.mkdtemp(dir=scratch()))
    for name in ("adlcli", "configs", "data/examples"):
        shutil.copytree(source / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder / "adlcli", quiet=1)
    return folder


def _flat_csv(accounts: int) -> Path:
    """Write a simulated book, in which each account holds from one to four of 40 coins."""
    random, path = np.random.default_rng(0), scratch() / "simulated-flat.csv"
    holder = np.repeat(np.arange(accounts), random.integers(1, 5, accounts))
    coin = (random.integers(40, size=accounts)[holder] + np.arange(len(holder))) % 40
    price = (10 ** random.uniform(-1, 4, 40)).round(4)[coin]
    dollars = random.lognormal(8, 2, len(holder)) * random.choice([-1, 1], len(holder))
    columns = {
        "account": holder,
        "coin": coin,
        "size": (dollars / price).round(8),
        "price": price,
        "equity": random.lognormal(8, 2, accounts).round(2)[holder] + 1,
    }
    named = {"account": pl.format("0x{}", pl.col("account").cast(str).str.zfill(40)), "coin": pl.format("C{}", "coin")}
    pl.DataFrame(columns).with_columns(**named).write_csv(path)
    return path


def _first_run(source: Path, arguments: tuple[str, ...]) -> Process:
    folder = _fresh_install(source)
    return in_new_process(*arguments, source=folder, NUMBA_CACHE_DIR=str(folder / "no-kernels"))


def _report(name: str, turns: list[tuple[Process, Process]], floor: float, target: float) -> None:
    before, after = [was for was, _ in turns], [now for _, now in turns]
    ratio = median(was.seconds / now.seconds for was, now in turns)
    old_peak, new_peak = (median(each.peak_gb for each in runs) for runs in (before, after))
    row(
        name,
        f"{median(each.seconds for each in before):.2f} s, {old_peak:.2f} GB",
        f"{median(each.seconds for each in after):.2f} s, {new_peak:.2f} GB",
        f"{floor:.2f} s",
        f"{ratio:.1f}",
        target,
        met=ratio >= target and new_peak <= MEMORY_NOISE * old_peak,
    )


def run() -> None:
    release = unpack_release()
    if release is None:
        return
    for source in (release, CHECKOUT):
        in_new_process(*TINY_SOLVE, source=source)
    heading(
        f"Whole processes against release {RELEASE}. The floor imports the libraries, or reads the file with polars",
        *("Command", "Release", "This version", "Floor", "Times as fast", "Target", ""),
    )
    imports = median(in_new_process(*IMPORTS).seconds for _ in range(TURNS))
    turns = [(in_new_process(*TINY_SOLVE, source=release), in_new_process(*TINY_SOLVE)) for _ in range(TURNS)]
    _report("`adl solve --book example:btc-eth`", turns, imports, NO_SLOWER)
    turns = [(_first_run(release, TINY_SOLVE), _first_run(CHECKOUT, TINY_SOLVE)) for _ in range(FIRST_RUN_TURNS)]
    _report("The same, first run after installing", turns, imports, NO_SLOWER)

    whales = ("-m", "adlcli", "solve", "--book", str(reference_folder("whales-2026-03-09")))
    warm = min(in_new_process(*whales).seconds for _ in range(2))
    turns = [(_first_run(release, whales), _first_run(CHECKOUT, whales)) for _ in range(FIRST_RUN_TURNS)]
    _report(
        "The first `adl solve` of the whales after installing; the floor is a warm run", turns, warm, FIRST_RUN_TARGET
    )

    path = _flat_csv(600_000)
    pro_rata = ("-m", "adlcli", "solve", "--book", str(path), "--method", "pro-rata", "--target", "C0=-100", "--json")
    reading = in_new_process("-c", f"import polars; polars.read_csv({str(path)!r})").seconds
    turns = [(in_new_process(*pro_rata, source=release), in_new_process(*pro_rata))]
    _report("Pro rata on a flat CSV of 600,000 accounts (simulated)", turns, reading, NO_SLOWER)
