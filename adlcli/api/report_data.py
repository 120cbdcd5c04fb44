"""Gathering what the report shows, for a book or for an event."""

from dataclasses import replace

import polars as pl

from adlcli.api import cascade as cascading
from adlcli.api.evaluate import evaluate_instance, evaluate_waves
from adlcli.api.frontier import frontier_of
from adlcli.api.instance import Instance, Request, wave_instance
from adlcli.core.errors import AdlError, UncertifiedError
from adlcli.counterfactual.result import Cascade
from adlcli.display.charts.event import SHOWN_COINS
from adlcli.display.method_ranking import MIN_VARIANCE, WATER_FILLING
from adlcli.display.report.contents import EventFacts, Page
from adlcli.evaluation.scores import Evaluation
from adlcli.policies.allocate import allocate
from adlcli.policies.registry import PRO_RATA, REALIZED, RISK_OPTIMAL, all_methods
from adlcli.reconstruction.history import price_paths
from adlcli.reconstruction.waves import notional_by_coin
from adlcli.workspace.caveats import caveats
from adlcli.workspace.event import Event
from adlcli.workspace.waves import WaveNames, adl_fills_of, choose_waves, ensure_books, self_check

# Each costs a pass over every wave, so these stand for the rest: the best, the real, two rules and the evenest.
CARRIED = (RISK_OPTIMAL, REALIZED, MIN_VARIANCE, WATER_FILLING, PRO_RATA)
FRONTIER_POINTS = 6


def book_page(instance: Instance) -> Page:
    return _page_on(instance, evaluate_instance(instance, None))


def event_page(event: Event, wave: WaveNames, request: Request, *, store_cascade: bool) -> Page:
    """Score the waves named, of which the first is shown in full. The cascade goes through every wave."""
    names, adl = choose_waves(event, wave), adl_fills_of(event)
    whole = evaluate_waves(event, names, request, None)
    coverages = ensure_books(event, names, request.config)
    lead = next(coverage for coverage in coverages if coverage.wave in whole.waves)
    instance = wave_instance(event, lead, request)
    page = _page_on(instance, whole.first_wave)

    try:
        cascade = _cascade(event, request, store=store_cascade)
    except AdlError as reason:
        cascade, page = None, replace(page, notes=(*page.notes, f"The cascade is left out. {reason}"))

    timeline = notional_by_coin(adl)
    coins = _coins_by_notional(timeline)
    first, last = adl["time"][0], adl["time"][-1]
    facts = EventFacts(
        manifest=event.manifest,
        whole=whole,
        coverages=coverages,
        timeline=timeline,
        leading_coins=coins,
        prices=price_paths(event.scan("marks"), event.scan("fills"), coins[:SHOWN_COINS], first, last),
        calibration=request.prices_of(event).calibration(instance.book.coins, lead.time_ms),
        notes=caveats(event),
        users=adl["user"].n_unique(),
        cascade=cascade,
        self_check=self_check(event, request.config),
    )
    return replace(page, event=facts)


def _page_on(instance: Instance, lead: Evaluation) -> Page:
    frontier, frontier_status, notes, options = None, None, [], instance.request.options
    if not lead.immaterial:
        try:
            frontier = frontier_of(instance, lead.solutions or None, FRONTIER_POINTS)
        except AdlError as reason:
            notes.append(f"The frontier is not drawn. {reason}")
            if isinstance(reason, UncertifiedError):
                frontier_status = "stalled" if options.time_limit is None else "time_limit"
    optimum = lead.solutions.get(RISK_OPTIMAL)
    if optimum is None and options.solver == "admm":
        # The waves' evaluations keep no solutions, and only ADMM has a trace to draw.
        optimum = allocate(instance.book, RISK_OPTIMAL, instance.model, options)
    return Page(
        lead=lead,
        config=instance.request.config.recorded(),
        event=None,
        frontier=frontier,
        frontier_status=frontier_status,
        optimum=optimum,
        notes=notes,
    )


def _cascade(event: Event, request: Request, *, store: bool) -> Cascade:
    plug_ins = [method.name for method in all_methods() if method.is_plug_in]
    result = cascading.cascade_event(event, request, cascading.checked_methods([*CARRIED, *plug_ins], request))
    return cascading.store_cascade(event, request, result) if store else result


def _coins_by_notional(timeline: pl.DataFrame) -> list[str]:
    totals = timeline.group_by("coin").agg(pl.col("notional").sum())
    return totals.sort("notional", "coin", descending=True)["coin"].to_list()
