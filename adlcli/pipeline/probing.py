"""The commands that show the paper's results on one book: sweep and theory."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from adlcli.evaluation.sweep import Sweep, sweep_book
from adlcli.evaluation.theory import Theory, theory_of
from adlcli.pipeline.outputs import output_path, require_not_an_input, write_table
from adlcli.pipeline.subject import BookLike, Settings, open_subject, request_of
from adlcli.pipeline.workspace import Place
from adlcli.storage import write_file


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
    from adlcli.report.canvas import image_bytes, image_format  # matplotlib is slow to import
    from adlcli.report.sweep_chart import sweep_chart

    request = request_of(settings)
    path = output_path(out, inputs=request.inputs(book))
    chart = Path(chart).expanduser() if chart else None
    kind = image_format(chart) if chart else None
    if chart:
        require_not_an_input(chart, request.inputs(book))
    with open_subject(book, wave, request) as subject:
        result = sweep_book(subject.book, methods, subject.model, request.options, steps, up_to)
    if chart and kind:
        write_file(chart, image_bytes(sweep_chart(result), kind, result.simulated))
    if path:
        totals = result.steps.drop("target_size", "target_notional")
        write_table(path, result.accounts.join(totals, ["method", "step"], maintain_order="left"), result.simulated)
    return replace(result, path=path, chart=chart)


def theory(book: BookLike = None, *, wave: str | None = None, **settings: Unpack[Settings]) -> Theory:
    """The closed forms of a one-coin book at the level `beta`, and the joint targets under one factor."""
    request = request_of(settings)
    with open_subject(book, wave, request) as subject:
        spectrum = request.options.spectrum
        highest_beta, _ = spectrum.levels[-1]
        return theory_of(subject.book, subject.model, None if spectrum.is_expectation else highest_beta)
