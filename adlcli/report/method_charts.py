"""Charts that compare the methods on one book."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from adlcli.evaluation.scores import Evaluation
from adlcli.report.canvas import PALETTE, colour_of, labels, legend_below, new_chart, short_dollars, styled

MOST_COINS = 20


def _compared(evaluation: Evaluation, table: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Four lines can be told apart; the CSV files have every method."""
    wanted = [
        "risk-optimal",
        "water-filling",
        "realized" if "realized" in evaluation.methods else "queue-hyperliquid",
        "pro-rata",
    ]
    return {
        method: rows for method in wanted if (rows := table.filter(pl.col("method").cast(pl.String) == method)).height
    }


@styled
def risk_reduction(evaluation: Evaluation) -> Figure | None:
    fresh = evaluation.rr_reason is None
    if not fresh and evaluation.reference_rr_reason:
        return None
    values = {
        method: (score.rr if fresh else score.reference_rr) or 0.0 for method, score in evaluation.methods.items()
    }
    order = sorted(values, key=values.__getitem__)
    where = "Bars: RR on fresh scenarios. Dots: each seed." if fresh else "RR on the solver's own scenarios"
    figure, axes = new_chart("Share of the removable loss removed", where, "")
    axes.barh(
        range(len(order)),
        [values[method] for method in order],
        0.65,
        color=[*map(colour_of, order)],
        tick_label=labels(order),
    )
    for row, method in enumerate(order):
        seeds = [value for value in evaluation.methods[method].rr_by_set if value is not None and fresh]
        axes.plot(seeds, row + np.linspace(-0.22, 0.22, len(seeds)), ".", color="black", markersize=2.5)
        axes.annotate(
            f"{values[method]:.1%}",
            (max(values[method], 0, *seeds), row),
            (4, 0),
            textcoords="offset points",
            va="center",
        )
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.margins(x=0.18)
    axes.grid(axis="y", visible=False)
    return figure


@styled
def thresholds(evaluation: Evaluation) -> Figure:
    figure, axes = new_chart("Users above each amount closed", "Notional closed, more than", "Users")
    for method, rows in _compared(evaluation, evaluation.diagnostics.thresholds).items():
        axes.plot([*map(short_dollars, rows["above_usd"])], rows["users"], "o-", color=colour_of(method), label=method)
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    legend_below(figure, axes, 4)
    return figure


@styled
def concentration(evaluation: Evaluation) -> Figure:
    figure, axes = new_chart(
        "How concentrated the burden is", "Largest users, as a share of those touched", "Share of notional closed"
    )
    for method, rows in _compared(evaluation, evaluation.diagnostics.concentration).items():
        axes.plot(
            rows["top_share_of_users"],
            rows["share_of_notional"],
            "o-",
            color=colour_of(method),
            label=method,
            markersize=4,
        )
    axes.set(xscale="log", xlim=(8e-4, 1.2), ylim=(0, 1.04))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure, axes, 4)
    return figure


@styled
def closed_fractions(evaluation: Evaluation) -> Figure:
    figure, axes = new_chart("How much of its position a user loses", "Fraction closed, among users touched", "Users")
    compared = _compared(evaluation, evaluation.diagnostics.closed_fractions)
    for number, (method, rows) in enumerate(compared.items()):
        width = 0.09 / len(compared)
        axes.bar(
            rows["fraction_from"] + 0.005 + number * width,
            rows["users"],
            width,
            align="edge",
            color=colour_of(method),
            label=method,
        )
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    legend_below(figure, axes, 4)
    return figure


@styled
def leverage_deciles(evaluation: Evaluation) -> Figure:
    figure, axes = new_chart(
        "Who is closed, by factor leverage", "Decile of factor leverage (10: most net short)", "Mean fraction closed"
    )
    for method, rows in _compared(evaluation, evaluation.diagnostics.leverage_deciles).items():
        axes.plot(
            rows["decile"], rows["mean_closed_fraction"], "o-", color=colour_of(method), label=method, markersize=4
        )
    axes.set(xticks=range(1, 11), ylim=(-0.02, 1.04))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure, axes, 4)
    return figure


@styled
def shadow_prices(evaluation: Evaluation) -> Figure | None:
    every = evaluation.shadow_prices or {}
    shown = sorted(sorted(every, key=lambda coin: -abs(every[coin]))[:MOST_COINS], key=every.__getitem__)
    if not shown:
        return None
    title = "Shadow prices" + (f": largest {len(shown)} of {len(every)}" if len(every) > len(shown) else "")
    figure, axes = new_chart(
        title, "Cents of loss removed by one more dollar of target", "", max(3.7, 0.8 + 0.19 * len(shown))
    )
    axes.barh(range(len(shown)), [100 * every[coin] for coin in shown], color=PALETTE[0], tick_label=labels(shown))
    axes.grid(axis="y", visible=False)
    return figure
