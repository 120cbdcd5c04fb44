"""The solver against HiGHS at 1,024 scenarios, where HiGHS takes minutes."""

from benchmarks.solver import compare_at


def run() -> None:
    compare_at(1024)
