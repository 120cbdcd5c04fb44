"""The command `sweep`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from adlcli.api.instance import BookLike, Settings, open_instance, request_of
from adlcli.core.storage import write_file
from adlcli.evaluation.sweep import Sweep, sweep_book
from adlcli.workspace.event import Place
from adlcli.workspace.outputs import output_path, require_not_an_input, write_table


def sweep(
    book: BookLike = None,
    *,
    wave: str | None = None,
    methods: Sequence[str] | None = None,
    steps: int = 20,
    up_to: float | None = None,
    out: Place = None,
    chart: Place = None,
    **settings: Unpack[Settings],
) -> Sweep:
    """Grow the target from zero to `up_to` times itself, or as far as it can go. `chart` is a .png, .svg or .pdf."""
    from adlcli.display.charts.canvas import (
        image_bytes,  # matplotlib is slow to import
        image_format,  # matplotlib is slow to import
    )
    from adlcli.display.charts.sweep import sweep_chart

    request = request_of(settings)
    path = output_path(out, inputs=request.inputs(book))
    chart = Path(chart).expanduser() if chart else None
    kind = image_format(chart) if chart else None
    if chart:
        require_not_an_input(chart, request.inputs(book))
    with open_instance(book, wave, request) as instance:
        result = sweep_book(instance.book, methods, instance.model, request.options, steps, up_to)
    if chart and kind:
        write_file(chart, image_bytes(sweep_chart(result), kind, result.simulated))
    if path:
        totals = result.steps.drop("target_size", "target_notional")
        write_table(path, result.accounts.join(totals, ["method", "step"], maintain_order="left"), result.simulated)
    return replace(result, path=path, chart=chart)
