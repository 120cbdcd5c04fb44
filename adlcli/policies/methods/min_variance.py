"""min-variance: the allocation that leaves the least sum of the accounts' variance over equity, with a certificate."""

from typing import Any

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book
from adlcli.policies.method import Choice, Method, Outcome, Run
from adlcli.risk.model import RiskModel
from adlcli.solver.problem import build_problem
from adlcli.solver.variance import LeastVariance, solve_variance
from adlcli.solver.variance.objective import marginal_variance, total_variance


class MinVariance(Method):
    name = "min-variance"
    brief = "least variance left"
    description = (
        "Closes what most lowers the accounts' variance over equity, so it keeps hedges and needs no scenarios."
    )
    listed_at = 15
    uses = "covariance"
    options = ("time_limit",)
    has_solver = True
    score_name = "variance over equity removed per dollar"

    def choose(self, run: Run) -> Choice:
        covariance = _covariance(run.book, run.model)
        if not run.book.target.any():
            return run.choice_of(np.zeros(len(run.book.size)), status="optimal")
        problem = build_problem(run.book, None, run.threads)
        least = solve_variance(problem, covariance, seconds=run.options.seconds)
        return run.choice_of(problem.to_sizes(least.dollars), status=least.status, proof=least)

    def figures(self, run: Run, choice: Choice) -> dict[str, Any]:
        book = run.book
        least: LeastVariance | None = choice.proof
        if least is None or not run.model.has_prices:
            return {}
        coins = [book.coins[coin] for coin in np.flatnonzero(book.target)]
        figures = {
            "iterations": least.iterations,
            "shadow_prices": dict(zip(coins, least.prices.tolist(), strict=True)),
        }
        if not run.scored:
            return figures
        before = total_variance(book, run.model.covariance)
        after = total_variance(book, run.model.covariance, choice.closed)
        bound = min(max(before - least.removed - least.gap, 0.0), after)
        return figures | {"variance": after, "variance_nothing_closed": before, "variance_bound": bound}

    def reasons(self, outcome: Outcome, rows: Ints) -> list[str]:
        book, closed = outcome.book, outcome.solution.closed
        shadow_prices = outcome.solution.shadow_prices
        if shadow_prices is None:
            return ["With one coin, the most levered accounts are closed down to a common leverage."] * len(rows)
        first = marginal_variance(book, outcome.model.covariance)[rows]
        last = marginal_variance(book, outcome.model.covariance, closed)[rows]
        return [
            _reason(first=first[n], last=last[n], shadow_price=shadow_prices[book.coins[book.coin[row]]])
            for n, row in enumerate(rows)
        ]

    def score(self, book: Book, model: RiskModel, rows: Ints) -> Floats:
        return marginal_variance(book, _covariance(book, model))[rows]

    def notes_on_scores(self, book: Book, model: RiskModel, rows: Ints) -> list[str]:
        if model.has_prices:
            return []
        return ["Without a price model the coin's variance is taken as 1. That changes the scores, not their order."]


def _covariance(book: Book, model: RiskModel) -> Floats:
    """With one coin every variance gives the same allocation, so no price model is needed."""
    return np.ones((1, 1)) if len(book.coins) == 1 and not model.has_prices else model.covariance


def _effect(removed: float) -> str:
    return f"{'removes' if removed >= 0 else 'adds'} {abs(removed):.4g}"


def _reason(*, first: float, last: float, shadow_price: float) -> str:
    hedge = ", since it is a hedge" if first < 0 else ""
    after = "" if last == first else f" After this allocation, a dollar {_effect(last)}."
    return (
        f"The first dollar closed {_effect(first)} of the account's variance over equity{hedge}.{after} "
        f"This coin's positions are closed down to where a dollar {_effect(shadow_price)}, the shadow price."
    )


METHODS = (MinVariance(),)
