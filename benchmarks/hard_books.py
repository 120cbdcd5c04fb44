"""How many of the hard books are certified, and how slowly at worst."""

import adlcli
from benchmarks.measure import heading, row
from tests.support.hard_books import KINDS, hard_book


def run() -> None:
    heading("Hard books", "Kind", "Certified", "Slowest", "")
    for kind in KINDS:
        solutions = [adlcli.solve(hard_book(kind, seed)) for seed in range(1000, 1050)]
        certified = sum(solution.status == "optimal" for solution in solutions)
        slowest = max(solution.solve_seconds for solution in solutions)
        row(kind, f"{certified} of {len(solutions)}", f"{slowest:.2f} s", met=certified == len(solutions))
