"""The paper's consensus ADMM: a proximal step per account, then a projection onto market clearing."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from adlcli.core import progress
from adlcli.core.arrays import Floats
from adlcli.jit.kernels import clock
from adlcli.solver.certificate import can_be_ruined, proven_gap
from adlcli.solver.problem import Certified, Optimum, Problem, conclude
from adlcli.solver.structured.accounts import AccountSubproblems, proximal_only

LEAST_WIDTH = 1e-12  # This many dollars keep the default penalty finite where no position has a choice.
CHECK_SHARE = 8  # The certificate is computed again after this part of the iterations so far,
MOST_BETWEEN_CHECKS = 100  # or after this many.


def default_penalty(problem: Problem) -> float:
    """The best penalty goes with one over the dollars in play, so it is set from the book and not fixed."""
    width = problem.data.high - problem.data.low
    return 1 / max(float(np.sqrt(np.mean(width**2))), LEAST_WIDTH)


def solve_admm(
    problem: Problem,
    start: Floats,
    loss_of: Callable[[Floats], float],
    penalty: float | None,
    iterations: int,
    seconds: float = np.inf,
) -> Optimum:
    """Run from the allocation `start` until certified or stopped, and return the best feasible point checked."""
    began, market = clock(), problem.data.market
    penalty = penalty or default_penalty(problem)
    consensus = problem.to_dollars(start)
    at_risk, members = can_be_ruined(problem), np.bincount(market)
    proximal = proximal_only(consensus, step_size=np.full(len(market), 1 / penalty))
    accounts = AccountSubproblems(problem.data, proximal, at_risk=at_risk, threads=problem.threads)
    # The projection shifts all of a market's variables alike, so the scaled duals are one price per market.
    prices = np.zeros(len(problem.target))
    best, best_loss, bound, best_prices = problem.cleared(consensus), loss_of(start), -np.inf, prices
    nothing = loss_of(np.zeros(len(start)))
    trace: list[dict[str, float | None]] = []

    def record(iteration: int, loss: float, primal: float | None, dual: float | None) -> None:
        residuals = {"primal_residual": primal, "dual_residual": dual}
        trace.append({"iteration": iteration, "seconds": clock() - began, "loss": loss, **residuals})

    record(0, best_loss, None, None)
    next_check, out_of_time = 1, False
    with progress.task("ADMM", iterations) as advance:
        for iteration in range(1, iterations + 1):
            proximal.centre[:] = consensus
            accounts.solve_all_again()
            shift = (accounts.respond(prices).closed - problem.target) / members
            projected = accounts.active.dollars - shift[market]
            out_of_time = clock() - began >= seconds
            if iteration in (next_check, iterations) or out_of_time:
                next_check += min(max(1, iteration // CHECK_SHARE), MOST_BETWEEN_CHECKS)
                dollars = problem.cleared(accounts.active.dollars)
                linear = accounts.linearised(dollars, prices)
                gap, certified_prices = proven_gap(
                    problem, dollars, slack=linear.slack, gradient=linear.gradient, prices=prices + penalty * shift
                )
                loss = loss_of(problem.to_sizes(dollars))
                dual = penalty * float(np.linalg.norm(projected - consensus))
                record(iteration, loss, float(np.linalg.norm(shift[market])), dual)
                if loss - gap > bound:
                    bound, best_prices = loss - gap, certified_prices
                if loss < best_loss:
                    best, best_loss = dollars, loss
                if best_loss - bound <= problem.gap_allowed_for(nothing - best_loss) or out_of_time:
                    break
            consensus, prices = projected, prices + penalty * shift
            advance(1)
    stopped = "time_limit" if out_of_time else "iteration_limit"
    point = Certified(dollars=best, prices=best_prices, gap=max(best_loss - bound, 0.0), removed=nothing - best_loss)
    optimum = conclude(problem, point, iterations=iteration, otherwise=stopped)
    return replace(optimum, trace=tuple(trace))
