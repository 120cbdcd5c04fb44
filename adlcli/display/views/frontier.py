"""How a frontier reads."""

from adlcli.core.text import percent, ratio
from adlcli.display.text_table import TextTable, whole_dollars
from adlcli.display.views.parts import Parts
from adlcli.evaluation.frontier import Frontier, FrontierPoint
from adlcli.policies.registry import shown_methods


def _cells(result: Frontier, point: FrontierPoint) -> list[str]:
    if result.in_dollars:
        risk = whole_dollars(point.reference_loss, point.loss)
    else:
        risk = ["immaterial" if result.immaterial else ratio(rr) for rr in (point.reference_rr, point.rr)]
    evenness = [ratio(point.burden_gini), ratio(point.unevenness), percent(point.top10_share)]
    return [*risk, *evenness, *whole_dollars(point.largest_user_notional)]


def frontier(result: Frontier) -> Parts:
    risk = ["In-sample loss", "Loss"] if result.in_dollars else ["In-sample RR", "RR"]
    headers = [*risk, "Gini", "Unevenness", "Top 10 bear", "Largest user"]
    if result.baseline == "pro-rata":
        title, level = "The most even allocation that avoids each share of pro rata's extra loss", "Avoided"
    else:
        title, level = "The most even allocation at each risk reduction (RR)", "Least RR"
    yield TextTable(title, [level, *headers], [[ratio(each.min_rr), *_cells(result, each)] for each in result.points])
    rows = [[name, *_cells(result, result.methods[name])] for name in shown_methods(result.methods)]
    yield TextTable("The methods", ["Method", *headers], rows)
    written = [f"Wrote {path}" for path in (result.path, result.chart) if path]
    if written:
        yield from ("", *written)


VIEWS = {"Frontier": frontier}
