"""The fair-optimal method: the allocation nearest to pro rata that still removes a given share of the risk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adlcli.core import progress
from adlcli.core.arrays import Floats
from adlcli.core.errors import NotApplicableError, UncertifiedError
from adlcli.jit.kernels import clock, thread_count
from adlcli.policies.optimal import SolveOptions, risk_optimal
from adlcli.risk.loss import Losses
from adlcli.risk.model import RiskModel
from adlcli.solver.certificate import loss_removed
from adlcli.solver.evenness import Even, TradeOff
from adlcli.solver.problem import ROUNDING_NOISE, build_problem

NEARLY_ALL = 1 - 1e-7  # an RR of 1, to the precision that the optimum itself is known
RR_MARGIN = 1e-10  # so that rounding in the last digit cannot leave the RR below what was asked
NOTHING_TO_REMOVE = 100 * ROUNDING_NOISE  # of the target's notional
ROUNDING_ATTEMPTS = 8


@dataclass(frozen=True, eq=False)
class FairOptimum:
    closed: Floats
    unrounded: Floats
    status: str
    rr: float | None
    unevenness: float | None
    bound: float | None  # no allocation with the RR asked for is more even
    iterations: int
    notes: tuple[str, ...] = ()


class _Frontier:
    """The trade-off in terms of RR."""

    def __init__(self, losses: Losses, model: RiskModel, options: SolveOptions) -> None:
        if not options.spectrum.is_expectation:
            raise NotApplicableError("fair-optimal trades evenness against expected loss, and not against CVaR.")
        deadline = clock() + options.seconds
        self.best = risk_optimal(losses, model, replace(options, solver="structured"))
        self.problem = build_problem(losses.book, losses.scenarios, thread_count(options.threads))
        self.trade_off = TradeOff(self.problem, self.problem.to_dollars(self.best.closed), deadline)
        self.has_rr = self.trade_off.removable > NOTHING_TO_REMOVE * losses.book.target_notional

    def at(self, min_rr: float) -> Even:
        wanted = min(min_rr + RR_MARGIN, NEARLY_ALL) * self.trade_off.removable if self.has_rr else -np.inf
        even = self.trade_off.most_even(wanted)
        return even if self.best.status == "optimal" else replace(even, status=self.best.status)

    def rr_of(self, closed: Floats) -> float:
        return loss_removed(self.problem, self.dollars_of(closed)) / self.trade_off.removable

    def dollars_of(self, closed: Floats) -> Floats:
        book = self.problem.book
        return np.abs(closed[book.movable]) * book.price[book.coin[book.movable]]


def fair_optimal(
    losses: Losses, model: RiskModel, options: SolveOptions, as_written: Callable[[Floats], Floats]
) -> FairOptimum:
    """`as_written` rounds to lots. Where that takes the RR below `min_rr`, a little more is aimed for."""
    book = losses.book
    if not book.target.any():
        nothing = np.zeros(len(book.size))
        return FairOptimum(
            closed=nothing, unrounded=nothing, status="optimal", rr=None, unevenness=None, bound=None, iterations=0
        )
    with progress.task("Solving for the most even allocation"):
        frontier = _Frontier(losses, model, options)
        asked = even = frontier.at(options.min_rr)
        aim, least = options.min_rr, min(options.min_rr, NEARLY_ALL) - RR_MARGIN
        for _ in range(ROUNDING_ATTEMPTS):
            unrounded = frontier.problem.to_sizes(even.dollars)
            closed = as_written(unrounded)
            rr = frontier.rr_of(closed) if frontier.has_rr else None
            if rr is None or rr >= least or aim >= 1:
                break
            aim = max(aim, frontier.rr_of(unrounded)) + (aim - options.min_rr) + 1.5 * (least - rr)
            even = frontier.at(aim)
    return FairOptimum(
        closed=closed,
        unrounded=frontier.problem.to_sizes(asked.dollars),
        status=asked.status,
        rr=rr,
        unevenness=frontier.trade_off.deviation(frontier.dollars_of(closed)) / book.target_notional,
        bound=asked.bound,
        iterations=frontier.best.iterations + frontier.trade_off.search.steps,
        notes=_notes(rr, least),
    )


def _notes(rr: float | None, least: float) -> tuple[str, ...]:
    if rr is None:
        return ("No allocation removes any loss in these scenarios, so there is no RR to keep: this is pro rata.",)
    if rr < least - 1e-6:
        return (f"In whole lots the RR is {rr:.6f}, below --min-rr. With --continuous it is met.",)
    return ()


def fair_allocations(losses: Losses, model: RiskModel, options: SolveOptions, min_rrs: Sequence[float]) -> list[Floats]:
    """The most even allocation at each RR, unrounded. One that is not certified is refused."""
    frontier, found = _Frontier(losses, model, options), {}
    with progress.task("Tracing the frontier", len(min_rrs)) as advance:
        for min_rr in sorted(min_rrs):
            even = frontier.at(min_rr)
            if even.status != "optimal":
                raise UncertifiedError(
                    f"The most even allocation at an RR of {min_rr:g} was not certified ({even.status}). "
                    "Lift --time-limit, or ask for other points."
                )
            found[min_rr] = frontier.problem.to_sizes(even.dollars)
            advance(1)
    return [found[min_rr] for min_rr in min_rrs]
