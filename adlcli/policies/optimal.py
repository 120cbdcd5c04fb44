"""The risk-optimal method: which solver runs, and on which measure of risk."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import polars as pl

from adlcli import progress
from adlcli.book.model import Book, Scenarios
from adlcli.errors import InputError, unknown_choice
from adlcli.kernels import thread_count
from adlcli.policies.water_filling import water_filling
from adlcli.risk.loss import Losses
from adlcli.risk.measures import Spectrum
from adlcli.risk.model import RiskModel
from adlcli.solver.admm import solve_admm
from adlcli.solver.problem import Optimum, Problem, build_problem
from adlcli.solver.structured import solve_structured

SOLVERS = ("structured", "admm", "highs")


@dataclass(frozen=True)
class SolveOptions:
    solver: str = "structured"
    spectrum: Spectrum = field(default_factory=Spectrum)
    continuous: bool = False
    time_limit: float | None = None
    threads: int | None = None
    rho: float | None = None
    max_iterations: int = 5000
    theta: float = -1.0
    min_rr: float = 0.95

    def __post_init__(self) -> None:
        if self.solver not in SOLVERS:
            raise unknown_choice("solver", self.solver, SOLVERS)
        if self.solver == "admm" and not self.spectrum.is_expectation:
            raise InputError("ADMM minimises expected loss only. Use --solver structured with --risk cvar.")
        if self.time_limit is not None and not 0 <= self.time_limit < np.inf:
            raise InputError(f"--time-limit is {self.time_limit:g}; give a number of seconds, zero or more.")
        for flag, value in (("--rho", self.rho), ("--max-iterations", self.max_iterations)):
            if value is not None and not 1e-30 < value < 1e30:
                raise InputError(f"{flag} is {value:g}; give a number above zero.")
        if not np.isfinite(self.theta):
            raise InputError(f"--theta is {self.theta:g}; give a finite number, such as -1. 0 is pro rata.")
        if not 0 <= self.min_rr <= 1:
            raise InputError(f"--min-rr is {self.min_rr:g}; give a share from 0 to 1, such as 0.95.")
        thread_count(self.threads)


def _solve_highs(problem: Problem, seconds: float) -> Optimum:
    from adlcli.solver.highs import solve_highs  # scipy.optimize takes longer to import than most solves take

    with progress.task("Solving with HiGHS"):
        return solve_highs(problem, seconds)


def risk_optimal(losses: Losses, model: RiskModel, options: SolveOptions) -> Optimum:
    book, threads = losses.book, thread_count(options.threads)
    seconds = np.inf if options.time_limit is None else options.time_limit
    if not book.target.any():
        return Optimum(np.zeros(len(book.size)), 0.0, "optimal", {}, 0)
    solve = _solve_highs if options.solver == "highs" else solve_structured
    if not options.spectrum.is_expectation:
        from adlcli.solver.spectral import solve_spectral

        return solve_spectral(losses, options.spectrum, water_filling(book, model), solve, threads, seconds)
    problem = build_problem(book, losses.scenarios, threads)
    if options.solver == "admm":
        start = water_filling(book, model)
        return solve_admm(problem, start, losses.expected, options.rho, options.max_iterations, seconds)
    return solve(problem, seconds)


def with_rr_along_the_way(optimum: Optimum, losses: Losses, threads: int) -> Optimum:
    """Add RR to ADMM's trace, against the structured solver's certified optimum and not ADMM's own last iterate."""
    nothing = losses.expected()
    removable = nothing - losses.expected(
        solve_structured(build_problem(losses.book, losses.scenarios, threads)).closed
    )
    clear = removable > 1e-6 * losses.book.target_notional
    trace = [
        point | {"rr": (nothing - (point["loss"] or 0.0)) / removable if clear else None} for point in optimum.trace
    ]
    return replace(optimum, trace=tuple(trace))


@cache
def compile_solver() -> None:
    """Solve a tiny book, so that compiling shows as its own step and counts towards no time or time limit."""
    names, one = pl.Series(["a", "b"]), np.ones(1)
    book = Book(
        names, names, np.ones(2), np.arange(2), np.zeros(2, int), -np.full(2, 9.0), np.ones(2), ("",), one, -one, one
    )
    with progress.task("Compiling the solver (first run only)"):
        solve_structured(build_problem(book, Scenarios.equally_likely(np.array([[0.5], [-0.5]])), 1))
