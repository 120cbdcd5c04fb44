"""A bar per method, under its name: it stays legible on a phone, however many methods there are."""

from collections.abc import Callable, Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from adlcli.display.charts.canvas import BACKGROUND_LINE, FAINT_INK, INK, colour_of, label, new_chart, short_dollars
from adlcli.display.method_ranking import NOTHING_CLOSED, MethodRanking
from adlcli.display.vocabulary import wording_of
from adlcli.policies.registry import REALIZED, RISK_OPTIMAL

_HIGHLIGHTED = (RISK_OPTIMAL, REALIZED)
_ROW_INCHES, _FRAME_INCHES = 0.37, 1.0
_LONGEST_NAME, _LONGEST_NAME_WITH_BRIEF = 30, 24  # These are the characters that fit on a row.
_BAR_HEIGHT = 0.3  # This is a share of a row's height.


def _name_bar(axes: Axes, row: int, method: str, value: str) -> None:
    place, above_bar = axes.get_yaxis_transform(), row - 0.22
    weight = "bold" if method in _HIGHLIGHTED else "normal"
    name = axes.text(0, above_bar, label(method, _LONGEST_NAME), transform=place, va="bottom", weight=weight)
    brief = wording_of(method).brief if len(method) <= _LONGEST_NAME_WITH_BRIEF else ""
    axes.annotate(
        brief, (1, 0), (6, 0), xycoords=name, textcoords="offset points", va="bottom", color=FAINT_INK, size=9.5
    )
    axes.text(1, above_bar, value, transform=place, ha="right", va="bottom", weight=weight)


def ranking_chart(
    title: str,
    x_label: str,
    values: Mapping[str, float],
    written: Callable[[float], str],
    intervals: Mapping[str, tuple[float, float]] | None = None,
) -> Figure:
    """Draw the bars in the order of `values`, from the top. `written` formats a value."""
    intervals = intervals or {}
    figure, axes = new_chart(title, x_label, "", _FRAME_INCHES + _ROW_INCHES * len(values))
    for row, (method, value) in enumerate(values.items()):
        axes.barh(row, value, _BAR_HEIGHT, color=colour_of(method) if method in _HIGHLIGHTED else BACKGROUND_LINE)
        if method in intervals:
            axes.plot(intervals[method], [row, row], color=INK, linewidth=1.2, solid_capstyle="butt")
        _name_bar(axes, row, method, written(value))
    ends = [0.0, *values.values(), *(end for interval in intervals.values() for end in interval)]
    axes.set(xlim=(min(ends), max(ends) if any(ends) else 1), ylim=(len(values) - 0.6, -0.8), yticks=[])
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: written(value).replace(".0%", "%")))
    axes.spines["left"].set_visible(False)
    axes.grid(visible=False)
    return figure


def less_is_better(ranking: MethodRanking) -> str:
    """Label an axis of losses."""
    return "Less is better" if ranking.on_fresh_scenarios else "In sample; less is better"


def loss_chart(title: str, ranking: MethodRanking) -> Figure:
    """Draw the dollars of expected loss that each method leaves, and last those of closing nothing."""
    losses = {method: each.loss for method, each in ranking.methods.items()}
    losses[NOTHING_CLOSED] = ranking.loss_nothing_closed
    return ranking_chart(title, less_is_better(ranking), losses, short_dollars)
