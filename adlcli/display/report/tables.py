"""The tables that only the report has."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from adlcli.display.findings import cascade_is_immaterial
from adlcli.display.method_ranking import REALIZED, MethodRanking, ranking_of
from adlcli.display.tables.scores import IMMATERIAL
from adlcli.display.text_table import TextTable, interval, percent, ratio, whole_dollars

if TYPE_CHECKING:
    from adlcli.counterfactual.result import Carried, Cascade
    from adlcli.evaluation.event import EventEvaluation
    from adlcli.evaluation.scores import Evaluation

MOST_FILES = 40


def _rr_cell(standings: MethodRanking, method: str) -> str:
    if method not in standings.methods:
        return "-"
    return IMMATERIAL if standings.immaterial else ratio(standings.methods[method].rr)


def standings_table(standings: MethodRanking, title: str) -> TextTable:
    rows = []
    for method, standing in standings.methods.items():
        row = [method, *whole_dollars(standing.loss), _rr_cell(standings, method)]
        if standings.can_rank and standing.interval:
            row.append(interval(*standing.interval))
        rows.append(row)
    headers = ["Method", "Expected loss", "RR", "95% interval"][: len(rows[0])]
    nothing = ["(nothing closed)", *whole_dollars(standings.loss_nothing_closed), "", ""]
    return TextTable(title, headers, [*rows, nothing[: len(headers)]])


def waves_table(whole: EventEvaluation) -> TextTable:
    shown = (REALIZED, "water-filling", "pro-rata")
    rows = []
    for name, wave in whole.waves.items():
        standings = ranking_of(wave)
        scores = [_rr_cell(standings, method) for method in shown]
        rows.append([name, *whole_dollars(wave.target_notional, wave.removable_loss), *scores])
    return TextTable(
        "Wave by wave", ["Wave", "Closed", "Removable loss", *(f"RR of {method}" for method in shown)], rows
    )


def burden_table(evaluation: Evaluation) -> TextTable:
    rows = [
        [method, f"{score.accounts_touched:,}", percent(score.top10_share), *whole_dollars(score.largest_user_notional)]
        for method, score in evaluation.methods.items()
    ]
    return TextTable(
        "Every method's reach", ["Method", "Accounts hit", "Top ten users bear", "Most from one user"], rows
    )


def fairness_table(evaluation: Evaluation) -> TextTable:
    standings = ranking_of(evaluation)
    rows = [
        [method, _rr_cell(standings, method), ratio(score.unevenness), ratio(score.burden_gini)]
        for method, score in sorted(evaluation.methods.items(), key=lambda entry: entry[1].unevenness or 0.0)
    ]
    return TextTable("The most even first", ["Method", "RR", "Unevenness", "Burden Gini"], rows)


def _least_loss_first(cascade: Cascade) -> list[tuple[str, Carried]]:
    return sorted(cascade.methods.items(), key=lambda entry: entry[1].loss)


def cascade_table(cascade: Cascade) -> TextTable:
    rows = [
        [
            method,
            *whole_dollars(carried.loss),
            IMMATERIAL if cascade_is_immaterial(cascade) else ratio(carried.rr),
            f"{carried.users_touched:,}",
            *whole_dollars(carried.unmet_notional, carried.peak_outside_notional),
        ]
        for method, carried in _least_loss_first(cascade)
    ]
    rows.append(["(nothing closed)", *whole_dollars(cascade.nothing_closed.loss), "", "", "", ""])
    headers = ["Method", "Expected loss", "RR", "Users hit", "Could not be closed", "Outside party's peak"]
    return TextTable(f"The cascade: each method carried through to {cascade.last_wave}", headers, rows)


def hindsight_table(cascade: Cascade, horizon: str, in_words: str) -> TextTable:
    rows = []
    for method, carried in [*_least_loss_first(cascade), ("(nothing closed)", cascade.nothing_closed)]:
        figures = carried.hindsight[horizon]
        rows.append([method, *whole_dollars(figures.shortfall, figures.peak_shortfall, figures.markout)])
    return TextTable(f"In hindsight, {in_words} later", ["Method", "Shortfall", "Peak shortfall", "Markout"], rows)


def config_table(config: Mapping[str, Any]) -> TextTable:
    settings = [
        [section, ", ".join(f"{key} = {value}" for key, value in values.items())]
        for section, values in config.items()
        if isinstance(values, dict)
    ]
    return TextTable(f"Config: {config['name']}", ["Section", "Settings"], settings, (0, 1))


def input_tables(manifest: Mapping[str, Any]) -> list[TextTable]:
    tables = [
        [name, entry["source"], f"{entry['rows']:,}", entry["sha256"][:12]]
        for name, entry in manifest["tables"].items()
    ]
    largest = sorted(manifest["files"], key=lambda file: -file["bytes"])[:MOST_FILES]
    files = [[file["name"], f"{file['bytes']:,}", file["sha256"][:12]] for file in largest]
    title = "Files read"
    if len(files) < len(manifest["files"]):
        title += f": the largest {len(files)} of {len(manifest['files']):,}"
    return [
        TextTable("Input tables", ["Table", "Source", "Rows", "SHA-256"], tables, (0, 1)),
        TextTable(title, ["File", "Bytes", "SHA-256"], files),
    ]
