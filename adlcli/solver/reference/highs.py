"""The screened problem as an explicit linear programme, solved by HiGHS's dual simplex. The reference solver."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from adlcli.core.arrays import Floats, offsets, sum_by
from adlcli.jit.kernels import clock, interruptibly
from adlcli.solver.certificate import loss_removed
from adlcli.solver.problem import Certified, Optimum, Problem, conclude
from adlcli.solver.reference.screening import Hinges, certify, screen

SOLVED, OUT_OF_TIME = 0, 1  # These are scipy's statuses.
HANDING_OVER = 8  # Handing the programme to HiGHS takes this many times as long as building it.


@dataclass(frozen=True, eq=False)
class ScreenedProgramme:
    """Minimise cost . v with hinge_rows v <= hinge_limit and clearing_rows v = target; v is variables, then hinges."""

    hinges: Hinges
    cost: Floats
    hinge_rows: sparse.csr_array
    hinge_limit: Floats
    clearing_rows: sparse.csr_array
    target: Floats
    bounds: Floats


def screened_programme(problem: Problem) -> ScreenedProgramme:
    """Write the problem out with a row for each hinge that can change sign."""
    data = problem.data
    hinges = screen(problem, data.low)
    variables, count = len(data.low), len(hinges.deficit)
    account = np.repeat(np.arange(problem.accounts), np.diff(hinges.start))
    width = np.diff(data.start)[account]
    row = np.repeat(np.arange(count), width)
    column = data.start[account][row] + np.arange(len(row)) - offsets(width)[row]
    slope = data.slope[data.market[column], hinges.scenario[row]]
    slopes = sparse.csr_array((slope, (row, column)), shape=(count, variables))
    weight = data.weight[hinges.scenario]
    linear = hinges.gradient - sum_by(column, slope * (weight * (hinges.side > 0))[row], variables)
    return ScreenedProgramme(
        hinges=hinges,
        cost=np.concatenate([linear, weight]),
        hinge_rows=sparse.hstack([slopes, -sparse.eye_array(count)], format="csr"),
        hinge_limit=slopes @ data.low - hinges.deficit,
        clearing_rows=sparse.csr_array(
            (np.ones(variables), (data.market, np.arange(variables))), shape=(len(problem.target), variables + count)
        ),
        target=problem.target,
        bounds=np.vstack([np.column_stack([data.low, data.high]), np.tile([0, np.inf], (count, 1))]),
    )


def run_simplex(programme: ScreenedProgramme, seconds: float = np.inf) -> OptimizeResult:
    """Run HiGHS under our own deadline. Its clock leaves out the handing over, and is seldom read in presolve."""
    if seconds <= 0:
        return OptimizeResult(status=OUT_OF_TIME, nit=0)
    simplex = partial(
        linprog,
        programme.cost,
        A_ub=programme.hinge_rows,
        b_ub=programme.hinge_limit,
        A_eq=programme.clearing_rows,
        b_eq=programme.target,
        bounds=programme.bounds,
        method="highs-ds",
        options={"time_limit": seconds} if np.isfinite(seconds) else {},
    )
    try:
        return interruptibly(simplex, seconds)
    except TimeoutError:
        return OptimizeResult(status=OUT_OF_TIME, nit=0)


def certify_simplex(problem: Problem, programme: ScreenedProgramme, result: OptimizeResult) -> Optimum:
    """Hold HiGHS's answer to the same certificate as any other; without an answer, pro rata stands."""
    hinges = programme.hinges
    if result.status == SOLVED:
        dollars = problem.cleared(result.x[: len(problem.owner)])
        shares, prices = -result.ineqlin.marginals / problem.data.weight[hinges.scenario], -result.eqlin.marginals
    else:
        dollars, shares, prices = problem.pro_rata(), np.zeros(len(hinges.side)), np.zeros(len(problem.target))
    gap, prices = certify(problem, dollars, hinges, shares, prices)
    otherwise = "time_limit" if result.status == OUT_OF_TIME else "stalled"
    point = Certified(dollars=dollars, prices=prices, gap=gap, removed=loss_removed(problem, dollars))
    return conclude(problem, point, iterations=int(result.nit), otherwise=otherwise)


def solve_highs(problem: Problem, seconds: float = np.inf) -> Optimum:
    """Solve with HiGHS, which returns whichever optimal vertex it reaches."""
    began = clock()
    programme = screened_programme(problem)
    building = clock() - began
    left = seconds - 2 * building  # Certifying takes about as long as building did.
    # The handing over holds Python's lock, so it is begun only if it can end in time.
    result = run_simplex(programme, left if left > HANDING_OVER * building else 0.0)
    return certify_simplex(problem, programme, result)
