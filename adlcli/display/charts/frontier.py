"""Risk against fairness: the most even allocation for each level of risk, and where the methods lie."""

import itertools

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from adlcli.display.charts.canvas import INK, colour_of, dollar_ticks, label, legend_below, new_chart, styled
from adlcli.evaluation.frontier import Frontier, FrontierPoint
from adlcli.policies.registry import shown_methods

_MARKERS = "oDs^vP<X>p*hd"  # there are more methods than colours that can be told apart
_LEGEND_ROW_INCHES = 0.22


@styled
def frontier_chart(result: Frontier) -> Figure:
    def risk(point: FrontierPoint) -> float | None:
        return point.reference_loss if result.in_dollars else point.reference_rr

    methods = {name: result.methods[name] for name in shown_methods(result.methods)}
    legend_rows = len(methods) // 2 + 1
    figure, axes = new_chart(
        "Risk against fairness",
        "Unevenness (0: the same share from all)",
        "Expected loss, in-sample" if result.in_dollars else "Risk reduction, in-sample",
        3.4 + _LEGEND_ROW_INCHES * legend_rows,
    )
    axes.plot(
        [point.unevenness or 0.0 for point in result.points],
        [risk(point) or 0.0 for point in result.points],
        color=INK,
        linewidth=1.3,
        label="The frontier",
    )
    for (method, point), marker in zip(methods.items(), itertools.cycle(_MARKERS)):
        height = risk(point)
        if point.unevenness is None or height is None:
            continue
        # The markers are hollow, so that methods which make the same choice do not hide each other.
        axes.plot(
            point.unevenness,
            height,
            marker,
            label=label(method),
            color=colour_of(method),
            markerfacecolor="none",
            markeredgewidth=1.6,
            markersize=8,
        )
    axes.margins(0.07)
    axes.yaxis.set_major_formatter(dollar_ticks() if result.in_dollars else PercentFormatter(1))
    legend_below(figure, axes, 2)
    return figure
