"""The report: one HTML page with its charts inside it, which runs no script and asks the network for nothing."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jinja2
import polars as pl
from matplotlib.figure import Figure

from adlcli import __version__
from adlcli.evaluation.event import EventEvaluation
from adlcli.evaluation.scores import Evaluation
from adlcli.reconstruction.coverage import Coverage
from adlcli.report import coverage_grids, event_charts, grids, method_charts, score_grids
from adlcli.report.canvas import image_bytes
from adlcli.report.findings import event_finding, finding
from adlcli.risk.calibration import Calibration
from adlcli.text import dollars, printable

MOST_FILES = 40


@dataclass(frozen=True, eq=False)
class EventFacts:
    manifest: Mapping[str, Any]
    whole: EventEvaluation
    coverages: Sequence[Coverage]
    timeline: pl.DataFrame
    leading_coins: list[str]  # by notional deleveraged
    prices: pl.DataFrame
    calibration: Calibration
    notes: Sequence[str]


@dataclass(frozen=True, eq=False)
class Page:
    lead: Evaluation  # the wave or book that is shown in full
    config: Mapping[str, Any]
    event: EventFacts | None

    @property
    def finding(self) -> str:
        return event_finding(self.event.whole) if self.event else finding(self.lead)


def charts_of(page: Page) -> dict[str, Figure]:
    """Those that the data allows, by name."""
    lead, event = page.lead, page.event
    charts = {
        "risk-reduction": method_charts.risk_reduction(lead),
        "thresholds": method_charts.thresholds(lead),
        "concentration": method_charts.concentration(lead),
        "closed-fractions": method_charts.closed_fractions(lead),
        "leverage-deciles": method_charts.leverage_deciles(lead),
        "shadow-prices": method_charts.shadow_prices(lead),
    }
    if event:
        charts |= {
            "timeline": event_charts.timeline(event.timeline, event.leading_coins),
            "prices": event_charts.price_paths(event.prices, event.timeline, event.leading_coins),
            "volatility": event_charts.volatility(event.calibration, event.leading_coins),
            "covariance-fit": event_charts.covariance_fit(event.calibration),
        }
    return {name: figure for name, figure in charts.items() if figure}


def _input_grids(page: Page) -> list[grids.Grid]:
    settings = [
        [section, ", ".join(f"{key} = {value}" for key, value in values.items())]
        for section, values in page.config.items()
        if isinstance(values, dict)
    ]
    found = [grids.Grid(f"Config: {page.config['name']}", ["Section", "Settings"], settings, (0, 1))]
    if page.event:
        manifest = page.event.manifest
        tables = [
            [name, entry["source"], f"{entry['rows']:,}", entry["sha256"][:12]]
            for name, entry in manifest["tables"].items()
        ]
        largest = sorted(manifest["files"], key=lambda file: -file["bytes"])[:MOST_FILES]
        files = [[file["name"], f"{file['bytes']:,}", file["sha256"][:12]] for file in largest]
        title = "Files read" + (
            f": the largest {len(files)} of {len(manifest['files']):,}" if len(files) < len(manifest["files"]) else ""
        )
        found += [
            grids.Grid("Input tables", ["Table", "Source", "Rows", "SHA-256"], tables, (0, 1)),
            grids.Grid(title, ["File", "Bytes", "SHA-256"], files),
        ]
    return found


def render(page: Page, figures: Mapping[str, Figure]) -> str:
    lead, event = page.lead, page.event
    images = {
        name: base64.b64encode(image_bytes(figure, "svg", lead.simulated)).decode() for name, figure in figures.items()
    }
    waves = event.whole.waves.values() if event else [lead]
    notes = [*(event.notes if event else ()), *(event.whole.notes if event else ()), *lead.notes]
    notes += [f"{method} was not scored. {reason}" for method, reason in lead.skipped.items()]
    notes += [f"{wave.wave}: {note}" for wave in list(waves)[:4] for note in wave.notes if note not in lead.notes]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("adlcli.report", ""),
        autoescape=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return templates.get_template("report.html").render(
        lead=lead,
        event=event,
        coverage=next(each for each in event.coverages if each.wave == lead.wave) if event else None,
        config=page.config,
        finding=page.finding,
        images=images,
        score_grids=[score_grids.rr_grid(lead), score_grids.tail_grid(lead)],
        event_grids=score_grids.event_grids(event.whole) if event and len(waves) > 1 else [],
        coverage_grids=coverage_grids.coverage_tables(event.coverages) if event else [],
        input_grids=_input_grids(page),
        notes=list(dict.fromkeys(notes)),
        dollars=dollars,
        version=__version__,
    )
