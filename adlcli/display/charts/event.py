"""Charts of the event itself, and of the risk model at a wave."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, DateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from adlcli.display.charts.canvas import PALETTE, dollar_ticks, label, legend_below, new_chart, new_figure, styled
from adlcli.risk.calibration import Calibration, diagonal_plus_rank_one

SHOWN_COINS = 5
_MS_PER_DAY = 86_400_000  # matplotlib counts time in days since the epoch


def _clock_axis(axes: Axes) -> None:
    low, high = axes.get_xlim()
    days = high - low
    if days > 1:
        form = "%m-%d\n%H:%M"
    elif days > 5 * 60_000 / _MS_PER_DAY:
        form = "%H:%M"
    else:
        form = "%H:%M:%S"
    axes.xaxis.set_major_locator(AutoDateLocator(minticks=2, maxticks=5))
    axes.xaxis.set_major_formatter(DateFormatter(form))


@styled
def timeline(by_coin: pl.DataFrame, leading: list[str]) -> Figure:
    figure, axes = new_chart("Closed in each wave", "Time (UTC)", "")
    times = by_coin["time"].unique().sort().to_numpy()
    width, below = max(np.ptp(times), 60_000) / 110 / _MS_PER_DAY, np.zeros(len(times))
    groups = [(label(coin), [coin], colour) for coin, colour in zip(leading[:SHOWN_COINS], PALETTE, strict=False)]
    others = leading[SHOWN_COINS:]
    if others:
        groups.append((f"{len(others)} others", others, "#aaaaaa"))
    for name, coins, colour in groups:
        rows = by_coin.filter(pl.col("coin").is_in(coins))
        heights = np.bincount(np.searchsorted(times, rows["time"].to_numpy()), rows["notional"].to_numpy(), len(times))
        axes.bar(times / _MS_PER_DAY, heights, width, bottom=below, color=colour, label=name)
        below = below + heights
    axes.set(
        xlim=((times[0] - 30_000) / _MS_PER_DAY, (times[-1] + 30_000) / _MS_PER_DAY), ylim=(0, 1.05 * below.max() or 1)
    )
    axes.yaxis.set_major_formatter(dollar_ticks())
    _clock_axis(axes)
    legend_below(figure, axes)
    return figure


@styled
def cumulative(by_coin: pl.DataFrame) -> Figure:
    figure, axes = new_chart("Closed so far, wave after wave", "Time (UTC)", "")
    waves = by_coin.group_by("time").agg(pl.col("notional").sum()).sort("time")
    times, closed = waves["time"].to_numpy(), waves["notional"].cum_sum().to_numpy()
    margin = max(np.ptp(times) / 25, 30_000)
    days = np.concatenate([[times[0] - margin], times, [times[-1] + margin]]) / _MS_PER_DAY
    totals = np.concatenate([[0], closed, closed[-1:]])
    axes.step(days, totals, where="post", color=PALETTE[0])
    axes.fill_between(days, totals, step="post", color=PALETTE[0], alpha=0.12, linewidth=0)
    axes.set(xlim=(days[0], days[-1]), ylim=(0, 1.05 * closed[-1] or 1))
    axes.yaxis.set_major_formatter(dollar_ticks())
    _clock_axis(axes)
    return figure


@styled
def price_paths(prices: pl.DataFrame, by_coin: pl.DataFrame, leading: list[str]) -> Figure | None:
    if not prices.height:
        return None
    figure, axes = new_chart("Prices of the most closed coins", "Time (UTC)", "Change from the start")
    for coin, colour in zip(leading[:SHOWN_COINS], PALETTE, strict=False):
        rows = prices.filter(coin=coin)
        if rows.height:
            change = rows["price"] / rows["price"][0] - 1
            axes.plot(
                rows["time"] / _MS_PER_DAY, change, ".-" if rows.height < 20 else "-", color=colour, label=label(coin)
            )
    times = by_coin["time"].sort()
    axes.axvspan(
        times[0] / _MS_PER_DAY, (times[-1] + 5000) / _MS_PER_DAY, color="#000000", alpha=0.08, label="ADL waves"
    )
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _clock_axis(axes)
    legend_below(figure, axes)
    return figure


@styled
def volatility(calibration: Calibration, leading: list[str]) -> Figure | None:
    paths = dict(zip(calibration.coins, calibration.volatility_path.T, strict=True))
    shown = [
        (coin, colour)
        for coin, colour in zip(leading[:SHOWN_COINS], PALETTE, strict=False)
        if np.isfinite(paths.get(coin, np.nan)).any()
    ]
    if not shown:
        return None
    figure, axes = new_chart("Volatility before the wave", "Days before the wave", "Annualised")
    for coin, colour in shown:
        hours = np.flatnonzero(np.isfinite(paths[coin]))
        axes.plot(
            (hours + 1 - len(paths[coin])) / 24, paths[coin][hours], color=colour, label=label(coin), linewidth=1.1
        )
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure, axes)
    return figure


@styled
def covariance_fit(calibration: Calibration) -> Figure | None:
    measured = calibration.residual_covariance
    if len(measured) < 2:
        return None
    figure = new_figure(f"How {len(measured)} coins move together", 3.5)
    order, panels = np.argsort(-measured.sum(axis=0)), figure.subplots(1, 2)
    low, high = min(measured.min(), 0), np.quantile(measured.diagonal(), 0.75)  # one wild coin would wash out the rest
    titles = ("Measured", f"One factor ({calibration.rank_one_error:.1%} off)")
    for axes, title, matrix in zip(panels, titles, (measured, diagonal_plus_rank_one(measured)[0]), strict=True):
        image = axes.imshow(matrix[np.ix_(order, order)], vmin=low, vmax=high, interpolation="nearest")
        axes.set_title(title, fontsize=10, fontweight="normal")
        axes.set(xticks=[], yticks=[])
    label = "Covariance of standardised hourly returns"
    figure.colorbar(image, ax=panels, location="bottom", shrink=0.8, extend="max", label=label)
    return figure
