"""The command `sweep`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

from adlcli.api.instance import BookLike, Settings, open_instance, request_of
from adlcli.display.charts.files import chart_path, write_chart
from adlcli.evaluation.sweep import Sweep, sweep_book
from adlcli.policies.registry import chosen_methods
from adlcli.workspace.event import Place
from adlcli.workspace.outputs import output_path, write_table


def sweep(
    book: BookLike = None,
    *,
    wave: str | None = None,
    methods: str | Sequence[str] | None = None,
    steps: int = 20,
    up_to: float | None = None,
    out: Place = None,
    chart: Place = None,
    **settings: Unpack[Settings],
) -> Sweep:
    """Grow the target from zero, and follow each method's closes, leverage and risk.

    Args:
        book: A `Book`, the path of one, or "example:NAME". Give this or `wave`.
        wave: A wave of the event, such as "tau1".
        methods: The default is risk-optimal and water-filling, or isolated-water-filling without a price model.
        steps: The number of equal steps.
        up_to: The last target, as a multiple of the book's. The default is the largest that can be met.
        out: A .csv or .parquet file for the table.
        chart: A .png, .svg or .pdf file for the chart.
        **settings: The shared settings.

    Returns:
        A row for each method and step, with the loss and CVaR in dollars, and the same for the largest accounts.

    Example:
        >>> import adlcli
        >>> sweep = adlcli.sweep("example:four-shorts", methods="pro-rata", steps=2, up_to=2)
        >>> sweep.steps["target_size"].to_list()
        [0.0, -5.0, -10.0]
    """
    request = request_of(settings)
    asked_for = chosen_methods(methods, default=())
    path = output_path(out, inputs=request.inputs(book))
    chart = chart_path(chart, inputs=request.inputs(book))
    with open_instance(book, wave, request) as instance:
        result = sweep_book(instance.book, asked_for, instance.model, request.options, steps=steps, up_to=up_to)
    if chart:
        from adlcli.display.charts.sweep import sweep_chart  # matplotlib is slow to import

        write_chart(chart, sweep_chart(result), simulated=result.simulated)
    if path:
        totals = result.steps.drop("target_size", "target_notional")
        write_table(path, result.accounts.join(totals, ["method", "step"], maintain_order="left"), result.simulated)
    return replace(result, path=path, chart=chart)
