"""CVaR against HiGHS's dual simplex, which is handed the screened LP ready built."""

from functools import partial
from statistics import median
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import adlcli
from adlcli import Book, RiskModel, load_config
from adlcli.core.book import Scenarios
from benchmarks.measure import heading, reference_book, row, timed

BOOKS = ("hedged", "whales-2026-03-09", "calm", "wave3-shape")
HIGHS_SECONDS = 20


def screened_cvar_programme(book: Book, scenarios: Scenarios, beta: float) -> dict[str, Any]:
    """linprog's arguments. Columns: dollars closed, the hinges that can change sign, VaR, and the excesses over it."""
    rows, count = book.movable, len(scenarios)
    coin, holder = book.coin[rows], book.holder[rows]
    target = np.abs(book.target * book.price)
    most = np.minimum(np.abs(book.notional[rows]), target[coin])
    notional = sparse.csr_array((book.notional, (book.holder, book.coin)), shape=(len(book.equity), len(book.coins)))
    deficit = -book.equity[:, None] - notional @ scenarios.by_coin
    slope = np.sign(book.target[coin])[:, None] * scenarios.by_coin[coin]
    owns = sparse.csr_array((np.ones(len(rows)), (holder, np.arange(len(rows)))), shape=(len(deficit), len(rows)))
    always = deficit + owns @ (np.minimum(slope, 0) * most[:, None]) >= 0
    account, scenario = np.nonzero(~always & (deficit + owns @ (np.maximum(slope, 0) * most[:, None]) > 0))

    hinges = len(account)
    hinge, variable = owns[account].nonzero()
    slopes = sparse.csr_array((slope[variable, scenario[hinge]], (hinge, variable)), shape=(hinges, len(rows)))
    in_scenario = sparse.csr_array((np.ones(hinges), (scenario, np.arange(hinges))), shape=(count, hinges))
    linear = sparse.csr_array((slope * always[holder]).T)
    cost = np.concatenate([np.zeros(len(rows) + hinges), [1.0], scenarios.weights / (1 - beta)])
    blocks = [
        [slopes, -sparse.eye_array(hinges), None, None],
        [linear, in_scenario, -np.ones((count, 1)), -sparse.eye_array(count)],
    ]
    return {
        "c": cost,
        "A_ub": sparse.block_array(blocks, format="csr"),
        "b_ub": np.concatenate([-deficit[account, scenario], -(deficit * always).sum(axis=0)]),
        "A_eq": sparse.csr_array((np.ones(len(rows)), (coin, np.arange(len(rows)))), shape=(len(target), len(cost))),
        "b_eq": target,
        "bounds": np.column_stack([np.zeros(len(cost)), np.append(most, np.full(len(cost) - len(rows), np.inf))]),
    }


def _compare(name: str, beta: float) -> None:
    book = reference_book(name)
    scenarios = RiskModel(book, load_config(), None).scenarios
    programme = screened_cvar_programme(book, scenarios, beta)
    simplex = partial(linprog, **programme, method="highs-ds", options={"time_limit": HIGHS_SECONDS})
    solve = partial(adlcli.solve, book, risk="cvar", beta=beta)
    best = solve(continuous=True)
    theirs, ours = list[float](), list[float]()
    while len(theirs) < 5 and sum(theirs) < 2:
        seconds, result = timed(simplex)
        theirs.append(seconds)
        ours.append(solve().solve_seconds)
    finished = result.status == 0
    if best.status != "optimal" or (finished and abs(result.fun - best.loss) > 2e-7 * book.target_notional):
        raise RuntimeError(f"{name} at {beta}: {best.status} at {best.loss}, where HiGHS has {result.fun}.")
    ratio, at_least = median(theirs) / median(ours), "" if finished else "over "
    times = f"{median(ours):.3f} s", f"{at_least}{median(theirs):.3f} s"
    row(name, beta, f"{len(scenarios):,}", *times, f"{at_least}{ratio:.1f}", 1, met=ratio >= 1)


def run() -> None:
    heading("CVaR", "Book", "Level", "Scenarios", "Structured", "HiGHS", "Times as fast", "Target", "")
    for name in BOOKS:
        for beta in (0.9, 0.99):
            _compare(name, beta)
