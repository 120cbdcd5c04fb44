"""The command `solve`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import adlcli
from adlcli.cli.app import command
from adlcli.cli.options import STANDARD_OUTPUT, Book, Method, Wave
from adlcli.core.errors import InputError

_OUT_HELP = "Write the allocation to this .csv or .parquet file, or give - for CSV on standard output."
_CHART_HELP = "With --solver admm: draw its convergence in this .png, .svg or .pdf file."


def _chart_path(chart: Path | None, book: str | None, method: str, settings: Any) -> Path | None:
    from adlcli.api.instance import request_of
    from adlcli.display.charts.files import chart_path

    if chart and (method != "risk-optimal" or settings["solver"] != "admm"):
        raise InputError("--chart draws ADMM's convergence. Use it with --method risk-optimal and --solver admm.")
    return chart_path(chart, inputs=request_of(settings).inputs(book))


def _charted(solution: "adlcli.Solution", chart: Path) -> "adlcli.Solution":
    from adlcli.display.charts.convergence import convergence_chart
    from adlcli.display.charts.files import write_chart

    figure = convergence_chart(solution)
    if figure is None:
        return replace(solution, notes=(*solution.notes, f"ADMM made no iteration, so {chart} was not written."))
    write_chart(chart, figure, simulated=solution.simulated)
    return replace(solution, notes=(*solution.notes, f"Drew ADMM's convergence in {chart}."))


@command("--book example:four-shorts --method water-filling", solves=True)
def solve(
    wave: Wave = None,
    book: Book = None,
    method: Method = "risk-optimal",
    out: Annotated[Path | None, Option(metavar="FILE", help=_OUT_HELP)] = None,
    chart: Annotated[Path | None, Option(metavar="FILE", help=_CHART_HELP)] = None,
    **shared: Any,
) -> Any:
    """Choose who is deleveraged, by one method."""
    from adlcli.cli.presenting import AsCsv
    from adlcli.jit.kernels import single_run

    chart = _chart_path(chart, book, method, shared)
    piped = out == STANDARD_OUTPUT
    with single_run():  # other commands solve a book many times, which repays compiling however small it is
        solution = adlcli.solve(book, method, wave=wave, out=None if piped else out, **shared)
    if chart:
        solution = _charted(solution, chart)
    return AsCsv(solution, solution.allocation) if piped else solution
