"""The report: one HTML page with its charts inside it, which runs no script and asks the network for nothing."""

import datetime
from collections.abc import Mapping

from matplotlib.figure import Figure

from adlcli import __version__
from adlcli.core.text import counted, iso_time, percent
from adlcli.display import findings
from adlcli.display.charts import cascade as cascade_charts
from adlcli.display.charts import event as event_charts
from adlcli.display.charts import methods as method_charts
from adlcli.display.charts.convergence import convergence_chart
from adlcli.display.charts.frontier import frontier_chart
from adlcli.display.html import filled, image_source
from adlcli.display.method_ranking import ranking_of
from adlcli.display.notes import skipped_notes
from adlcli.display.report import tables as page_tables
from adlcli.display.report.contents import Page
from adlcli.display.report.trust import trust_points
from adlcli.display.tables import cascade as cascade_tables
from adlcli.display.tables import coverage as coverage_tables
from adlcli.display.tables import scores as score_tables
from adlcli.display.text_table import rounded_dollars
from adlcli.display.vocabulary import TERMS, Term, wording_of
from adlcli.risk.guesses import is_guess


def charts_of(page: Page) -> dict[str, Figure]:
    """Draw every chart that the data allows, and return them by name."""
    lead, event = page.lead, page.event
    charts = {
        "risk-reduction": method_charts.risk_reduction(page.ranking),
        "thresholds": method_charts.thresholds(lead),
        "concentration": method_charts.concentration(lead),
        "hardest-hit": method_charts.hardest_hit(lead),
        "closed-fractions": method_charts.closed_fractions(lead),
        "leverage-deciles": method_charts.leverage_deciles(lead),
        "shadow-prices": method_charts.shadow_prices(lead),
    }
    if page.frontier:
        charts["frontier"] = frontier_chart(page.frontier)
    if page.optimum:
        charts["convergence"] = convergence_chart(page.optimum)
    if event:
        charts |= {
            "timeline": event_charts.timeline(event.timeline, event.leading_coins),
            "cumulative": event_charts.cumulative(event.timeline),
            "prices": event_charts.price_paths(event.prices, event.timeline, event.leading_coins),
            "volatility": event_charts.volatility(event.calibration, event.leading_coins),
            "covariance-fit": event_charts.covariance_fit(event.calibration),
        }
    if event and event.cascade:
        charts["cascade"] = cascade_charts.expected_loss(event.cascade)
        charts["hindsight"] = cascade_charts.hindsight(event.cascade)
    return {name: figure for name, figure in charts.items() if figure}


class _Glossary:
    """Hands out each term once, so that it is explained in the first section that uses it."""

    def __init__(self) -> None:
        self._unexplained = dict(TERMS)

    def new_terms(self, *keys: str) -> list[Term]:
        return [self._unexplained.pop(key) for key in keys if key in self._unexplained]


def _title(page: Page) -> str:
    if page.lead.simulated:
        return "A simulated auto-deleveraging"
    if page.event is None:
        return "Auto-deleveraging of one book"
    day = datetime.date.fromisoformat(page.event.manifest["date"])
    return f"Auto-deleveraging on {day.day} {day:%B %Y}"


def _notes(page: Page) -> list[str]:
    lead, event = page.lead, page.event
    notes = [*page.notes, *lead.notes, *skipped_notes(lead.skipped)]
    if event:
        notes = [*event.notes, *event.whole.notes, *notes]
    if event and event.cascade:
        notes += [f"The cascade: {note}" for note in event.cascade.notes if note not in notes]
        notes += [f"The cascade: {note}" for note in skipped_notes(event.cascade.skipped)]
    return list(dict.fromkeys(notes))


def _later_notes(page: Page) -> list[str]:
    """List the notes of the other waves scored, but for those that the first wave has too."""
    waves = page.event.whole.waves.values() if page.event else ()
    return [f"{wave.wave}: {note}" for wave in waves for note in wave.notes if note not in page.lead.notes]


def render(page: Page, figures: Mapping[str, Figure]) -> str:
    return filled(
        "report.html",
        page=page,
        title=_title(page),
        trust=trust_points(page),
        notes=_notes(page),
        later_notes=_later_notes(page),
        images={name: image_source(figure, page.lead.simulated) for name, figure in figures.items()},
        version=__version__,
        new_terms=_Glossary().new_terms,
        wordings={method: wording_of(method) for method in ranking_of(page.lead).methods},
        findings=findings,
        page_tables=page_tables,
        cascade_tables=cascade_tables,
        score_tables=score_tables,
        coverage_tables=coverage_tables,
        clock=lambda time_ms: iso_time(time_ms)[11:19],
        is_guess=is_guess,
        counted=counted,
        percent=percent,
        rounded_dollars=rounded_dollars,
    )
