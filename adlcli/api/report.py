"""The command `report`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Unpack

from adlcli.api.instance import BookLike, Settings, open_instance, request_of
from adlcli.api.reconstruct import WaveNames
from adlcli.api.report_data import book_page, event_page
from adlcli.core import progress
from adlcli.core.errors import InputError
from adlcli.core.results import NOT_IN_JSON, Result
from adlcli.core.storage import write_file
from adlcli.counterfactual.result import Cascade
from adlcli.display.charts.canvas import image_bytes
from adlcli.display.method_ranking import MethodRanking
from adlcli.display.report.contents import Page
from adlcli.display.report.page import charts_of, render
from adlcli.evaluation.event import EventEvaluation
from adlcli.reconstruction.coverage import Coverage
from adlcli.reconstruction.self_check import Fact
from adlcli.workspace.event import Place, open_event
from adlcli.workspace.outputs import require_not_an_input

PAGE = "report.html"


@dataclass(frozen=True, eq=False)
class Report(Result):
    report: Path
    charts: tuple[Path, ...]
    finding: str
    simulated: bool
    date: str | None = None
    coverage: tuple[Coverage, ...] = ()
    evaluation: EventEvaluation | None = None  # of an event
    notes: tuple[str, ...] = ()
    cascade: Cascade | None = None  # of an event
    standings: MethodRanking | None = field(default=None, repr=False, metadata=NOT_IN_JSON)  # what the finding rests on
    self_check: tuple[Fact, ...] = ()  # of the whole real event of 2025-10-10


def require_chart_folder(charts: Place) -> None:
    if charts and Path(charts).expanduser().is_file():
        raise InputError(f"--charts {charts} is a file. Name a folder.")


def publish(page: Page, out: Path, charts: Place, inputs: Sequence[object]) -> Report:
    with progress.task("Drawing the report"):
        figures = charts_of(page)
        pictures = {Path(charts).expanduser() / f"{name}.png": figures[name] for name in figures} if charts else {}
        for path in (out, *pictures):
            require_not_an_input(path, inputs)
        write_file(out, render(page, figures).encode())
        for path, figure in pictures.items():
            write_file(path, image_bytes(figure, "png", page.lead.simulated))
    report = Report(
        report=out,
        charts=tuple(pictures),
        finding=str(page.finding),
        simulated=page.lead.simulated,
        notes=(*page.lead.notes, *page.notes),
        standings=page.standings,
    )
    if page.event is None:
        return report
    return replace(
        report,
        date=page.event.manifest["date"],
        coverage=tuple(page.event.coverages),
        evaluation=page.event.whole,
        notes=(*page.event.notes, *page.notes),
        cascade=page.event.cascade,
        self_check=page.event.self_check,
    )


def write_report(
    book: BookLike = None,
    *,
    wave: WaveNames = None,
    out: Place = None,
    charts: Place = None,
    **settings: Unpack[Settings],
) -> Report:
    """Write one self-contained page on a book, or on an event's waves. `charts` is a folder for its charts as PNG."""
    request = request_of(settings)
    path, inputs = Path(out).expanduser() if out else None, request.inputs(book)
    if path and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out}: the report is a web page. End its name in .html.")
    if path:
        require_not_an_input(path, inputs)
    require_chart_folder(charts)
    if book is None:
        with open_event(request.date, request.data_dir) as event:
            page = event_page(event, wave, request, store_cascade=False)  # what `adl cascade` stored is the user's
            return publish(page, path or event.folder / PAGE, charts, inputs)
    with open_instance(book, "both" if wave else None, request) as instance:
        page = book_page(instance)
    return publish(page, path or Path(PAGE), charts, inputs)
