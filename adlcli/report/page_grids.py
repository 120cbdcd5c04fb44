"""The tables that only the report has."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from adlcli.report.findings import cascade_is_immaterial
from adlcli.report.grids import Grid, interval, percent, ratio, whole_dollars
from adlcli.report.score_grids import IMMATERIAL
from adlcli.report.standings import REALIZED, Standings, standings_of

if TYPE_CHECKING:
    from adlcli.counterfactual.result import Carried, Cascade
    from adlcli.evaluation.event import EventEvaluation
    from adlcli.evaluation.scores import Evaluation

MOST_FILES = 40


def _rr_cell(standings: Standings, method: str) -> str:
    if method not in standings.methods:
        return "-"
    return IMMATERIAL if standings.immaterial else ratio(standings.methods[method].rr)


def standings_grid(standings: Standings, title: str) -> Grid:
    rows = []
    for method, standing in standings.methods.items():
        row = [method, *whole_dollars(standing.loss), _rr_cell(standings, method)]
        if standings.can_rank and standing.interval:
            row.append(interval(*standing.interval))
        rows.append(row)
    headers = ["Method", "Expected loss", "RR", "95% interval"][: len(rows[0])]
    nothing = ["(nothing closed)", *whole_dollars(standings.loss_nothing_closed), "", ""]
    return Grid(title, headers, [*rows, nothing[: len(headers)]])


def waves_grid(whole: EventEvaluation) -> Grid:
    shown = (REALIZED, "water-filling", "pro-rata")
    rows = []
    for name, wave in whole.waves.items():
        standings = standings_of(wave)
        scores = [_rr_cell(standings, method) for method in shown]
        rows.append([name, *whole_dollars(wave.target_notional, wave.removable_loss), *scores])
    return Grid("Wave by wave", ["Wave", "Closed", "Removable loss", *(f"RR of {method}" for method in shown)], rows)


def burden_grid(evaluation: Evaluation) -> Grid:
    rows = [
        [method, f"{score.accounts_touched:,}", percent(score.top10_share), *whole_dollars(score.largest_user_notional)]
        for method, score in evaluation.methods.items()
    ]
    return Grid("Every method's reach", ["Method", "Accounts hit", "Top ten users bear", "Most from one user"], rows)


def fairness_grid(evaluation: Evaluation) -> Grid:
    standings = standings_of(evaluation)
    rows = [
        [method, _rr_cell(standings, method), ratio(score.unevenness), ratio(score.burden_gini)]
        for method, score in sorted(evaluation.methods.items(), key=lambda entry: entry[1].unevenness or 0.0)
    ]
    return Grid("The most even first", ["Method", "RR", "Unevenness", "Burden Gini"], rows)


def _least_loss_first(cascade: Cascade) -> list[tuple[str, Carried]]:
    return sorted(cascade.methods.items(), key=lambda entry: entry[1].loss)


def cascade_grid(cascade: Cascade) -> Grid:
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
    return Grid(f"The cascade: each method carried through to {cascade.last_wave}", headers, rows)


def hindsight_grid(cascade: Cascade, horizon: str, in_words: str) -> Grid:
    rows = []
    for method, carried in [*_least_loss_first(cascade), ("(nothing closed)", cascade.nothing_closed)]:
        figures = carried.hindsight[horizon]
        rows.append([method, *whole_dollars(figures.shortfall, figures.peak_shortfall, figures.markout)])
    return Grid(f"In hindsight, {in_words} later", ["Method", "Shortfall", "Peak shortfall", "Markout"], rows)


def config_grid(config: Mapping[str, Any]) -> Grid:
    settings = [
        [section, ", ".join(f"{key} = {value}" for key, value in values.items())]
        for section, values in config.items()
        if isinstance(values, dict)
    ]
    return Grid(f"Config: {config['name']}", ["Section", "Settings"], settings, (0, 1))


def input_grids(manifest: Mapping[str, Any]) -> list[Grid]:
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
        Grid("Input tables", ["Table", "Source", "Rows", "SHA-256"], tables, (0, 1)),
        Grid(title, ["File", "Bytes", "SHA-256"], files),
    ]
