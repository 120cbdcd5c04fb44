"""`python -m benchmarks [SECTION ...]`: prints Markdown tables, and exits with 1 if a target is missed."""

import os
import platform
import sys
from importlib import import_module
from importlib.metadata import version

SPEED = ("against_release", "commands", "variance", "tail_risk", "serve", "solver")  # `speed` stands for these
SOLVING = ("methods", "fairness", "lots", "hard_books", "configs", "scaling")
SECTIONS = (*SPEED, *SOLVING, "queues", "close_outs", "prices", "event", "cascade", "solver_1024")


def main(chosen: list[str]) -> int:
    chosen = [section for name in chosen for section in (SPEED if name == "speed" else [name])]
    for section in chosen:
        if section not in SECTIONS:
            sys.exit(f"Unknown section {section}. Choose from: speed, {', '.join(SECTIONS)}.")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does
    from benchmarks.measure import MISSED

    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "scipy", "polars", "clarabel"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {libraries}")
    for section in chosen or SECTIONS:
        import_module(f"benchmarks.{section}").run()
    print(f"\nMissed: {'; '.join(MISSED)}" if MISSED else "\nEvery target was met.")
    return int(bool(MISSED))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
