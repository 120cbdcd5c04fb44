"""Charts that compare the methods on one book."""

from typing import Any

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from adlcli.core.text import counted, percent
from adlcli.display.charts.bars import less_is_better, loss_chart, ranking_chart
from adlcli.display.charts.canvas import PALETTE, colour_of, labels, legend_below, new_chart, short_dollars, styled
from adlcli.display.method_ranking import WATER_FILLING, MethodRanking
from adlcli.evaluation.scores import Evaluation
from adlcli.policies.methods.queues import HYPERLIQUID
from adlcli.policies.registry import PRO_RATA, REALIZED, RISK_OPTIMAL

MOST_COINS = 15
_VISIBLE_SHARE = 0.002  # A bar shorter than this share of the longest is under a pixel.


def _compared(evaluation: Evaluation, table: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Pick four methods, since more lines cannot be told apart. The CSV files have every method."""
    exchange = REALIZED if REALIZED in evaluation.methods else HYPERLIQUID.name
    compared = {}
    for method in (RISK_OPTIMAL, WATER_FILLING, exchange, PRO_RATA):
        rows = table.filter(pl.col("method").cast(pl.String) == method)
        if rows.height:
            compared[method] = rows
    return compared


def _line(method: str) -> dict[str, Any]:
    """Water-filling often makes the best choice, so it is dashed to let that line show through."""
    dashes = (0, (2.5, 2.5)) if method == WATER_FILLING else "-"
    return {"color": colour_of(method), "label": method, "linestyle": dashes, "markersize": 4}


def _count_users(axes: Axes) -> None:
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


@styled
def risk_reduction(ranking: MethodRanking) -> Figure:
    """Draw each method's RR, or its loss in dollars where RR has no meaning."""
    if ranking.ranked_by == "loss":
        above = {method: ranking.loss_above_least(method) for method in ranking.methods}
        return ranking_chart("Expected loss above the least", less_is_better(ranking), above, short_dollars)
    if ranking.immaterial:
        return loss_chart("Expected loss that is left", ranking)
    return ranking_chart(
        "How much risk each removes",
        "Share of what the best choice removes" if ranking.on_fresh_scenarios else "Share of the best, in sample",
        {method: each.rr or 0.0 for method, each in ranking.methods.items()},
        percent,
        {method: each.interval for method, each in ranking.methods.items() if each.interval},
    )


@styled
def thresholds(evaluation: Evaluation) -> Figure:
    figure, axes = new_chart("How many users are hit", "Notional closed, more than", "Users")
    for method, rows in _compared(evaluation, evaluation.diagnostics.thresholds).items():
        axes.plot([*map(short_dollars, rows["above_usd"])], rows["users"], marker="o", **_line(method))
    _count_users(axes)
    legend_below(figure, axes, 2)
    return figure


@styled
def concentration(evaluation: Evaluation) -> Figure:
    """Each user is weighed by what pro rata takes from them, so the evenest method has the lowest curve."""
    figure, axes = new_chart(
        "How unevenly it falls", "Users, hardest hit first, by their even share", "Share that they bear"
    )
    for method, rows in _compared(evaluation, evaluation.diagnostics.evenness).items():
        axes.plot(rows["pro_rata_share"], rows["share_of_notional"], **_line(method))
    axes.set(xlim=(0, 1), ylim=(0, 1.04))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure, axes, 2)
    return figure


@styled
def hardest_hit(evaluation: Evaluation) -> Figure:
    """The curves cover every user who could be closed, so that each method is judged on the same people."""
    table = evaluation.diagnostics.shared_concentration
    everyone = max(table["users"].to_list(), default=0) if table.height else 0
    figure, axes = new_chart(
        "Who gives the most dollars",
        f"The top so many, of the same {counted(everyone, 'user')}",
        "Share of all that is closed",
    )
    for method, rows in _compared(evaluation, table).items() if everyone else ():
        axes.plot(rows["users"], rows["share_of_notional"], marker="o" if everyone < 10 else "", **_line(method))
    axes.set(xscale="log", xlim=(0.9, 1.1 * max(everyone, 2)), ylim=(0, 1.04))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5) if everyone < 40 else (1,)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure, axes, 2)
    return figure


@styled
def closed_fractions(evaluation: Evaluation) -> Figure:
    figure, axes = new_chart("How deep the closes go", "Share of their positions closed, if any is", "Users")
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
    _count_users(axes)
    legend_below(figure, axes, 2)
    return figure


@styled
def leverage_deciles(evaluation: Evaluation) -> Figure:
    figure, axes = new_chart(
        "Are the riskiest closed?", "Tenth by factor leverage (10: most short)", "Mean share closed"
    )
    for method, rows in _compared(evaluation, evaluation.diagnostics.leverage_deciles).items():
        axes.plot(rows["decile"], rows["mean_closed_fraction"], marker="o", **_line(method))
    axes.set(xticks=range(1, 11), ylim=(-0.02, 1.04))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure, axes, 2)
    return figure


@styled
def shadow_prices(evaluation: Evaluation) -> Figure | None:
    every = evaluation.shadow_prices or {}
    largest = max(map(abs, every.values()), default=0.0)
    visible = [coin for coin in every if abs(every[coin]) >= _VISIBLE_SHARE * largest]
    shown = sorted(sorted(visible, key=lambda coin: -abs(every[coin]))[:MOST_COINS], key=every.__getitem__)
    if not shown:
        return None
    title = "Shadow prices" + (f": top {len(shown)} of {len(every)}" if len(every) > len(shown) else "")
    figure, axes = new_chart(title, "Cents of loss per dollar closed", "", 1.2 + 0.2 * len(shown))
    axes.barh(range(len(shown)), [100 * every[coin] for coin in shown], color=PALETTE[0], tick_label=labels(shown))
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.grid(axis="y", visible=False)
    return figure
