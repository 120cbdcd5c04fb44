"""The one way to check a chart's file name and to write the chart. Importing this does not load matplotlib."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from adlcli.core.errors import unknown_choice
from adlcli.core.storage import write_file
from adlcli.workspace.outputs import require_not_an_input

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg", ".pdf")


def chart_path(chart: str | Path | None, *, inputs: Iterable[object]) -> Path | None:
    """Check a chart's file name before the work, so that a wrong one costs nothing."""
    if not chart:
        return None
    path = Path(chart).expanduser()
    if path.suffix.lower() not in SUFFIXES:
        raise unknown_choice("image ending", path.suffix, SUFFIXES, str(path))
    require_not_an_input(path, inputs)
    return path


def write_chart(path: Path, figure: "Figure", *, simulated: bool) -> None:
    """Write the figure in the format that the name ends in, with its label if the data is simulated."""
    from adlcli.display.charts.canvas import image_bytes

    write_file(path, image_bytes(figure, path.suffix.lower().removeprefix("."), simulated))
