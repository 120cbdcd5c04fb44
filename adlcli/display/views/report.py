"""How the summary of a report reads."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adlcli.display.findings import cascade_finding, scope_of
from adlcli.display.report import tables as page_tables
from adlcli.display.tables import coverage as coverage_tables
from adlcli.display.tables.agreement import agreement_tables
from adlcli.display.views.parts import Parts
from adlcli.display.vocabulary import TERMS

if TYPE_CHECKING:
    from adlcli.api.report import Report


def report(result: Report) -> Parts:
    yield from (result.finding, "")
    if result.standings:
        yield f"{TERMS['rr'].name}: {TERMS['rr'].meaning}"
        yield page_tables.standings_table(result.standings, f"The methods in {scope_of(result.standings)}")
    if result.evaluation:
        if len(result.evaluation.waves) > 1:
            yield page_tables.waves_table(result.evaluation)
        yield coverage_tables.brief_coverage_table(result.coverage)
        yield from coverage_tables.self_check_tables(result.self_check)
        yield from agreement_tables(result.evaluation.queues)
        lead = next(iter(result.evaluation.waves.values()))
        if lead.queue_overlap is not None:
            yield ""
            yield f"In {lead.wave}, queue-hyperliquid reproduces {lead.queue_overlap:.1%} of the realized allocation."
    if result.cascade:
        yield page_tables.cascade_table(result.cascade)
        yield from ("", cascade_finding(result.cascade), "The cascade assumes:")
        yield from (f"  {assumption}" for assumption in result.cascade.assumptions)
    yield from ("", f"Report: {result.report}")
    if result.charts:
        yield f"Charts: {result.charts[0].parent}"


VIEWS = {"Report": report}
