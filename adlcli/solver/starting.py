"""Where the structured solver begins: at pro rata, at an earlier answer, or at one found on a few scenarios."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.jit.kernels import clock
from adlcli.solver.crowd import Crowd
from adlcli.solver.price_search import FIRST_TRUST, PriceSearch
from adlcli.solver.problem import Arrays, Guess, some_scenarios

FEW_SCENARIOS = 64
WORTH_A_SKETCH = 1000  # accounts that answer one by one


class Start(NamedTuple):
    """The crowd has been placed at `centre`."""

    centre: Floats
    prices: Floats
    looseness: float  # at 25, a price that is off by 1/25 of a dollar per dollar moves a typical position all the way
    trust: float  # how far the prices may move in the first step


def start_from(crowd: Crowd, guess: Guess) -> Start:
    centre = crowd.pooled(guess.dollars)
    crowd.place(centre)
    if guess.prices is None:
        return Start(centre=centre, prices=crowd.typical_prices(), looseness=27.0, trust=FIRST_TRUST)
    return Start(centre=centre, prices=guess.prices, looseness=250.0, trust=0.001)


def cold_start(crowd: Crowd, deadline: float) -> Start:
    """The first, long moves are far cheaper on a few scenarios, so a large problem is sketched on those."""
    problem = crowd.problem
    pro_rata = Guess(dollars=problem.pro_rata(), prices=None)
    small = len(problem.arrays.weight) < 4 * FEW_SCENARIOS or len(crowd.accounts.arrays.equity) < WORTH_A_SKETCH
    if small or clock() >= deadline:
        return start_from(crowd, pro_rata)
    sketch = Crowd(replace(problem, arrays=_on_a_few_scenarios(problem.arrays, problem.target)))
    first = start_from(sketch, pro_rata)
    search = PriceSearch(sketch, first.prices, deadline)
    sketch.tether(first.centre, sketch.size * first.looseness)
    search.clear_markets()
    centre = crowd.pooled(sketch.dollars())
    crowd.place(centre)
    return Start(centre=centre, prices=crowd.marginal_prices(otherwise=search.prices), looseness=35.0, trust=0.003)


def _on_a_few_scenarios(arrays: Arrays, target: Floats) -> Arrays:
    """Taken evenly, from those in which closing helps most to those in which it helps least."""
    order = np.argsort(target @ arrays.slope)
    reached = np.cumsum(arrays.weight[order])
    picks = order[np.searchsorted(reached, (np.arange(FEW_SCENARIOS) + 0.5) / FEW_SCENARIOS * reached[-1])]
    weight = np.bincount(picks, minlength=len(order)) / FEW_SCENARIOS
    return some_scenarios(arrays, weight > 0, weight[weight > 0])
