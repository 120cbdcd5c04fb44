"""Gathering what the report shows, for a book or for an event."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from adlcli.counterfactual.result import Cascade
from adlcli.counterfactual.scoring import run_cascade
from adlcli.errors import AdlError
from adlcli.evaluation.scores import Evaluation
from adlcli.pipeline.calibrating import calibration_at
from adlcli.pipeline.cascading import cascade_event, checked_methods, real_waves, setting_of
from adlcli.pipeline.evaluating import evaluate_subject, evaluate_waves
from adlcli.pipeline.reconstructing import WaveNames, adl_fills_of, choose_waves, ensure_books, self_check
from adlcli.pipeline.storing import caveats
from adlcli.pipeline.subject import Request, Subject, wave_subject
from adlcli.pipeline.trading_off import frontier_of
from adlcli.pipeline.workspace import Event
from adlcli.policies.allocate import allocate
from adlcli.policies.registry import BUILT_IN, REALIZED, RISK_OPTIMAL, method_names
from adlcli.reconstruction.history import price_paths
from adlcli.reconstruction.waves import notional_by_coin
from adlcli.report.contents import EventFacts, Page
from adlcli.report.event_charts import SHOWN_COINS
from adlcli.report.standings import standings_of

# Each costs a pass over every wave, so these stand for the rest: the best, the real, a simple rule and the evenest.
CARRIED = (RISK_OPTIMAL, REALIZED, "water-filling", "pro-rata")
FRONTIER_POINTS = 6


def _page_on(subject: Subject, lead: Evaluation) -> Page:
    frontier, notes = None, []
    if standings_of(lead).can_rank:
        try:
            frontier = frontier_of(subject, lead.solutions or None, FRONTIER_POINTS)
        except AdlError as reason:
            notes.append(f"The frontier is not drawn. {reason}")
    optimum = lead.solutions.get(RISK_OPTIMAL)
    if optimum is None and subject.request.options.solver == "admm":  # a wave's evaluation keeps no solutions
        optimum = allocate(subject.book, RISK_OPTIMAL, subject.model, subject.request.options)
    return Page(
        lead=lead,
        config=subject.request.config.recorded(),
        event=None,
        price_model=subject.model.draws_from,
        frontier=frontier,
        optimum=optimum,
        notes=notes,
    )


def book_page(subject: Subject) -> Page:
    return _page_on(subject, evaluate_subject(subject, None))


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
    subject = wave_subject(event, lead, request)
    page = _page_on(subject, whole.waves[lead.wave])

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
        calibration=calibration_at(event.scan("candles").collect(), subject.book.coins, lead.time_ms, request.config),
        notes=caveats(event),
        users=adl["user"].n_unique(),
        cascade=cascade,
        self_check=self_check(event, request.config),
    )
    return replace(page, event=facts, notes=notes)
