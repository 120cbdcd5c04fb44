"""The chart of a sweep: a column per method, with what each account gives up, its leverage, and the risk left."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from adlcli.display.charts.canvas import PALETTE, dollar_ticks, label, styled
from adlcli.evaluation.sweep import Sweep


@styled
def sweep_chart(sweep: Sweep) -> Figure:
    methods = sweep.steps["method"].unique(maintain_order=True).to_list()
    by_factor = sweep.risk_from == "scenarios"
    panels = {"closed_notional": "Notional closed", "leverage": "Gross leverage"}
    if by_factor:
        panels["factor_leverage"] = "Factor leverage"
    height = len(panels) + 1 if sweep.risk_from else len(panels)
    figure = Figure((max(4.4 * len(methods), 6), 2.3 * height + 0.9), layout="constrained")
    grid = figure.subplots(height, len(methods), sharex=True, sharey="row", squeeze=False)
    figure.suptitle("As the target grows", x=0.02, ha="left", fontsize=12, fontweight="bold")
    along = "target_notional" if sweep.steps["target_size"].has_nulls() else "target_size"
    for column, method in zip(grid.T, methods, strict=True):
        column[0].set_title(label(method))
        accounts = sweep.accounts.filter(method=method).partition_by("account")
        for axes, quantity in zip(column, panels, strict=False):
            for rows, colour in zip(accounts, PALETTE, strict=False):
                axes.plot(rows[along].abs(), rows[quantity], color=colour, label=label(rows["account"][0]))
        column[0].yaxis.set_major_formatter(dollar_ticks())
        if sweep.risk_from:
            steps = sweep.steps.filter(method=method)
            column[-1].plot(steps[along].abs(), steps["cvar"], "--", color="black", label=f"CVaR at {sweep.beta:g}")
            column[-1].plot(steps[along].abs(), steps["loss"], color="black", label="Expected loss")
            column[-1].yaxis.set_major_formatter(dollar_ticks())
            column[-1].legend()
        _mark_cutoff(column, sweep)
        column[-1].set_xlabel("Size to close" if along == "target_size" else "Notional to close")
        if along == "target_notional":
            column[-1].xaxis.set_major_formatter(dollar_ticks())
    for axes, title in zip(grid[:, 0], [*panels.values(), f"Risk, by {sweep.risk_from}"], strict=False):
        axes.set_ylabel(title)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=min(4, 2 * len(methods) + 1),
        title="Account",
    )
    return figure


def _mark_cutoff(column: Sequence[Axes], sweep: Sweep) -> None:
    """The leverage above which an account is bankrupt throughout CVaR's tail, and the size that brings all to it."""
    if sweep.cutoff_leverage is None or sweep.cutoff_size is None:
        return
    closed_axes, leverage_axes, *_ = column
    line: dict[str, Any] = {"color": "#555555", "linestyle": ":", "linewidth": 1.2}
    text: dict[str, Any] = {"textcoords": "offset points", "fontsize": 9, "color": "#333333"}
    leverage_axes.axhline(sweep.cutoff_leverage, **line)
    leverage_axes.annotate(
        f"CVaR cutoff {sweep.cutoff_leverage:.2f}",
        xy=(1, sweep.cutoff_leverage),
        xycoords=("axes fraction", "data"),
        xytext=(-3, 3),
        ha="right",
        **text,
    )
    for axes in column:
        axes.axvline(sweep.cutoff_size, **line)
    closed_axes.annotate(
        f"Cutoff at {sweep.cutoff_size:,.4g}",
        xy=(sweep.cutoff_size, 1),
        xycoords=("data", "axes fraction"),
        xytext=(3, -3),
        va="top",
        **text,
    )
