"""The commands `report` and `replay`: every stage in turn, and the page."""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

from adlcli import progress
from adlcli.counterfactual.result import Cascade
from adlcli.errors import InputError
from adlcli.evaluation.event import EventEvaluation
from adlcli.formats.importer import files_under
from adlcli.pipeline.fetching import fetch, import_folder
from adlcli.pipeline.gathering import book_page, event_page
from adlcli.pipeline.outputs import require_not_an_input
from adlcli.pipeline.reconstructing import WaveNames, choose_waves, ensure_books
from adlcli.pipeline.simulating import simulate
from adlcli.pipeline.subject import BookLike, Settings, open_subject, request_of
from adlcli.pipeline.workspace import DEMO, MANIFEST, Place, data_folder, last_fetched, open_event
from adlcli.reconstruction.coverage import Coverage
from adlcli.reconstruction.self_check import Fact
from adlcli.report.canvas import image_bytes
from adlcli.report.contents import Page
from adlcli.report.page import charts_of, render
from adlcli.report.standings import Standings
from adlcli.results import NOT_IN_JSON, Result
from adlcli.sources.published import DATE
from adlcli.storage import scratch_folder, write_file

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
    standings: Standings | None = field(default=None, repr=False, metadata=NOT_IN_JSON)  # what the finding rests on
    self_check: tuple[Fact, ...] = ()  # of the whole real event of 2025-10-10


def _require_chart_folder(charts: Place) -> None:
    if charts and Path(charts).expanduser().is_file():
        raise InputError(f"--charts {charts} is a file. Name a folder.")


def _publish(page: Page, out: Path, charts: Place, inputs: Sequence[object]) -> Report:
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
    _require_chart_folder(charts)
    if book is None:
        with open_event(request.date, request.data_dir) as event:
            page = event_page(event, wave, request, store_cascade=False)  # what `adl cascade` stored is the user's
            return _publish(page, path or event.folder / PAGE, charts, inputs)
    with open_subject(book, "both" if wave else None, request) as subject:
        page = book_page(subject)
    return _publish(page, path or Path(PAGE), charts, inputs)


@contextmanager
def _compiling_meanwhile() -> Iterator[None]:
    """A first run compiles the solver on another core while the event is fetched. It only fills the cache."""
    command = [sys.executable, "-P", "-c", "from adlcli.policies.optimal import compile_solver; compile_solver()"]
    silent: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen(command, **silent) as helper:
        try:
            yield
            with progress.task("Compiling the solver (first run only)"):
                helper.wait()
        finally:
            helper.kill()


def replay(
    *,
    demo: bool = False,
    wave: WaveNames = None,
    source: str | None = None,
    from_dir: Place = None,
    yes: Any = False,
    seed: int = 0,
    accounts: int | None = None,
    charts: Place = None,
    **settings: Unpack[Settings],
) -> Report:
    """Fetch an event unless it is stored, or simulate the demo; then rebuild, calibrate, solve, evaluate and report."""
    request = request_of(settings)
    if demo and (source or from_dir or request.date not in (None, DEMO)):
        raise InputError("--demo makes its own event. Drop --date, --source and --from, or drop --demo.")
    if not demo and (seed or accounts):
        raise InputError("--seed and --accounts shape the simulated event. Add --demo, or drop them.")
    _require_chart_folder(charts)
    date = DEMO if demo else request.date or last_fetched(request.data_dir)
    if date is None:
        raise InputError(
            "Name an event, as in adl replay --date 2025-10-10, or try the simulated one: adl replay --demo."
        )
    if demo:
        with (
            open_event(DEMO, request.data_dir, create=True) as event,
            scratch_folder(event.folder) as raw,
            _compiling_meanwhile(),
        ):
            size: dict[str, Any] = {} if accounts is None else {"accounts": accounts}
            simulate(raw, seed=seed, **size)
            import_folder(event, DATE, files_under(raw), request.config)
            ensure_books(event, choose_waves(event, wave), request.config)
    elif source or from_dir or not (data_folder(request.data_dir) / date / MANIFEST).exists():
        with _compiling_meanwhile():
            fetch(date, source=source, from_dir=from_dir, yes=yes, data_dir=request.data_dir, config=request.config)
    with open_event(date, request.data_dir) as event:
        page = event_page(event, wave, request, store_cascade=True)
        return _publish(page, event.folder / PAGE, charts, request.inputs())
