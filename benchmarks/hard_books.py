"""How many of the hard books are certified, for expected loss and for CVaR at 0.9, and how slowly at worst."""

import adlcli
from benchmarks.measure import heading, row
from tests.support.hard_books import KINDS, hard_book


def run() -> None:
    heading("Hard books", "Kind", "Certified", "With the tie rule", "Slowest", "")
    for kind in KINDS:
        books = [hard_book(kind, seed) for seed in range(1000, 1050)]
        solutions = [adlcli.solve(book, beta=beta) for book in books for beta in (None, 0.9)]
        certified = sum(solution.status == "optimal" for solution in solutions)
        finished = sum(not any("did not finish" in note for note in solution.notes) for solution in solutions)
        slowest = max(solution.solve_seconds for solution in solutions)
        row(kind, f"{certified} of {len(solutions)}", finished, f"{slowest:.2f} s", met=certified == len(solutions))
