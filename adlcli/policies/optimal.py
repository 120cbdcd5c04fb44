"""The risk-optimal method: which solver runs, and on which measure of risk."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from adlcli.core import progress
from adlcli.core.errors import InputError, unknown_choice
from adlcli.jit.kernels import clock, off_the_clock, thread_count
from adlcli.policies.solution import Solution
from adlcli.policies.water_filling import water_filling
from adlcli.risk.loss import Losses
from adlcli.risk.measures import SpectralRisk
from adlcli.risk.model import RiskModel
from adlcli.solver.problem import Optimum, Problem, WarmStart, build_problem
from adlcli.solver.reference.admm import solve_admm
from adlcli.solver.structured.cvar import solve_cvar
from adlcli.solver.structured.proximal_point import solve_structured
from adlcli.solver.ties import no_tie_term, tie_term

SOLVERS = ("structured", "admm", "highs")
TIE_TERM_SHARE = 0.5  # Least variance may take this share of a time limit.
LARGEST_SETTING = 1e30  # Beyond it, or its inverse, ADMM's arithmetic would overflow.
WORTH_AN_RR = 1e-6  # With less than this share of the target removable, RR would be a ratio of rounding errors.


@dataclass(frozen=True)
class SolveOptions:
    """The settings that methods read, checked once. Each is the command line's option of the same name."""

    solver: str = "structured"
    spectrum: SpectralRisk = field(default_factory=SpectralRisk)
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
            if value is not None and not 1 / LARGEST_SETTING < value < LARGEST_SETTING:
                raise InputError(f"{flag} is {value:g}; give a number above zero.")
        if not np.isfinite(self.theta):
            raise InputError(f"--theta is {self.theta:g}; give a finite number, such as -1. 0 is pro rata.")
        if not 0 <= self.min_rr <= 1:
            raise InputError(f"--min-rr is {self.min_rr:g}; give a share from 0 to 1, such as 0.95.")
        thread_count(self.threads)

    @property
    def seconds(self) -> float:
        return np.inf if self.time_limit is None else self.time_limit


def _solve_highs(problem: Problem, seconds: float) -> Optimum:
    # Importing scipy.optimize takes longer than most solves do.
    with off_the_clock():
        from adlcli.solver.reference.highs import solve_highs

    with progress.task("Solving with HiGHS"):
        return solve_highs(problem, seconds)


def _by_columns(losses: Losses, model: RiskModel, options: SolveOptions, seconds: float) -> Optimum:
    with off_the_clock():
        from adlcli.solver.reference.column_generation import solve_by_columns

    def solve(problem: Problem, seconds: float) -> Optimum:
        if options.solver == "highs":
            return _solve_highs(problem, seconds)
        return solve_structured(problem, no_tie_term(problem), seconds)

    start = water_filling(losses.book, model)
    return solve_by_columns(losses, options.spectrum, start, solve, thread_count(options.threads), seconds)


def _start_from(problem: Problem, earlier: Solution) -> WarmStart:
    """Begin at what an earlier solution closed, matched by account and coin. Its book may have been any other."""
    book, rows = problem.book, problem.book.movable
    coin = earlier.allocation["coin"].cast(pl.Enum(book.coins), strict=False).to_physical().cast(pl.Int64)
    closed = earlier.allocation.select("account", "size", coin=coin)
    positions = pl.DataFrame({"account": book.accounts.gather(book.holder[rows]), "coin": book.coin[rows]})
    matched = positions.join(closed, on=["account", "coin"], how="left", maintain_order="left")
    sizes = np.zeros(len(book.size))
    sizes[rows] = matched["size"].fill_null(0.0).to_numpy()
    known = earlier.shadow_prices or {}
    names = [book.coins[index] for index in problem.coins]
    prices = np.array([known[name] for name in names]) if known.keys() >= set(names) else None
    return WarmStart(dollars=problem.to_dollars(sizes), prices=prices)


def _with_tie_rule(problem: Problem, other: Optimum, structured: Callable[[WarmStart], Optimum]) -> Optimum:
    """Another solver's optimum is any of many. The structured one goes on from it to the tie rule's choice."""
    if other.status != "optimal":
        return other
    prices = np.array([other.shadow_prices[problem.book.coins[coin]] for coin in problem.coins])
    chosen = structured(WarmStart(dollars=problem.to_dollars(other.closed), prices=prices))
    if not chosen.ties_broken:
        return other
    return replace(chosen, iterations=other.iterations, trace=other.trace)


def risk_optimal(losses: Losses, model: RiskModel, options: SolveOptions, start: Solution | None = None) -> Optimum:
    """Find the allocation with the least risk, and of those the tie rule's. `start` only changes how soon."""
    book, spectrum, deadline = losses.book, options.spectrum, clock() + options.seconds
    if not book.target.any():
        return Optimum(closed=np.zeros(len(book.size)), gap=0.0, status="optimal", shadow_prices={}, iterations=0)
    problem = build_problem(book, losses.scenarios, thread_count(options.threads))
    tie = tie_term(problem, model.covariance, seconds=options.seconds * TIE_TERM_SHARE)

    def seconds_left() -> float:
        return max(deadline - clock(), 0.0)

    def structured(warm: WarmStart | None) -> Optimum:
        if spectrum.is_expectation:
            return solve_structured(problem, tie, seconds_left(), warm)
        return solve_cvar(problem, tie, losses, spectrum, seconds_left(), warm)

    if options.solver == "structured":
        optimum = structured(_start_from(problem, start) if start else None)
        if optimum.status != "stalled" or spectrum.is_expectation:
            return optimum
    if not spectrum.is_expectation:  # Column generation also stands in where Newton's method on the weights stalled.
        other = _by_columns(losses, model, options, seconds_left())
    elif options.solver == "admm":
        first = water_filling(book, model)
        other = solve_admm(problem, first, losses.expected, options.rho, options.max_iterations, seconds_left())
    else:
        other = _solve_highs(problem, seconds_left())
    return _with_tie_rule(problem, other, structured)


def with_rr_along_the_way(optimum: Optimum, losses: Losses, threads: int) -> Optimum:
    """Add RR to ADMM's trace, against the structured solver's certified optimum and not ADMM's own last iterate."""
    nothing = losses.expected()
    problem = build_problem(losses.book, losses.scenarios, threads)
    removable = nothing - losses.expected(solve_structured(problem, no_tie_term(problem)).closed)
    clear = removable > WORTH_AN_RR * losses.book.target_notional
    trace = [
        point | {"rr": (nothing - (point["loss"] or 0.0)) / removable if clear else None} for point in optimum.trace
    ]
    return replace(optimum, trace=tuple(trace))
