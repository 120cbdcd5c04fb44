"""Gathering what the report shows, for a book or for an event."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from adlcli.api.calibrate import calibration_at
from adlcli.api.cascade import cascade_event, checked_methods, real_waves, setting_of
from adlcli.api.evaluate import evaluate_instance, evaluate_waves
from adlcli.api.frontier import frontier_of
from adlcli.api.instance import Instance, Request, wave_instance
from adlcli.api.reconstruct import WaveNames, adl_fills_of, choose_waves, ensure_books, self_check
from adlcli.core.errors import AdlError
from adlcli.counterfactual.result import Cascade
from adlcli.counterfactual.scoring import run_cascade
from adlcli.display.charts.event import SHOWN_COINS
from adlcli.display.method_ranking import ranking_of
from adlcli.display.report.contents import EventFacts, Page
from adlcli.evaluation.scores import Evaluation
from adlcli.policies.allocate import allocate
from adlcli.policies.registry import BUILT_IN, REALIZED, RISK_OPTIMAL, method_names
from adlcli.reconstruction.history import price_paths
from adlcli.reconstruction.waves import notional_by_coin
from adlcli.workspace.event import Event
from adlcli.workspace.inputs import caveats

# Each costs a pass over every wave, so these stand for the rest: the best, the real, a simple rule and the evenest.
CARRIED = (RISK_OPTIMAL, REALIZED, "water-filling", "pro-rata")
FRONTIER_POINTS = 6


def _page_on(instance: Instance, lead: Evaluation) -> Page:
    frontier, notes = None, []
    if ranking_of(lead).can_rank:
        try:
            frontier = frontier_of(instance, lead.solutions or None, FRONTIER_POINTS)
        except AdlError as reason:
            notes.append(f"The frontier is not drawn. {reason}")
    optimum = lead.solutions.get(RISK_OPTIMAL)
    if optimum is None and instance.request.options.solver == "admm":  # a wave's evaluation keeps no solutions
        optimum = allocate(instance.book, RISK_OPTIMAL, instance.model, instance.request.options)
    return Page(
        lead=lead,
        config=instance.request.config.recorded(),
        event=None,
        price_model=instance.model.draws_from,
        frontier=frontier,
        optimum=optimum,
        notes=notes,
    )


def book_page(instance: Instance) -> Page:
    return _page_on(instance, evaluate_instance(instance, None))


def _cascade(event: Event, request: Request, store: bool) -> Cascade:
    plug_ins = [method for method in method_names() if method not in BUILT_IN]
    methods = checked_methods([*CARRIED, *plug_ins], request)
    if store:
        return cascade_event(event, request, methods)
    setting = setting_of(event, request)
    return run_cascade(real_waves(event, request, setting), methods, setting)


def _coins_by_notional(timeline: pl.DataFrame) -> list[str]:
    totals = timeline.group_by("coin").agg(pl.col("notional").sum())
    return totals.sort("notional", "coin", descending=True)["coin"].to_list()


def event_page(event: Event, wave: WaveNames, request: Request, *, store_cascade: bool) -> Page:
    """The waves named are scored, and the first is shown in full. The cascade goes through every wave."""
    names, adl = choose_waves(event, wave), adl_fills_of(event)
    whole = evaluate_waves(event, names, request, None)
    coverages = ensure_books(event, names, request.config)
    lead = next(coverage for coverage in coverages if coverage.wave in whole.waves)
    instance = wave_instance(event, lead, request)
    page = _page_on(instance, whole.waves[lead.wave])

    cascade = None
    notes: Sequence[str] = page.notes
    try:
        cascade = _cascade(event, request, store_cascade)
    except AdlError as reason:
        notes = [*notes, f"The cascade is left out. {reason}"]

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
        calibration=calibration_at(event.scan("candles").collect(), instance.book.coins, lead.time_ms, request.config),
        notes=caveats(event),
        users=adl["user"].n_unique(),
        cascade=cascade,
        self_check=self_check(event, request.config),
    )
    return replace(page, event=facts, notes=notes)
