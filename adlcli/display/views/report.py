"""How the summary of a report reads: the finding, how far to trust it, and the ranking. The page has the rest."""

from adlcli.display.findings import cascade_finding
from adlcli.display.report.result import Report
from adlcli.display.tables.scores import ranking_table
from adlcli.display.views.parts import NOTES, Parts


def report(result: Report) -> Parts:
    yield from (result.finding, "", "How far to trust it:")
    yield from (f"- {point.title} {point.text}" for point in result.trust)
    yield NOTES
    if ranking := result.standings:
        measure = "Expected loss" if ranking.ranked_by == "loss" else "Risk reduction (RR; 1 is the best choice)"
        yield ranking_table(ranking, f"{measure} in {ranking.scope}")
    if result.cascade:
        yield from ("", f"The cascade: {cascade_finding(result.cascade)}")
    yield from ("", f"Report: {result.report}")
    if result.charts:
        yield f"Charts: {result.charts[0].parent}"


VIEWS = {"Report": report}
