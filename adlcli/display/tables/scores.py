"""The methods' scores as tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from adlcli.display.text_table import TextTable, interval, percent, ratio, whole_dollars

if TYPE_CHECKING:
    from adlcli.evaluation.event import EventEvaluation, EventScore
    from adlcli.evaluation.frontier import Frontier, Point
    from adlcli.evaluation.scores import Evaluation, Score

IMMATERIAL = "immaterial"
_FAIRNESS = ["Gini", "Unevenness", "Top 10 bear", "Largest user"]


def _rr(value: float | None, immaterial: bool) -> str:
    return IMMATERIAL if immaterial else ratio(value)


def _rr_and_interval(score: Score | EventScore, immaterial: bool) -> list[str]:
    if immaterial:
        return [IMMATERIAL, "-"]
    return [ratio(score.rr), interval(score.rr_low, score.rr_high)]


def _fairness(score: Score | EventScore | Point) -> list[str]:
    return [
        ratio(score.burden_gini),
        ratio(score.unevenness),
        percent(score.top10_share),
        *whole_dollars(score.largest_user_notional),
    ]


def rr_table(evaluation: Evaluation) -> TextTable:
    rows = [
        [
            method,
            *_rr_and_interval(score, evaluation.immaterial),
            *whole_dollars(score.loss, score.loss_sd),
            _rr(score.reference_rr, evaluation.immaterial),
        ]
        for method, score in evaluation.methods.items()
    ]
    rows.append(["(nothing closed)", "", "", *whole_dollars(evaluation.loss_nothing_closed), "", ""])
    sets = "in sample only"
    if evaluation.sets:
        sets = f"{evaluation.sets} sets of {evaluation.scenarios_per_set:,} fresh {evaluation.price_model} scenarios"
    return TextTable(
        f"Risk reduction (RR), {sets}", ["Method", "RR", "95% interval", "Loss", "Spread (sd)", "In-sample RR"], rows
    )


def tail_table(evaluation: Evaluation) -> TextTable:
    rows = [
        [method, *whole_dollars(score.reference_loss, score.var, score.cvar), f"{score.accounts_touched:,}"]
        for method, score in evaluation.methods.items()
    ]
    level, title = f"{evaluation.beta:g}", "Tail risk and reach"
    if evaluation.price_model not in (None, evaluation.reference_price_model):
        title += f" (in sample: {evaluation.reference_price_model} scenarios; tail: {evaluation.price_model})"
    return TextTable(title, ["Method", "In-sample loss", f"VaR {level}", f"CVaR {level}", "Accounts touched"], rows)


def fairness_table(methods: Mapping[str, Score | EventScore]) -> TextTable:
    rows = [[method, *_fairness(score)] for method, score in methods.items()]
    return TextTable("Fairness (Gini and unevenness are 0 for pro rata)", ["Method", *_FAIRNESS], rows)


def frontier_tables(frontier: Frontier) -> list[TextTable]:
    def cells(point: Point) -> list[str]:
        return [_rr(point.reference_rr, frontier.immaterial), _rr(point.rr, frontier.immaterial), *_fairness(point)]

    headers = ["In-sample RR", "RR", *_FAIRNESS]
    return [
        TextTable(
            "The most even allocation at each risk reduction (RR)",
            ["Least RR", *headers],
            [[ratio(point.min_rr), *cells(point)] for point in frontier.points],
        ),
        TextTable(
            "The methods", ["Method", *headers], [[name, *cells(point)] for name, point in frontier.methods.items()]
        ),
    ]


def event_tables(whole: EventEvaluation) -> list[TextTable]:
    shown = [name for name in ("water-filling", "queue-hyperliquid", "pro-rata", "realized") if name in whole.methods]
    by_wave = [
        [
            name,
            *whole_dollars(wave.target_notional, wave.removable_loss),
            *(_rr(wave.methods[method].rr, wave.immaterial) for method in shown),
            percent(wave.queue_overlap),
        ]
        for name, wave in whole.waves.items()
    ]
    totals = [
        [
            name,
            *_rr_and_interval(score, whole.immaterial),
            *whole_dollars(score.loss),
            _rr(score.reference_rr, whole.immaterial),
        ]
        for name, score in whole.methods.items()
    ]
    return [
        TextTable("RR of each wave", ["Wave", "Target", "Removable", *shown, "Queue match"], by_wave),
        TextTable(
            f"RR over these {len(whole.waves)} waves together",
            ["Method", "RR", "95% interval", "Loss, summed", "In-sample RR"],
            totals,
        ),
    ]
