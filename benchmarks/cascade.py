"""One method carried through the full-size simulated event, against reconstructing and solving its waves apart."""

import json
import sys
import tempfile
from pathlib import Path

import adlcli
from benchmarks.event import SIZE
from benchmarks.measure import heading, in_new_process, row

MOST_TIMES, MOST_GB = 2, 3


def solve_apart(data: Path) -> None:
    """Run the baseline in one process. Every cascade carries risk-optimal, so that is what it solves for."""
    for wave in adlcli.reconstruct("all", data_dir=data).waves:
        if wave.retained_notional:
            adlcli.solve(wave=wave.wave, data_dir=data)


def measure(data: Path) -> None:
    """Time both ways on a fetched event whose books have not been built."""
    cascade = ("-m", "adlcli", "cascade", "--data-dir", str(data), "--json", "--method")
    in_new_process(*cascade, "pro-rata", "--last-wave", "tau2", "--set", "evaluate.sets=2")  # compiles
    apart = in_new_process("-m", "benchmarks.cascade", str(data))
    carried = {method: in_new_process(*cascade, method) for method in ("risk-optimal", "pro-rata")}
    waves = len(json.loads(carried["risk-optimal"].output)["nothing_closed"]["waves"])
    heading(f"The cascade on a simulated event of {waves} waves", "Step", "Time", "Peak", "Ratio", "Target", "")
    row("reconstruct and solve each wave", f"{apart.seconds:.1f} s", f"{apart.peak_gb:.2f} GB", "", "", "")
    for method, step in carried.items():
        ratio = step.seconds / apart.seconds
        row(
            f"cascade --method {method}",
            f"{step.seconds:.1f} s",
            f"{step.peak_gb:.2f} GB",
            f"{ratio:.2f} times as long",
            f"{MOST_TIMES}; {MOST_GB} GB",
            met=ratio <= MOST_TIMES and step.peak_gb < MOST_GB,
        )


def run() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        raw, data = Path(scratch, "raw"), Path(scratch, "data")
        in_new_process("-m", "adlcli", "simulate", "--out", str(raw), *SIZE)
        in_new_process("-m", "adlcli", "fetch", "--date", "2025-10-10", "--from", str(raw), "--data-dir", str(data))
        measure(data)


if __name__ == "__main__":
    solve_apart(Path(sys.argv[1]))
