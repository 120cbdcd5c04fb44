"""How time and memory grow with accounts and scenarios. Each size runs in a process of its own."""

import json
import sys
import tracemalloc
from statistics import median

import adlcli
from benchmarks.invented_books import shaken
from benchmarks.measure import heading, in_new_process, reference_book, row


def _measure(times: int, scenarios: int) -> dict[str, float]:
    book = shaken(reference_book("wave1-shape"), seed=0, copies=times)
    solutions = [adlcli.solve(book, scenarios=scenarios) for _ in range(3)]
    if any(solution.status != "optimal" for solution in solutions):
        raise RuntimeError("A solve was not certified.")
    tracemalloc.start()
    adlcli.solve(book, scenarios=scenarios)
    return {
        "seconds": median(each.solve_seconds for each in solutions),
        "own": tracemalloc.get_traced_memory()[1] / 1e9,
    }


def run() -> None:
    runs = {}
    for size in ((1, 128), (10, 128), (1, 1024), (10, 1024)):
        process = in_new_process("-m", "benchmarks.scaling", *map(str, size))
        runs[size] = json.loads(process.output) | {"peak": process.peak_gb}
    heading("Scaling, from wave1-shape", "Change", "Time", "The solve's memory", "The process's peak", "Target", "")
    changes = {
        "10 times the accounts, 128 scenarios": ((1, 128), (10, 128), 10),
        "10 times the accounts, 1,024 scenarios": ((1, 1024), (10, 1024), 10),
        "8 times the scenarios": ((1, 128), (1, 1024), 8),
    }
    for name, (small, large, factor) in changes.items():
        time, own, peak = (runs[large][key] / runs[small][key] for key in ("seconds", "own", "peak"))
        target = f"time x{1.5 * factor:g}, memory x{factor}"
        row(
            name,
            f"x{time:.1f}",
            f"x{own:.1f}",
            f"x{peak:.1f}",
            target,
            met=time <= 1.5 * factor and max(own, peak) <= factor,
        )
    most = runs[10, 1024]
    figures = f"{most['seconds']:.1f} s", f"{most['own']:.2f} GB", f"{most['peak']:.2f} GB"
    row("600,000 accounts, 1,024 scenarios", *figures, "under 4 GB", met=most["peak"] < 4)


if __name__ == "__main__":
    print(json.dumps(_measure(*map(int, sys.argv[1:]))))
