"""fair-optimal: the allocation nearest to pro rata that still removes a given share of the risk."""

from typing import Any

from adlcli.core.arrays import Ints
from adlcli.policies.fair import FairOptimum, fair_optimal
from adlcli.policies.method import Choice, Method, Outcome, Run


class FairOptimal(Method):
    name = "fair-optimal"
    brief = "even, at low risk"
    description = "The most even choice among those that are nearly as safe."
    listed_at = 20
    uses = "scenarios"
    options = ("min_rr", "spectrum", "time_limit")
    has_solver = True

    def choose(self, run: Run) -> Choice:
        fair = fair_optimal(run.losses, run.model, run.options, run.as_written)
        closed = run.checked(fair.closed)
        return Choice(closed=closed, unrounded=fair.unrounded, status=fair.status, notes=fair.notes, proof=fair)

    def figures(self, run: Run, choice: Choice) -> dict[str, Any]:
        fair: FairOptimum = choice.proof
        return {
            "solver": "structured",
            "iterations": fair.iterations,
            "min_rr": run.options.min_rr,
            "reference_rr": fair.rr,
            "unevenness": fair.unevenness,
            "unevenness_bound": fair.bound,
        }

    def reasons(self, outcome: Outcome, rows: Ints) -> list[str]:
        assert outcome.marginal_risk is not None
        return [outcome.marginal_risk.in_words(row) for row in rows]


METHODS = (FairOptimal(),)
