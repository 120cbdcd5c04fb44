"""Water-filling, ADMM, whole lots, threads and the time limit."""

from statistics import median

import numpy as np

import adlcli
from adlcli import Book, Solution
from benchmarks.measure import heading, reference_book, row
from tests.support.lots import in_dollar_lots


def _removed(solution: Solution) -> float:
    return (solution.loss_nothing_closed or 0) - (solution.loss or 0)


def _admm_reaches(book: Book, level: float) -> tuple[str, bool]:
    solution = adlcli.solve(book, solver="admm")
    end = f"ends {solution.status} after {solution.iterations:,}, at RR {solution.trace[-1]['rr']:.6f}"
    for point in solution.trace:
        if (point["rr"] or 0) >= level:
            return f"{point['seconds']:.2f} s, {point['iteration']} iterations; {end}", True
    return f"never; {end}", False


def _threads(book: Book) -> None:
    first, *others = (adlcli.solve(book, scenarios=1024, threads=threads) for threads in (1, 2, 5))
    same = all(np.array_equal(first.closed, other.closed) and first.loss == other.loss for other in others)
    row("1, 2 and 5 threads, 1,024 scenarios", "the same bits" if same else "different", "the same", met=same)


def _time_limits(book: Book) -> None:
    best, water = (adlcli.solve(book, method, scenarios=1024) for method in ("risk-optimal", "water-filling"))
    for solver, limit in (("structured", 0.02), ("structured", 0.05), ("structured", 0.1), ("highs", 5.0)):
        runs = [adlcli.solve(book, scenarios=1024, solver=solver, time_limit=limit) for _ in range(3)]
        seconds, allowed = median(each.solve_seconds for each in runs), limit + max(0.05, 0.1 * limit)
        removed = min(map(_removed, runs))
        row(
            f"Time limit {limit} s, {solver}, 1,024 scenarios",
            f"{seconds:.3f} s, RR {removed / _removed(best):.5f}",
            f"{allowed:.2f} s, and water-filling's {_removed(water) / _removed(best):.5f}",
            met=seconds <= allowed and removed >= _removed(water),
        )


def run() -> None:
    book = reference_book("wave1-shape")
    heading("Other methods, on wave1-shape unless another book is named", "Measure", "Result", "Target", "")
    pairs = [
        [adlcli.solve(book, method).solve_seconds for method in ("water-filling", "risk-optimal")] for _ in range(9)
    ]
    share, seconds = median(water / optimum for water, optimum in pairs), median(water for water, _ in pairs)
    row(
        "Water-filling over the solver, 128 scenarios",
        f"{share:.3f} ({1000 * seconds:.1f} ms)",
        "below 0.1",
        met=share < 0.1,
    )
    text, reached = _admm_reaches(book, 0.99)
    row("ADMM to RR 0.99", text, "reached", met=reached)
    text, reached = _admm_reaches(reference_book("whales-2026-03-09"), 0.999)
    row("ADMM to RR 0.999, whales-2026-03-09", text, "reached", met=reached)
    tail = adlcli.solve(book, risk="cvar", beta=0.95, scenarios=1024)
    met = tail.status == "optimal" and tail.solve_seconds < 60
    row("CVaR at 0.95, 1,024 scenarios", f"{tail.solve_seconds:.2f} s, {tail.status}", "under 60 s", met=met)
    for name in ("wave1-shape", "wave3-shape", "whales-2026-03-09"):
        in_lots = in_dollar_lots(reference_book(name))
        rr = _removed(adlcli.solve(in_lots)) / _removed(adlcli.solve(in_lots, continuous=True))
        row(f"RR in lots of about a dollar, {name}", f"{rr:.7f}", "0.9999", met=rr >= 0.9999)
    _threads(book)
    _time_limits(book)
