"""The command `report`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

from adlcli.api.instance import BookLike, Settings, open_instance, request_of, require_book_or_wave
from adlcli.api.report_data import book_page, event_page
from adlcli.core import progress
from adlcli.core.errors import InputError
from adlcli.core.storage import write_file
from adlcli.display.charts.files import write_chart
from adlcli.display.report.contents import Page
from adlcli.display.report.page import charts_of, render
from adlcli.display.report.result import Report, report_on
from adlcli.workspace.event import Place, open_event
from adlcli.workspace.outputs import require_not_an_input
from adlcli.workspace.waves import WaveNames

PAGE = "report.html"


def write_report(
    book: BookLike = None,
    *,
    wave: WaveNames = None,
    out: Place = None,
    charts: Place = None,
    **settings: Unpack[Settings],
) -> Report:
    """Write one self-contained web page on a book, or on the stored event.

    Args:
        book: A `Book`, the path of one, or `example:NAME`. Without it, the page is on the stored event.
        wave: The event's waves to score: one name, several, or "all". By default, the first three.
        out: The page's file, ending in .html. By default it is report.html, in the event's folder or, for a book, here.
        charts: A folder in which to save each chart as a PNG file too.
        **settings: The shared settings, such as `date` and `config`.

    Returns:
        The page's path, its finding, and for an event the scores behind it.

    Example:
        >>> import adlcli
        >>> report = adlcli.write_report("example:four-shorts", out="four-shorts.html")
        >>> report.report.name, report.status
        ('four-shorts.html', 'optimal')
    """
    request = request_of(settings)
    path, inputs = Path(out).expanduser() if out else None, request.inputs(book)
    if path and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out}: the report is a web page. End its name in .html.")
    if path:
        require_not_an_input(path, inputs)
    require_chart_folder(charts)
    if book is None:
        with open_event(request.date, request.data_dir) as event:
            # What `adl cascade` stored is the user's, so the page's own cascade does not replace it.
            page = event_page(event, wave, request, store_cascade=False)
            return publish(page, path or event.folder / PAGE, charts, inputs)
    require_book_or_wave(book, wave)
    with open_instance(book, None, request) as instance:
        page = book_page(instance)
    return publish(page, path or Path(PAGE), charts, inputs)


def require_chart_folder(charts: Place) -> None:
    """Check the folder before the work, so that a wrong one costs nothing."""
    if not charts:
        return
    folder = Path(charts).expanduser()
    if folder.is_file():
        raise InputError(f"--charts {charts} is a file. Name a folder.")
    require_not_an_input(folder / "*.png", inputs=())


def publish(page: Page, out: Path, charts: Place, inputs: Sequence[object]) -> Report:
    """Draw the page, and write it and its charts once every name has been checked."""
    with progress.task("Drawing the report"):
        figures = charts_of(page)
        pictures = {Path(charts).expanduser() / f"{name}.png": figures[name] for name in figures} if charts else {}
        for path in (out, *pictures):
            require_not_an_input(path, inputs)
        write_file(out, render(page, figures).encode())
        for path, figure in pictures.items():
            write_chart(path, figure, simulated=page.lead.simulated)
    return report_on(page, out, tuple(pictures))
