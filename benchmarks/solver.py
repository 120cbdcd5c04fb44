"""The structured solver against HiGHS's dual simplex and Clarabel, at the same certificate.

The baselines are handed the screened LP ready built. The structured solver's time includes least variance, the tie
rule, its certificate and rounding.
"""

from statistics import median

import clarabel
import numpy as np
from scipy import sparse

from adlcli import Book, RiskModel, load_config
from adlcli.policies.allocate import allocate
from adlcli.policies.optimal import SolveOptions
from adlcli.solver.problem import build_problem
from adlcli.solver.reference.highs import ScreenedProgramme, certify_simplex, run_simplex, screened_programme
from benchmarks.measure import demo_book, heading, reference_book, row, timed

TARGETS = {128: 15, 1024: 40}
SIMPLEX_RUNS = {128: 3, 1024: 1}  # one run takes minutes at 1,024
OWN_RUNS = 5  # beside each of those
CLARABEL_SECONDS = 60


def _clarabel(programme: ScreenedProgramme) -> str:
    low, high = programme.bounds.T
    identity, capped = sparse.eye_array(len(low), format="csr"), np.isfinite(high)
    rows = sparse.vstack([programme.clearing_rows, programme.hinge_rows, -identity, identity[capped]])
    limits = np.concatenate([programme.target, programme.hinge_limit, -low, high[capped]])
    cones = [clarabel.ZeroConeT(len(programme.target)), clarabel.NonnegativeConeT(len(limits) - len(programme.target))]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, CLARABEL_SECONDS
    settings.tol_gap_abs = 1e-7 * programme.target.sum() / 1e4
    # In units of $10,000: in dollars it reports a numerical failure.
    problem = sparse.csc_matrix((len(low), len(low))), programme.cost, sparse.csc_matrix(rows), limits / 1e4, cones
    seconds, solution = timed(lambda: clarabel.DefaultSolver(*problem, settings).solve())
    return f"{seconds:.1f} s ({solution.status})"


def _compare(name: str, book: Book, count: int) -> None:
    given = book.scenarios is not None and len(book.scenarios) == count
    model = RiskModel(book, load_config(), None if given else count)
    problem = build_problem(book, model.scenarios, 1)
    programme = screened_programme(problem)
    own, simplex, ratios = [], [], []
    for _ in range(SIMPLEX_RUNS[count]):
        seconds, result = timed(lambda: run_simplex(programme))
        solutions = [allocate(book, "risk-optimal", model, SolveOptions()) for _ in range(OWN_RUNS)]
        if {certify_simplex(problem, programme, result).status, *(each.status for each in solutions)} != {"optimal"}:
            raise RuntimeError(f"{name} at {count} scenarios: a solver was not certified.")
        own += [each.solve_seconds for each in solutions]
        ratios += [seconds / each.solve_seconds for each in solutions]
        simplex.append(seconds)
    alone = median(allocate(book, "risk-optimal", model, SolveOptions(threads=1)).solve_seconds for _ in range(3))
    times = (
        f"{median(own):.3f} s",
        f"{alone:.3f} s",
        f"{median(simplex):.1f} s",
        _clarabel(programme) if count == 128 else "-",
    )
    row(name, f"{count:,}", *times, f"{median(ratios):.0f}", TARGETS[count], met=median(ratios) >= TARGETS[count])


def compare_at(count: int) -> None:
    heading(
        "Solver", "Book", "Scenarios", "Structured", "On one thread", "HiGHS", "Clarabel", "Times as fast", "Target", ""
    )
    for name in ("wave1-shape", "wave3-shape"):
        _compare(name, reference_book(name), count)
    for seed in (1, 2):
        _compare(f"demo tau1, seed {seed} (simulated)", demo_book(seed), count)


def run() -> None:
    compare_at(128)
