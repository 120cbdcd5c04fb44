"""The look that all charts share, and turning one into an image."""

import io
import textwrap
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from adlcli.core.text import printable
from adlcli.display.charts.fonts import drawable, installed_families

Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn")
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#999933")
BLUE, RED, GREEN, PINK, ORANGE, SKY, GREY, OLIVE = PALETTE
# Methods of one family share a colour, as there are more methods than colours.
_METHOD_COLOURS = {
    "risk-optimal": BLUE,
    "min-variance": BLUE,
    "fair-optimal": SKY,
    "realized": RED,
    "water-filling": GREEN,
    "joint-water-filling": GREEN,
    "isolated-water-filling": GREEN,
    "pro-rata": ORANGE,
    "theta": OLIVE,
}
INK, FAINT_INK, BACKGROUND_LINE = "#1d2329", "#5b6670", "#b4bcc4"
WIDTH = 4.4  # inches: across a phone's screen, 10-point text is then 11 pixels high
_TITLE_CHARACTERS = 32  # leaves the corner to the label of simulated data
_LABEL_CHARACTERS = 44
_STYLE: Any = {
    "font.family": list(installed_families()),
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": BACKGROUND_LINE,
    "axes.labelcolor": FAINT_INK,
    "xtick.color": BACKGROUND_LINE,
    "ytick.color": BACKGROUND_LINE,
    "xtick.labelcolor": FAINT_INK,
    "ytick.labelcolor": FAINT_INK,
    "text.color": INK,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e9ecef",
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.5,
    "legend.handletextpad": 0.5,
    "text.parse_math": False,  # a name with dollar signs is a name
    "text.usetex": False,
    "svg.hashsalt": "adl",
    "timezone": "UTC",
}


def styled(draw: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
    """Apply the style for one call, leaving a notebook's own settings alone."""

    @wraps(draw)
    def with_style(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Drawn:
        with matplotlib.rc_context(_STYLE):
            return draw(*arguments, **keywords)

    return with_style


def new_figure(title: str, height: float) -> Figure:
    figure = Figure((WIDTH, height), layout="constrained")
    figure.suptitle(textwrap.fill(title, _TITLE_CHARACTERS), x=0.01, ha="left", fontsize=11, fontweight="bold")
    return figure


def new_chart(title: str, x_label: str, y_label: str, height: float = 3.7) -> tuple[Figure, Axes]:
    figure = new_figure(title, height)
    axes = figure.subplots()
    axes.set(xlabel=textwrap.fill(x_label, _LABEL_CHARACTERS), ylabel=y_label)
    return figure, axes


def legend_below(figure: Figure, axes: Axes, columns: int = 3) -> None:
    if axes.get_legend_handles_labels()[0]:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)


def colour_of(method: str) -> str:
    return PINK if method.startswith("queue-") else _METHOD_COLOURS.get(method, GREY)


def label(name: str, most: int = 24) -> str:
    """Make a user's text short enough for a chart. Legends skip a label that starts with an underscore."""
    name = drawable(printable(name))
    name = name if len(name) <= most else f"{name[: most // 2]}…{name[-(most // 4) :]}"
    return f" {name}" if name.startswith("_") else name


def labels(names: Iterable[str]) -> list[str]:
    return [label(name) for name in names]


def short_dollars(amount: float, _: object = None) -> str:
    sign = "-" if amount < 0 else ""
    for unit, size in (("B", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(amount) >= size:
            return f"{sign}${abs(amount) / size:.4g}{unit}"
    return f"{sign}${abs(amount):.4g}"


def dollar_ticks() -> FuncFormatter:
    return FuncFormatter(short_dollars)


@styled
def image_bytes(figure: Figure, kind: str, simulated: bool) -> bytes:
    mark = figure.text(
        0.99, 0.985, "SIMULATED" if simulated else "", ha="right", va="top", color="#b00020", weight="bold", size=9.5
    )
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=150, metadata={"Date": None} if kind == "svg" else None)
    mark.remove()
    return content.getvalue()
