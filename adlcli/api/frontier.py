"""The command `frontier`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

from adlcli.api.instance import BookLike, Instance, Settings, open_instance, request_of
from adlcli.display.charts.files import chart_path, write_chart
from adlcli.evaluation.frontier import POINTS, Frontier, require_points, trace_frontier
from adlcli.policies.allocate import Solution
from adlcli.workspace.event import Place
from adlcli.workspace.outputs import output_path, write_table


def frontier_of(instance: Instance, solutions: Mapping[str, Solution] | None = None, points: int = POINTS) -> Frontier:
    """Trace the frontier of an open instance. This takes no lock and writes nothing."""
    result = trace_frontier(instance.book, instance.model, instance.request.options, points, solutions)
    return replace(result, wave=instance.folder.name if instance.folder else None)


def frontier(
    book: BookLike = None,
    *,
    wave: str | None = None,
    points: int = POINTS,
    out: Place = None,
    chart: Place = None,
    **settings: Unpack[Settings],
) -> Frontier:
    """Find the most even allocation at each level of risk, from pro rata's to the optimum's.

    Args:
        book: A `Book`, the path of one, or "example:NAME". Give this or `wave`.
        wave: A wave of the event, such as "tau1".
        points: The number of evenly spaced levels, ends included. The levels 0.9, 0.95, 0.99 and `min_rr` are added.
        out: A .csv or .parquet file for the table.
        chart: A .png, .svg or .pdf file for the chart.
        **settings: The shared settings.

    Returns:
        The points, and every method on the same axes: RR, expected loss in dollars, and the figures of fairness.

    Example:
        >>> import adlcli
        >>> frontier = adlcli.frontier("example:four-shorts")
        >>> round(frontier.points[0].burden_gini, 2), round(frontier.points[-1].burden_gini, 2)
        (0.0, 0.45)
    """
    request = request_of(settings)
    require_points(points)
    path = output_path(out, inputs=request.inputs(book))
    chart = chart_path(chart, inputs=request.inputs(book))
    with open_instance(book, wave, request) as instance:
        result = frontier_of(instance, points=points)
    if path:
        write_table(path, result.table, result.simulated)
    if chart:
        from adlcli.display.charts.frontier import frontier_chart  # matplotlib is slow to import

        write_chart(chart, frontier_chart(result), simulated=result.simulated)
    return replace(result, path=path, chart=chart)
