"""The trade-off between evenness and expected loss, from which fair-optimal and the frontier take their points.

A level is a share of the loss that lies between a baseline and the optimum. The baseline is closing nothing, which
makes the level an RR. On a hedged book, where the optimum removes nothing that matters but pro rata adds much, the
baseline is pro rata.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.core.errors import NotApplicableError
from adlcli.core.text import dollars
from adlcli.jit.kernels import clock, thread_count
from adlcli.policies.optimal import SolveOptions, risk_optimal
from adlcli.risk.loss import Losses
from adlcli.risk.materiality import is_immaterial
from adlcli.risk.model import RiskModel
from adlcli.solver.certificate import loss_removed
from adlcli.solver.evenness import Even, TradeOff
from adlcli.solver.problem import ROUNDING_NOISE, build_problem

NEARLY_ALL = 1 - 1e-7  # a level of 1, to the precision that the optimum itself is known
LEVEL_MARGIN = 1e-10  # so that rounding in the last digit cannot leave the level below what was asked
NOTHING_TO_REMOVE = 100 * ROUNDING_NOISE  # of the target's notional

Baseline = Literal["nothing-closed", "pro-rata"]


class FairTradeOff:
    """The most even allocation at any level, on a book with a target. `baseline` is None if no loss is at stake."""

    def __init__(self, losses: Losses, model: RiskModel, options: SolveOptions) -> None:
        if not options.spectrum.is_expectation:
            raise NotApplicableError("fair-optimal trades evenness against expected loss, and not against CVaR.")
        deadline, notional = clock() + options.seconds, losses.book.target_notional
        self._best = risk_optimal(losses, model, replace(options, solver="structured"))
        self._problem = build_problem(losses.book, losses.scenarios, thread_count(options.threads))
        self._search = TradeOff(self._problem, self._problem.to_dollars(self._best.closed), deadline)
        removable = self._search.removable
        removed_by_pro_rata = loss_removed(self._problem, self._search.most_even(-np.inf).dollars)

        self.baseline: Baseline | None = None
        self._removed_at_baseline = 0.0
        if is_immaterial(removable, notional) and not is_immaterial(removable - removed_by_pro_rata, notional):
            self.baseline, self._removed_at_baseline = "pro-rata", removed_by_pro_rata
        elif removable > NOTHING_TO_REMOVE * notional:
            self.baseline = "nothing-closed"
        self.at_stake = removable - self._removed_at_baseline  # dollars of expected loss

    @property
    def iterations(self) -> int:
        return self._best.iterations + self._search.search.steps

    def at(self, level: float) -> Even:
        """Find the most even allocation that reaches this level. Without a baseline that is pro rata."""
        wanted = self._removed_at_baseline + min(level + LEVEL_MARGIN, NEARLY_ALL) * self.at_stake
        even = self._search.most_even(wanted if self.baseline else -np.inf)
        return even if self._best.status == "optimal" else replace(even, status=self._best.status)

    def sizes_of(self, even: Even) -> Floats:
        return self._problem.to_sizes(even.dollars)

    def level_of(self, closed: Floats) -> float:
        """Return the level that these sizes reach. There must be a baseline."""
        return (loss_removed(self._problem, self._dollars_of(closed)) - self._removed_at_baseline) / self.at_stake

    def unevenness_of(self, closed: Floats) -> float:
        return self._search.deviation(self._dollars_of(closed)) / self._problem.book.target_notional

    def _dollars_of(self, closed: Floats) -> Floats:
        """Unlike `Problem.to_dollars` this does not clip, since whole lots may lie just outside the solver's boxes."""
        book = self._problem.book
        return np.abs(closed[book.movable]) * book.price[book.coin[book.movable]]

    @property
    def notes(self) -> tuple[str, ...]:
        """Says what a level means, where it is not an RR."""
        if self.baseline is None:
            return ("No allocation removes any loss in these scenarios, so there is no RR to keep: this is pro rata.",)
        if self.baseline == "pro-rata":
            return (
                "No allocation removes a loss that matters here, so RR has no meaning. Pro rata loses "
                f"{dollars(self.at_stake)} more than the optimum, and --min-rr is the share of that to avoid.",
            )
        return ()
