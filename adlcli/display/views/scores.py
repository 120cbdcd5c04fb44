"""How an evaluation reads."""

from pathlib import Path
from typing import Any

from adlcli.core.text import percent, ratio
from adlcli.display.findings import finding_of
from adlcli.display.method_ranking import ranking_of
from adlcli.display.tables import scores as score_tables
from adlcli.display.text_table import TextTable, whole_dollars
from adlcli.display.views.parts import NOTES, Parts
from adlcli.evaluation.event import EventEvaluation
from adlcli.evaluation.frontier import Frontier
from adlcli.evaluation.scores import Evaluation


def _written(*paths: Path | None) -> Parts:
    if any(paths):
        yield ""
        yield from (f"Wrote {path}" for path in paths if path)


def evaluation(result: Evaluation) -> Parts:
    yield str(finding_of(ranking_of(result)))
    yield NOTES
    yield score_tables.scores_table(result)
    if not result.immaterial:
        yield from filter(None, (result.rr_reason, result.reference_rr_reason))
    yield score_tables.tail_table(result)
    yield score_tables.fairness_table(result)
    yield score_tables.users_reached_table(result)
    yield from score_tables.queue_tables(result)
    yield from _written(result.path)


def event_evaluation(result: EventEvaluation) -> Parts:
    yield str(finding_of(ranking_of(result)))
    yield NOTES
    yield score_tables.scores_table(result)
    yield score_tables.waves_table(result)
    yield score_tables.fairness_table(result)
    yield from score_tables.queue_tables(result)
    yield from _written(result.path)


def frontier(result: Frontier) -> Parts:
    def cells(point: Any) -> list[str]:
        rr = ["immaterial" if result.immaterial else ratio(each) for each in (point.reference_rr, point.rr)]
        evenness = [ratio(point.burden_gini), ratio(point.unevenness), percent(point.top10_share)]
        return [*rr, *evenness, *whole_dollars(point.largest_user_notional)]

    headers = ["In-sample RR", "RR", "Gini", "Unevenness", "Top 10 bear", "Largest user"]
    rows = [[ratio(point.min_rr), *cells(point)] for point in result.points]
    yield TextTable("The most even allocation at each risk reduction (RR)", ["Least RR", *headers], rows)
    yield TextTable(
        "The methods", ["Method", *headers], [[name, *cells(each)] for name, each in result.methods.items()]
    )
    yield from _written(result.path, result.chart)


VIEWS = {"Evaluation": evaluation, "EventEvaluation": event_evaluation, "Frontier": frontier}
