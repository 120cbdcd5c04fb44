"""What a report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from adlcli.core.status import STOPPED_EARLY
from adlcli.counterfactual.result import Cascade
from adlcli.display.findings import Finding, finding_of
from adlcli.display.method_ranking import MethodRanking, ranking_of
from adlcli.evaluation.event import EventEvaluation
from adlcli.evaluation.frontier import Frontier
from adlcli.evaluation.scores import Evaluation
from adlcli.policies.allocate import Solution
from adlcli.reconstruction.coverage import Coverage
from adlcli.reconstruction.self_check import Fact
from adlcli.risk.calibration import Calibration


@dataclass(frozen=True, eq=False)
class EventFacts:
    """What the page on an event has beyond that on a book."""

    manifest: Mapping[str, Any]
    whole: EventEvaluation
    coverages: Sequence[Coverage]
    timeline: pl.DataFrame  # the notional deleveraged, by wave and coin
    leading_coins: list[str]  # in order of the notional deleveraged
    prices: pl.DataFrame
    calibration: Calibration
    notes: Sequence[str]
    users: int = 0  # how many were deleveraged in any wave
    cascade: Cascade | None = None
    self_check: tuple[Fact, ...] = ()


@dataclass(frozen=True, eq=False)
class Page:
    lead: Evaluation  # the wave or book that is shown in full
    config: Mapping[str, Any]
    event: EventFacts | None
    frontier: Frontier | None = None
    frontier_status: str | None = None  # why its solver stopped without a certificate, if that left it undrawn
    optimum: Solution | None = None  # the lead's, for its solver's trace
    notes: Sequence[str] = ()  # these say what the page leaves out

    @property
    def scores(self) -> Evaluation | EventEvaluation:
        """The scores that the finding rests on: the book's, or the total of the waves scored."""
        return self.event.whole if self.event else self.lead

    @cached_property
    def ranking(self) -> MethodRanking:
        return ranking_of(self.scores)

    @cached_property
    def finding(self) -> Finding:
        return finding_of(self.ranking)

    @property
    def cascade(self) -> Cascade | None:
        return self.event.cascade if self.event else None

    @property
    def coverage(self) -> Coverage:
        """The coverage of the lead wave."""
        assert self.event is not None
        return next(coverage for coverage in self.event.coverages if coverage.wave == self.lead.wave)

    @cached_property
    def unproven(self) -> dict[str, str]:
        """The status of each method whose solver stopped without a certificate anywhere on the page."""
        evaluations = self.event.whole.waves.values() if self.event else [self.lead]
        statuses = [(method, score.status) for each in evaluations for method, score in each.methods.items()]
        if self.cascade:
            statuses += [(method, path.status) for method, path in self.cascade.methods.items()]
        if self.frontier_status:
            statuses.append(("the frontier", self.frontier_status))
        return {method: status for method, status in statuses if status in STOPPED_EARLY}
