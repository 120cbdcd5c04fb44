"""The commands `report` and `replay`: every stage in turn, and the page."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import polars as pl

from adlcli import progress
from adlcli.errors import InputError
from adlcli.evaluation.event import EventEvaluation
from adlcli.pipeline.calibrating import calibration_at
from adlcli.pipeline.evaluating import evaluate_subject, evaluate_waves
from adlcli.pipeline.fetching import fetch, import_folder
from adlcli.pipeline.reconstructing import WaveNames, adl_fills_of, choose_waves, ensure_books
from adlcli.pipeline.simulating import simulate
from adlcli.pipeline.storing import caveats
from adlcli.pipeline.subject import BookLike, Request, Settings, open_subject, request_of
from adlcli.pipeline.workspace import DEMO, MANIFEST, Event, Place, data_folder, last_fetched, open_event
from adlcli.reconstruction.coverage import Coverage
from adlcli.reconstruction.history import price_paths
from adlcli.reconstruction.waves import notional_by_coin
from adlcli.report.canvas import image_bytes
from adlcli.report.page import EventFacts, Page, charts_of, render
from adlcli.results import Result
from adlcli.sources.importer import files_under
from adlcli.sources.published import DATE
from adlcli.storage import scratch_folder, write_file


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


def _publish(page: Page, out: Path, charts: Place) -> tuple[Path, ...]:
    saved = []
    with progress.task("Drawing the report"):
        figures = charts_of(page)
        write_file(out, render(page, figures).encode())
        for name, figure in figures.items() if charts else ():
            saved.append(Path(charts or "").expanduser() / f"{name}.png")
            write_file(saved[-1], image_bytes(figure, "png", page.lead.simulated))
    return tuple(saved)


def _event_report(event: Event, wave: WaveNames, request: Request, out: Place, charts: Place) -> Report:
    names, adl = choose_waves(event, wave), adl_fills_of(event)
    whole = evaluate_waves(event, names, request, None)
    coverages = ensure_books(event, names, request.config)
    lead = next(coverage for coverage in coverages if coverage.wave in whole.waves)
    markets = pl.read_parquet(event.folder / "waves" / lead.wave / "markets.parquet", glob=False)
    timeline = notional_by_coin(adl)
    leading = (
        timeline.group_by("coin")
        .agg(pl.col("notional").sum())
        .sort("notional", "coin", descending=True)["coin"]
        .to_list()
    )
    facts = EventFacts(
        manifest=event.manifest,
        whole=whole,
        coverages=coverages,
        timeline=timeline,
        leading_coins=leading,
        prices=price_paths(event.scan("marks"), event.scan("fills"), leading[:5], adl["time"][0], adl["time"][-1]),
        calibration=calibration_at(
            event.scan("candles").collect(), tuple(markets["coin"]), lead.time_ms, request.config
        ),
        notes=caveats(event),
    )
    page = Page(whole.waves[lead.wave], request.config.recorded(), facts)
    path = Path(out).expanduser() if out else event.folder / "report.html"
    saved = _publish(page, path, charts)
    return Report(
        path,
        saved,
        page.finding,
        event.simulated,
        event.manifest["date"],
        tuple(coverages),
        whole,
        tuple(facts.notes),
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
    if out and Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out}: the report is a web page. End its name in .html.")
    if book is None:
        with open_event(request.date, request.data_dir) as event:
            return _event_report(event, wave, request, out, charts)
    with open_subject(book, "both" if wave else None, request) as subject:
        page = Page(evaluate_subject(subject, None), request.config.recorded(), None)
    path = Path(out or "report.html").expanduser()
    return Report(path, _publish(page, path, charts), page.finding, page.lead.simulated, notes=page.lead.notes)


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
        return _event_report(event, wave, request, None, charts)
