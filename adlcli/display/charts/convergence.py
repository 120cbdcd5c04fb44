"""How ADMM approaches the optimum, iteration by iteration."""

import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter, PercentFormatter

from adlcli.display.charts.canvas import PALETTE, dollar_ticks, legend_below, new_figure, styled
from adlcli.policies.allocate import Solution

_RESIDUALS = {"primal_residual": "Primal: targets missed", "dual_residual": "Dual: still moving"}


@styled
def convergence_chart(solution: Solution) -> Figure | None:
    """None unless the solver left a trace, as ADMM does."""
    if not solution.trace:
        return None
    trace = pl.DataFrame(solution.trace, infer_schema_length=None).cast(pl.Float64)
    figure = new_figure("ADMM's convergence", 4.8)
    progress, residuals = figure.subplots(2, 1, sharex=True)
    if "rr" in trace.columns and not trace["rr"].has_nulls():
        progress.plot(trace["iteration"], trace["rr"], ".-", color=PALETTE[0], markersize=4)
        progress.set_ylabel("Risk reduction")
        progress.yaxis.set_major_formatter(PercentFormatter(1))
    else:
        progress.plot(trace["iteration"], trace["loss"], ".-", color=PALETTE[0], markersize=4)
        progress.set_ylabel("Expected loss")
        progress.yaxis.set_major_formatter(dollar_ticks())
    for (column, name), colour in zip(_RESIDUALS.items(), PALETTE[1:], strict=False):
        positive = trace.filter(pl.col(column) > 0)  # a log scale has no zero
        if positive.height:
            residuals.semilogy(positive["iteration"], positive[column], ".-", color=colour, label=name, markersize=4)
    residuals.set(xlabel=f"Iteration (status: {solution.status.replace('_', ' ')})", ylabel="Residual")
    residuals.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    residuals.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    residuals.yaxis.set_minor_formatter(NullFormatter())
    legend_below(figure, residuals, 2)
    return figure
