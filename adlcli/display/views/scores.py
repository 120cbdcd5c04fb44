"""How an evaluation reads."""

from adlcli.display.findings import finding_of
from adlcli.display.method_ranking import ranking_of
from adlcli.display.tables import scores as score_tables
from adlcli.display.views.parts import NOTES, Parts
from adlcli.evaluation.event import EventEvaluation
from adlcli.evaluation.scores import Evaluation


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
    if result.path:
        yield from ("", f"Wrote {result.path}")


def event_evaluation(result: EventEvaluation) -> Parts:
    yield str(finding_of(ranking_of(result)))
    yield NOTES
    yield score_tables.scores_table(result)
    yield score_tables.waves_table(result)
    yield score_tables.fairness_table(result)
    yield from score_tables.queue_tables(result)
    if result.path:
        yield from ("", f"Wrote {result.path}")


VIEWS = {"Evaluation": evaluation, "EventEvaluation": event_evaluation}
