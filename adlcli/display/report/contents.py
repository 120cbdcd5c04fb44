"""What a report is made from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import polars as pl

from adlcli.display.findings import Finding, finding_of
from adlcli.display.method_ranking import MethodRanking, event_ranking, ranking_of

if TYPE_CHECKING:
    from adlcli.counterfactual.result import Cascade
    from adlcli.evaluation.agreement import Agreement
    from adlcli.evaluation.event import EventEvaluation
    from adlcli.evaluation.frontier import Frontier
    from adlcli.evaluation.scores import Evaluation
    from adlcli.policies.allocate import Solution
    from adlcli.reconstruction.coverage import Coverage
    from adlcli.reconstruction.self_check import Fact
    from adlcli.risk.calibration import Calibration


@dataclass(frozen=True, eq=False)
class EventFacts:
    manifest: Mapping[str, Any]
    whole: EventEvaluation
    coverages: Sequence[Coverage]
    timeline: pl.DataFrame  # notional by wave and coin
    leading_coins: list[str]  # by notional deleveraged
    prices: pl.DataFrame
    calibration: Calibration
    notes: Sequence[str]
    users: int = 0  # deleveraged in any wave
    cascade: Cascade | None = None
    self_check: tuple[Fact, ...] = ()


@dataclass(frozen=True, eq=False)
class Page:
    lead: Evaluation  # the wave or book that is shown in full
    config: Mapping[str, Any]
    event: EventFacts | None
    price_model: str | None = None
    frontier: Frontier | None = None
    optimum: Solution | None = None  # of the lead, for its solver's trace
    notes: Sequence[str] = ()  # on what the page leaves out

    @cached_property
    def standings(self) -> MethodRanking:
        return event_ranking(self.event.whole) if self.event else ranking_of(self.lead)

    @property
    def queues(self) -> Mapping[str, Agreement]:
        """How well each queue explains the exchange, over the waves scored."""
        return self.event.whole.queues if self.event else self.lead.queues

    @property
    def coverage(self) -> Coverage:
        """Of the lead wave."""
        assert self.event is not None
        return next(coverage for coverage in self.event.coverages if coverage.wave == self.lead.wave)

    @property
    def partial(self) -> bool:
        return self.event is not None and not all(coverage.whole_exchange for coverage in self.event.coverages)

    @property
    def finding(self) -> Finding:
        return finding_of(self.standings, self.partial)
