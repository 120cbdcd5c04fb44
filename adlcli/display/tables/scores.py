"""The methods' scores as tables."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from adlcli.core.text import dollars_without_needless_cents, percent, ratio, whole_number
from adlcli.counterfactual.result import Cascade
from adlcli.display.field_tables import MISSING, records_table
from adlcli.display.method_ranking import (
    MIN_VARIANCE,
    NOTHING_CLOSED,
    WATER_FILLING,
    MethodRanking,
    RankedMethod,
    ranking_of,
)
from adlcli.display.tables.agreement import agreement_tables
from adlcli.display.text_table import TextTable, interval, whole_dollars
from adlcli.evaluation.event import EventEvaluation
from adlcli.evaluation.scores import FAIRNESS, TAIL, Evaluation
from adlcli.policies.registry import PRO_RATA, REALIZED

IMMATERIAL = "immaterial"
SHOWN_WAVE_BY_WAVE = (REALIZED, MIN_VARIANCE, WATER_FILLING, PRO_RATA)
REACHED_ABOVE_USD = (0, 100, 10_000)
Record = TypeVar("Record")


def in_ranked_order(records: Mapping[str, Record], result: Evaluation | EventEvaluation | Cascade) -> dict[str, Record]:
    """Keep the methods that are shown, with the least loss first, so that all of a result's tables line up."""
    return {method: records[method] for method in ranking_of(result).methods}


def ranking_table(ranking: MethodRanking, title: str, *, detailed: bool = False) -> TextTable:
    """Show each method's RR and loss. Where RR has no meaning, show the dollars that it leaves above the least.

    A detailed table adds the loss's standard deviation and the in-sample RR.
    """

    def rr_text(rr: float | None) -> str:
        return IMMATERIAL if ranking.immaterial else ratio(rr)

    methods, columns = ranking.methods, dict[str, Callable[[RankedMethod], str]]()
    first, with_rr = next(iter(methods.values())), ranking.ranked_by != "loss"
    loss_header = "Loss, summed" if ranking.is_sum else "Loss"
    if with_rr:
        columns["RR"] = lambda each: rr_text(each.rr)
    if ranking.can_rank and first.interval:
        columns["95% interval"] = lambda each: interval(*each.interval) if each.interval else MISSING
    columns[loss_header] = lambda each: dollars_without_needless_cents(each.loss)
    if not with_rr:
        columns["Above the least"] = lambda each: dollars_without_needless_cents(max(each.loss - first.loss, 0.0))
    if detailed and first.loss_sd is not None and not ranking.is_sum:
        columns["Loss sd"] = lambda each: dollars_without_needless_cents(each.loss_sd)
    if detailed and with_rr and first.in_sample_rr is not None:
        columns["In-sample RR"] = lambda each: rr_text(each.in_sample_rr)

    rows = [[method, *(cell(each) for cell in columns.values())] for method, each in methods.items()]
    before = dollars_without_needless_cents(ranking.loss_nothing_closed)
    rows.append([NOTHING_CLOSED, *(before if header == loss_header else "" for header in columns)])
    return TextTable(title if ranking.on_fresh_scenarios else f"{title}, in-sample only", ["Method", *columns], rows)


def scores_table(result: Evaluation | EventEvaluation) -> TextTable:
    ranking = ranking_of(result)
    title = "Expected loss" if ranking.ranked_by == "loss" else "Risk reduction (RR)"
    if ranking.is_sum:
        return ranking_table(ranking, f"{title} over {ranking.scope}", detailed=True)
    first = result if isinstance(result, Evaluation) else result.first_wave
    if first.sets:
        title += f", {first.sets} sets of {first.scenarios_per_set:,} fresh {first.price_model} scenarios"
    return ranking_table(ranking, title, detailed=True)


def _score_in_wave(ranking: MethodRanking, method: str) -> str:
    if method not in ranking.methods:
        return MISSING
    if ranking.ranked_by == "loss":
        return f"+{dollars_without_needless_cents(ranking.loss_above_least(method))}"
    return ratio(ranking.methods[method].rr) if ranking.can_rank else IMMATERIAL


def waves_table(whole: EventEvaluation) -> TextTable:
    shown = [method for method in SHOWN_WAVE_BY_WAVE if method in whole.methods]
    rows, title = [], "RR of each wave"
    for name, wave in whole.waves.items():
        ranking = ranking_of(wave)
        amounts = whole_dollars(wave.target_notional, wave.removable_loss)
        rows.append([name, *amounts, *(_score_in_wave(ranking, each) for each in shown), percent(wave.queue_overlap)])
    if not whole.first_wave.sets:
        title += ", in-sample only"
    if any(wave.ranked_by == "loss" for wave in whole.waves.values()):
        title += "; where it has no meaning, the loss above the least"
    return TextTable(title, ["Wave", "Target", "Removable", *shown, "Queue overlap"], rows)


def tail_table(evaluation: Evaluation) -> TextTable:
    title = f"Tail risk at level {evaluation.beta:g}, and reach"
    if evaluation.price_model not in (None, evaluation.reference_price_model):
        title += f" (in sample: {evaluation.reference_price_model} scenarios; tail: {evaluation.price_model})"
    return records_table(title, "Method", in_ranked_order(evaluation.methods, evaluation), group=TAIL)


def fairness_table(result: Evaluation | EventEvaluation) -> TextTable:
    title = "Fairness (Gini and unevenness are 0 for pro rata)"
    return records_table(title, "Method", in_ranked_order(result.methods, result), group=FAIRNESS)


def users_reached_table(evaluation: Evaluation) -> TextTable:
    rows = []
    for method in ranking_of(evaluation).methods:
        users = dict(evaluation.diagnostics.thresholds.filter(method=method).select("above_usd", "users").iter_rows())
        rows.append([method, *(whole_number(users[usd]) for usd in REACHED_ABOVE_USD)])
    return TextTable(
        "Who bears it (a close under a cent is not counted)",
        ["Method", *(f"Users over ${usd:,}" for usd in REACHED_ABOVE_USD)],
        rows,
    )


def queue_tables(result: Evaluation | EventEvaluation) -> list[TextTable]:
    """Show how well each queue explains the exchange. There is no table without a record of what it did."""
    asked_for = (result if isinstance(result, Evaluation) else result.first_wave).asked_for
    return agreement_tables(result.queues, asked_for)
