"""CVaR, and mixes of CVaR levels, by column generation over the expected-loss solver.

CVaR is the largest expected loss over a set of reweightings of the scenarios. So the certified optimum under any one
reweighting bounds it from below. A small LP mixes the allocations found so far, and names the next reweighting.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from adlcli.core import progress
from adlcli.core.arrays import Floats
from adlcli.core.book import Scenarios
from adlcli.jit.kernels import clock
from adlcli.risk.loss import Losses
from adlcli.risk.measures import SpectralRisk, value_at_risk
from adlcli.solver.problem import TINY, Optimum, Problem, allowed_gap, build_problem

MAX_COLUMNS = 400
UNITS_PER_TARGET = 1e3  # The master programme counts in this part of the target, which suits HiGHS's tolerances.
MASTER_TOLERANCES = {"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-9}
PRICING_SHARE = 0.2  # Each new column is optimal within this share of the gap allowed.
Solver = Callable[[Problem, float], Optimum]


def _best_mix(columns: Floats, weights: Floats, spectrum: SpectralRisk, unit: float) -> tuple[Floats, Floats] | None:
    """Find the mix of these rows of losses with the least risk, and the reweighting under which none does better."""
    count, blocks, limits, costs = len(columns), [], [], []
    for beta, share in spectrum.levels:
        # Measured from the first column and its VaR, so that the LP's tolerances act on what allocations change.
        limits.append((value_at_risk(columns[0], weights, beta) - columns[0]) / unit)
        blocks.append(sparse.hstack([-np.ones((len(weights), 1)), -sparse.eye_array(len(weights))]))
        costs.append(share * np.concatenate([[1.0], weights / (1 - beta)]))
    cost = np.concatenate([np.zeros(count), *costs])
    lower = np.zeros(len(cost))
    beyond = np.ptp(columns, axis=0).max() / unit + 1  # A bound on VaR that could bind would take dual weight.
    lower[count :: len(weights) + 1] = [min(-limit.max(), 0) - beyond for limit in limits]
    changes = np.tile((columns - columns[0]).T / unit, (len(blocks), 1))
    result = linprog(
        cost,
        A_ub=sparse.hstack([changes, sparse.block_diag(blocks)]),
        b_ub=np.concatenate(limits),
        A_eq=[np.arange(len(cost)) < count],
        b_eq=[1.0],
        bounds=np.column_stack([lower, np.full(len(cost), np.inf)]),
        method="highs-ds",
        options=MASTER_TOLERANCES,
    )
    if result.status != 0:
        return None
    reweighting = np.zeros(len(weights))
    for (beta, share), duals in zip(spectrum.levels, -result.ineqlin.marginals.reshape(len(blocks), -1), strict=True):
        allowed = np.clip(duals, 0, share * weights / (1 - beta))  # The bound holds only inside CVaR's set.
        reweighting += allowed * min(1.0, share / max(allowed.sum(), TINY))
    mix = np.clip(result.x[:count], 0, None)
    return mix / mix.sum(), reweighting


def solve_by_columns(
    losses: Losses, spectrum: SpectralRisk, start: Floats, solve: Solver, threads: int, seconds: float = np.inf
) -> Optimum:
    """Begin with the allocation `start`, and let `solve` find each further column."""
    book, scenarios, deadline = losses.book, losses.scenarios, clock() + seconds
    nothing, rows = spectrum.of(losses.by_scenario(), scenarios.weights), book.movable
    allocations, columns = [start[rows]], [losses.by_scenario(start)]
    best, risk = start, spectrum.of(columns[0], scenarios.weights)
    bound, status, last_reweighting = 0.0, "stalled", None
    prices = dict.fromkeys((book.coins[coin] for coin in book.candidates), 0.0)
    with progress.task("Solving for tail risk"):
        for rounds in range(MAX_COLUMNS + 1):
            master = _best_mix(np.array(columns), scenarios.weights, spectrum, book.target_notional / UNITS_PER_TARGET)
            if master is None:
                break
            mix, reweighting = master
            closed = np.zeros(len(book.size))
            closed[rows] = sum(share * sizes for share, sizes in zip(mix, allocations, strict=True) if share > 0)
            mixed_risk = spectrum.of(losses.by_scenario(closed), scenarios.weights)
            if mixed_risk < risk:
                best, risk = closed, mixed_risk
            allowed = allowed_gap(book.target_notional, removed=nothing - risk)
            if risk - bound <= allowed or rounds == MAX_COLUMNS or (rounds and clock() >= deadline):
                status = "iteration_limit" if rounds == MAX_COLUMNS else "time_limit"
                break
            if last_reweighting is not None and (reweighting == last_reweighting).all():
                break  # The same column would come again, so rounding allows no smaller gap.
            tail, last_reweighting = reweighting > 0, reweighting
            problem = build_problem(book, Scenarios(scenarios.returns[tail], reweighting[tail]), threads)
            optimum = solve(
                replace(problem, tolerance=PRICING_SHARE * allowed / book.target_notional), max(deadline - clock(), 0.0)
            )
            allocations.append(optimum.closed[rows])
            columns.append(losses.by_scenario(optimum.closed))
            proved = float(reweighting @ columns[-1]) - optimum.gap
            if proved > bound:
                bound, prices = proved, optimum.shadow_prices
    gap = max(risk - bound, 0.0)
    if gap <= allowed_gap(book.target_notional, removed=nothing - risk):
        status = "optimal"
    return Optimum(closed=best, gap=gap, status=status, shadow_prices=prices, iterations=rounds, removed=nothing - risk)
