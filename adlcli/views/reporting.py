"""How the summary of a report reads."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adlcli.report import coverage_grids, page_grids
from adlcli.report.agreement_grid import agreement_grids
from adlcli.report.findings import cascade_finding, scope_of
from adlcli.report.vocabulary import TERMS
from adlcli.views.parts import Parts

if TYPE_CHECKING:
    from adlcli.pipeline.replaying import Report


def report(result: Report) -> Parts:
    yield from (result.finding, "")
    if result.standings:
        yield f"{TERMS['rr'].name}: {TERMS['rr'].meaning}"
        yield page_grids.standings_grid(result.standings, f"The methods in {scope_of(result.standings)}")
    if result.evaluation:
        if len(result.evaluation.waves) > 1:
            yield page_grids.waves_grid(result.evaluation)
        yield coverage_grids.brief_coverage_grid(result.coverage)
        yield from coverage_grids.self_check_grids(result.self_check)
        yield from agreement_grids(result.evaluation.queues)
        lead = next(iter(result.evaluation.waves.values()))
        if lead.queue_overlap is not None:
            yield ""
            yield f"In {lead.wave}, queue-hyperliquid reproduces {lead.queue_overlap:.1%} of the realized allocation."
    if result.cascade:
        yield page_grids.cascade_grid(result.cascade)
        yield from ("", cascade_finding(result.cascade), "The cascade assumes:")
        yield from (f"  {assumption}" for assumption in result.cascade.assumptions)
    yield from ("", f"Report: {result.report}")
    if result.charts:
        yield f"Charts: {result.charts[0].parent}"


VIEWS = {"Report": report}
