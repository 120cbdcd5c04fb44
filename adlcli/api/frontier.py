"""The command `frontier`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from adlcli.api.instance import BookLike, Instance, Settings, open_instance, request_of
from adlcli.core.storage import write_file
from adlcli.evaluation.frontier import POINTS, Frontier, require_points, trace_frontier
from adlcli.policies.allocate import Solution
from adlcli.workspace.event import Place
from adlcli.workspace.outputs import output_path, require_not_an_input, write_table


def frontier_of(instance: Instance, solutions: Mapping[str, Solution] | None = None, points: int = POINTS) -> Frontier:
    """Takes no lock and writes nothing."""
    result = trace_frontier(instance.book, instance.model, instance.request.options, points, solutions)
    return replace(result, wave=instance.folder.name if instance.folder else None)


def _chart_path(chart: Place, inputs: list[object]) -> Path | None:
    if chart is None:
        return None
    from adlcli.display.charts.canvas import image_format  # matplotlib is slow to import

    path = Path(chart).expanduser()
    image_format(path)
    require_not_an_input(path, inputs)
    return path


def _write_chart(path: Path, result: Frontier) -> None:
    from adlcli.display.charts.canvas import image_bytes, image_format
    from adlcli.display.charts.frontier import frontier_chart

    write_file(path, image_bytes(frontier_chart(result), image_format(path), result.simulated))


def frontier(
    book: BookLike = None,
    *,
    wave: str | None = None,
    points: int = POINTS,
    out: Place = None,
    chart: Place = None,
    **settings: Unpack[Settings],
) -> Frontier:
    """The most even allocation at each RR from pro rata's up to 1. `chart` is a .png, .svg or .pdf."""
    request = request_of(settings)
    require_points(points)
    path = output_path(out, inputs=request.inputs(book))
    chart_path = _chart_path(chart, request.inputs(book))
    with open_instance(book, wave, request) as instance:
        result = frontier_of(instance, points=points)
    if path:
        write_table(path, result.table, result.simulated)
    if chart_path:
        _write_chart(chart_path, result)
    return replace(result, path=path, chart=chart_path)
