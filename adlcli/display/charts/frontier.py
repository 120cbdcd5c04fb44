"""Risk against fairness: the most even allocation for each risk reduction, and where the methods lie."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from adlcli.display.charts.canvas import INK, colour_of, label, legend_below, new_chart, styled

if TYPE_CHECKING:
    from adlcli.evaluation.frontier import Frontier

_MARKERS = "oDs^vP<X>p*hd"  # there are more methods than colours that can be told apart
_LEGEND_ROW_INCHES = 0.22


@styled
def frontier_chart(result: Frontier) -> Figure:
    legend_rows = len(result.methods) // 2 + 1
    figure, axes = new_chart(
        "Risk against fairness",
        "Unevenness (0: the same share from all)",
        "Risk reduction, in-sample",
        3.4 + _LEGEND_ROW_INCHES * legend_rows,
    )
    axes.plot(
        [point.unevenness or 0.0 for point in result.points],
        [point.reference_rr or 0.0 for point in result.points],
        color=INK,
        linewidth=1.3,
        label="The frontier",
    )
    for (method, point), marker in zip(result.methods.items(), itertools.cycle(_MARKERS)):
        if point.unevenness is None or point.reference_rr is None:
            continue
        # Hollow, so that methods which make the same choice do not hide each other.
        axes.plot(
            point.unevenness,
            point.reference_rr,
            marker,
            label=label(method),
            color=colour_of(method),
            markerfacecolor="none",
            markeredgewidth=1.6,
            markersize=8,
        )
    axes.margins(0.07)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure, axes, 2)
    return figure
