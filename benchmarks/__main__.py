"""`python -m benchmarks [SECTION ...]`: prints Markdown tables, and exits with 1 if a target is missed."""

import os
import platform
import sys
from importlib import import_module
from importlib.metadata import version

SECTIONS = ("methods", "hard_books", "configs", "scaling", "solver", "event")


def main(chosen: list[str]) -> int:
    if unknown := set(chosen) - {*SECTIONS}:
        sys.exit(f"Unknown section {unknown.pop()}. Choose from: {', '.join(SECTIONS)}.")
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
