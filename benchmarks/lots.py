"""Whole lots that are coarse, against HiGHS's branch and bound on the whole unscreened problem."""

import adlcli
from benchmarks.measure import SHARED_BOOKS, heading, row
from tests.support.lots import best_in_lots, coarse_book

TARGET = 0.9995


def run() -> None:
    heading("Coarse lots", "Book", "Risk", "Best in whole lots", "Ours", "RR", "Time", "Target", "")
    books = {f"seed {seed} (simulated)": coarse_book(seed) for seed in range(5)}
    if SHARED_BOOKS.is_dir():
        books["coarse-lots"] = adlcli.read_book(SHARED_BOOKS / "coarse-lots")
    for name, book in books.items():
        for beta in (0.0, 0.9):
            ours = adlcli.solve(book, risk="cvar", beta=beta) if beta else adlcli.solve(book)
            assert ours.loss is not None and ours.loss_nothing_closed is not None
            best = best_in_lots(book, beta)
            rr = (ours.loss_nothing_closed - ours.loss) / (ours.loss_nothing_closed - best)
            figures = f"{best:,.2f}", f"{ours.loss:,.2f}", f"{rr:.5f}", f"{ours.solve_seconds:.2f} s"
            row(name, f"CVaR {beta}" if beta else "expected", *figures, TARGET, met=rr >= TARGET)
