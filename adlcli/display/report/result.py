"""What writing a report returns."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from adlcli.core.results import NOT_IN_JSON, Result
from adlcli.counterfactual.result import Cascade
from adlcli.display.method_ranking import MethodRanking
from adlcli.display.report.contents import Page
from adlcli.display.report.trust import TrustPoint, trust_points
from adlcli.evaluation.event import EventEvaluation
from adlcli.reconstruction.coverage import Coverage
from adlcli.reconstruction.self_check import Fact


@dataclass(frozen=True, eq=False)
class Report(Result):
    """A page that was written, and what it found, as `write_report` and `replay` return them.

    Example:
        >>> import adlcli
        >>> report = adlcli.write_report("example:btc-eth")
        >>> report.finding.startswith("Closing the same share of every position removes")
        True
    """

    report: Path  # the page
    charts: tuple[Path, ...]  # the PNG files, if any were asked for
    finding: str
    simulated: bool
    date: str | None = None
    coverage: tuple[Coverage, ...] = ()  # of each wave that was named
    evaluation: EventEvaluation | None = None  # only for an event
    notes: tuple[str, ...] = ()
    cascade: Cascade | None = None  # only for an event
    standings: MethodRanking | None = field(default=None, repr=False, metadata=NOT_IN_JSON)  # the methods' ranking
    self_check: tuple[Fact, ...] = ()  # only for the whole real event of 2025-10-10
    status: str = "optimal"  # or why a solver behind the page stopped without a certificate
    guessed_share: float = 0.0  # of the gross notional, the share in coins whose volatility is not measured
    trust: tuple[TrustPoint, ...] = ()  # the page's "How far to trust it"


def report_on(page: Page, path: Path, charts: tuple[Path, ...]) -> Report:
    report = Report(
        report=path,
        charts=charts,
        finding=str(page.finding),
        simulated=page.lead.simulated,
        notes=(*page.lead.notes, *page.notes),
        standings=page.ranking,
        status=next(iter(page.unproven.values()), "optimal"),
        guessed_share=page.ranking.guessed_share,
        trust=tuple(trust_points(page)),
    )
    if page.event is None:
        return report
    return replace(
        report,
        date=page.event.manifest["date"],
        coverage=tuple(page.event.coverages),
        evaluation=page.event.whole,
        notes=(*page.event.notes, *page.event.whole.notes, *page.notes),
        cascade=page.event.cascade,
        self_check=page.event.self_check,
    )
