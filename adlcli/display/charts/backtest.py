"""The chart of a backtest: a row per price model, with its predictions over time and what each method removed."""

import math

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from adlcli.display.charts.canvas import PALETTE, dollar_ticks, label, labels, styled
from adlcli.display.views.backtest import methods_to_show, removed_interval_name
from adlcli.evaluation.backtest.results import NOTHING, Backtest, ModelRecord

BLUE, RED = PALETTE[:2]
DECADES_SHOWN = 4  # of loss, on the logarithmic part of its scale


@styled
def backtest_chart(backtest: Backtest) -> Figure:
    first = next(iter(backtest.models.values()))
    methods = methods_to_show(backtest, first)
    figure = Figure((11, max(2.3, 0.22 * (len(methods) + 1)) * len(backtest.models) + 1.2), layout="constrained")
    figure.suptitle("Predicted and realized loss", x=0.02, ha="left", fontsize=12, fontweight="bold")
    panels = figure.subplots(len(backtest.models), 2, sharex="col", sharey="col", squeeze=False, width_ratios=(2, 1))
    for (over_time, removed), (name, record) in zip(panels, backtest.models.items(), strict=True):
        _over_time(over_time, backtest, name)
        _removed(removed, record, methods)
    over_time, removed = panels[-1]
    dates = AutoDateLocator()
    over_time.xaxis.set(major_locator=dates, major_formatter=ConciseDateFormatter(dates))
    over_time.set_xlabel(f"Start of the {backtest.horizon_days:g}-day window")
    highest = backtest.table["var_99"].append(backtest.table["realized_loss"]).to_numpy().max()
    # The scale is linear below a power of ten, so that zero stands a whole step below the first tick.
    top = math.ceil(math.log10(max(highest, 1.0)))
    powers = [10**power for power in range(max(top - DECADES_SHOWN, 0), top + 1)]
    over_time.set_yscale("symlog", linthresh=powers[0])
    over_time.set_yticks([0, *powers])
    over_time.set_ylim(0, max(2 * highest, 1.0))
    over_time.yaxis.set_major_formatter(dollar_ticks())
    removed.set_xlabel(f"Mean loss removed, with {removed_interval_name(first, methods).lower()}")
    removed.set_ylim(max(len(methods), 1) - 0.5, -0.5)
    handles = [*over_time.get_legend_handles_labels()[0], *removed.get_legend_handles_labels()[0][:1]]
    figure.legend(handles=handles, loc="outside lower center", ncols=5)
    return figure


def _over_time(axes: Axes, backtest: Backtest, model: str) -> None:
    rows = backtest.table.filter(model=model, method=NOTHING)
    starts, realized = rows["start"].to_numpy(), rows["realized_loss"].to_numpy()
    after_fall = rows["after_fall"].to_numpy()
    axes.plot(starts, rows["var_99"], "--", color=BLUE, linewidth=1, label="Predicted 99% level")
    axes.plot(starts, rows["predicted_loss"], color=BLUE, label="Predicted mean")
    axes.plot(starts[~after_fall], realized[~after_fall], "o", color="black", ms=3.5, clip_on=False, label="Realized")
    axes.plot(starts[after_fall], realized[after_fall], "v", color=RED, clip_on=False, label="Realized, after a fall")
    axes.set(title=label(model), ylabel="Loss, nothing closed")


def _removed(axes: Axes, record: ModelRecord, names: list[str]) -> None:
    methods = {name: record.methods[name] for name in names}
    for row, method in enumerate(methods.values()):
        if method.removed_low is not None and method.removed_high is not None:
            axes.plot([method.removed_low, method.removed_high], [row, row], color="black", linewidth=1)
        axes.plot(method.removed, row, "o", color="black", ms=4)
        axes.plot(method.predicted_removed, row, "|", color=BLUE, ms=9, markeredgewidth=2, label="Predicted removal")
    axes.set_yticks(range(len(methods)), labels(methods), fontsize=8)
    axes.xaxis.set(major_locator=MaxNLocator(4), major_formatter=dollar_ticks())
