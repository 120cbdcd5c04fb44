"""fair-optimal: the allocation nearest to pro rata that still removes a given share of the risk."""

from typing import Any

import numpy as np

from adlcli.core import progress
from adlcli.core.arrays import Floats, Ints
from adlcli.policies.fair import LEVEL_MARGIN, NEARLY_ALL, FairTradeOff
from adlcli.policies.method import Choice, Method, Outcome, Run

MOST_RETRIES = 7
OVERSHOOT = 1.5
NOTICEABLE_SHORTFALL = 1e-6  # of the level


class FairOptimal(Method):
    name = "fair-optimal"
    brief = "even, at low risk"
    description = "The most even choice among those that are nearly as safe."
    listed_at = 20
    uses = "scenarios"
    options = ("min_rr", "spectrum", "time_limit")
    has_solver = True

    def choose(self, run: Run) -> Choice:
        if not run.book.target.any():
            return run.choice_of(np.zeros(len(run.book.size)), status="optimal", proof={"iterations": 0})
        with progress.task("Solving for the most even allocation"):
            trade_off = FairTradeOff(run.losses, run.model, run.options)
            even = trade_off.at(run.options.min_rr)
            unrounded = trade_off.sizes_of(even)
            closed = run.checked(_rounded_at_the_level(run, trade_off, unrounded))
        level = trade_off.level_of(closed) if trade_off.baseline else None
        notes = trade_off.notes
        if level is not None and level < run.options.min_rr - NOTICEABLE_SHORTFALL:
            what = "RR" if trade_off.baseline == "nothing-closed" else "share avoided"
            notes += (f"In whole lots the {what} is {level:.6f}, below --min-rr. With --continuous it is met.",)
        figures = {
            "iterations": trade_off.iterations,
            "reference_rr": level if trade_off.baseline == "nothing-closed" else None,
            "unevenness": trade_off.unevenness_of(closed),
            "unevenness_bound": even.bound,
        }
        return Choice(closed=closed, unrounded=unrounded, status=even.status, notes=notes, proof=figures)

    def figures(self, run: Run, choice: Choice) -> dict[str, Any]:
        return {"solver": "structured", "min_rr": run.options.min_rr, **choice.proof}

    def reasons(self, outcome: Outcome, rows: Ints) -> list[str]:
        assert outcome.marginal_risk is not None
        return [outcome.marginal_risk.in_words(row) for row in rows]


def _rounded_at_the_level(run: Run, trade_off: FairTradeOff, unrounded: Floats) -> Floats:
    """Round to lots. Where that falls below the level asked for, aim a little higher and round again."""
    closed, asked = run.as_written(unrounded), run.options.min_rr
    if trade_off.baseline is None:
        return closed
    aim, least = asked, min(asked, NEARLY_ALL) - LEVEL_MARGIN
    for _ in range(MOST_RETRIES):
        shortfall = least - trade_off.level_of(closed)
        if shortfall <= 0 or aim >= 1:
            break
        # Each retry doubles the margin so far, and adds more than what was missing.
        aim = max(aim, trade_off.level_of(unrounded)) + (aim - asked) + OVERSHOOT * shortfall
        unrounded = trade_off.sizes_of(trade_off.at(aim))
        closed = run.as_written(unrounded)
    return closed


METHODS = (FairOptimal(),)
