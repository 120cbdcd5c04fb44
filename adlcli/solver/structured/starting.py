"""Where the structured solver begins: at pro rata, at an earlier answer, or at one found on a few scenarios."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.jit.kernels import clock
from adlcli.solver.problem import ProblemData, WarmStart, some_scenarios
from adlcli.solver.structured.newton import FIRST_TRUST_RADIUS, DualNewton
from adlcli.solver.structured.subproblems import Subproblems

FEW_SCENARIOS = 64
WORTH_A_SUBSAMPLE = 1000  # accounts that answer one by one


class Start(NamedTuple):
    """The crowd has been placed at `centre`."""

    centre: Floats
    prices: Floats
    parameter: float  # at 25, a price that is off by 1/25 of a dollar per dollar moves a typical position all the way
    trust_radius: float  # how far the prices may move in the first step


def start_from(subproblems: Subproblems, guess: WarmStart) -> Start:
    centre = subproblems.pooled(guess.dollars)
    subproblems.place(centre)
    if guess.prices is None:
        return Start(
            centre=centre, prices=subproblems.typical_prices(), parameter=27.0, trust_radius=FIRST_TRUST_RADIUS
        )
    return Start(centre=centre, prices=guess.prices, parameter=250.0, trust_radius=0.001)


def cold_start(subproblems: Subproblems, deadline: float) -> Start:
    """The first, long moves are far cheaper on a few scenarios, so a large problem is sketched on those."""
    problem = subproblems.problem
    pro_rata = WarmStart(dollars=problem.pro_rata(), prices=None)
    small = len(problem.data.weight) < 4 * FEW_SCENARIOS or len(subproblems.accounts.data.equity) < WORTH_A_SUBSAMPLE
    if small or clock() >= deadline:
        return start_from(subproblems, pro_rata)
    subsample = Subproblems(replace(problem, data=_on_a_few_scenarios(problem.data, problem.target)))
    first = start_from(subsample, pro_rata)
    newton = DualNewton(subsample, first.prices, deadline)
    subsample.set_proximal(first.centre, subsample.size * first.parameter)
    newton.clear_markets()
    centre = subproblems.pooled(subsample.dollars())
    subproblems.place(centre)
    return Start(
        centre=centre, prices=subproblems.marginal_prices(otherwise=newton.prices), parameter=35.0, trust_radius=0.003
    )


def _on_a_few_scenarios(data: ProblemData, target: Floats) -> ProblemData:
    """Taken evenly, from those in which closing helps most to those in which it helps least."""
    order = np.argsort(target @ data.slope)
    reached = np.cumsum(data.weight[order])
    picks = order[np.searchsorted(reached, (np.arange(FEW_SCENARIOS) + 0.5) / FEW_SCENARIOS * reached[-1])]
    weight = np.bincount(picks, minlength=len(order)) / FEW_SCENARIOS
    return some_scenarios(data, weight > 0, weight[weight > 0])
