"""How far a report's finding can be trusted, point by point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from adlcli.core.text import listed
from adlcli.display.method_ranking import REALIZED
from adlcli.display.text_table import percent, rounded_dollars
from adlcli.reconstruction.self_check import MISSED, NOT_CHECKED, Fact

if TYPE_CHECKING:
    from adlcli.display.report.contents import EventFacts, Page

_NEARLY_ALL = 0.99  # of the ADL notional
_MUCH_STALE = 0.1  # of the gross notional


@dataclass(frozen=True)
class Point:
    title: str
    text: str
    warns: bool = False


def _data(page: Page, event: EventFacts) -> list[Point]:
    points = []
    if page.partial:
        text = (
            f"This covers {page.coverage.accounts:,} accounts, only part of the exchange. Every method had to choose "
            "among them, and what they hold outside this data is not seen."
        )
        points.append(Point("Partial data.", text, warns=True))
    else:
        text = f"{page.coverage.accounts:,} accounts were rebuilt, as they stood just before {page.coverage.wave}."
        points.append(Point("The whole simulated exchange." if page.lead.simulated else "The whole exchange.", text))
    raw = sum(coverage.raw_notional for coverage in event.coverages)
    kept = sum(coverage.retained_notional for coverage in event.coverages)
    if kept < _NEARLY_ALL * raw:
        text = f"Of the {rounded_dollars(raw)} closed in these waves, only {percent(kept / raw)} could be scored."
        points.append(Point("Some closes are left out.", text, warns=True))
    stale, gross = page.coverage.stale_notional, page.coverage.gross_notional
    if stale > _MUCH_STALE * gross:
        text = f"In {page.coverage.wave}, {percent(stale / gross)} of the positions' value rests on an outdated price."
        points.append(Point("Old prices.", text, warns=True))
    if event.manifest["tape"].get("matches_published") is False:
        text = "The trades do not match the published totals of this event."
        points.append(Point("The record differs.", text, warns=True))
    return points + _published_facts(event.self_check)


def _published_facts(facts: Sequence[Fact]) -> list[Point]:
    checked = [fact for fact in facts if fact.status != NOT_CHECKED]
    missed = [fact.fact for fact in checked if fact.status == MISSED]
    if missed:
        text = f"The rebuilt event misses {len(missed)} of {len(checked)} published facts: {listed(missed)}."
        return [Point("The self-check fails.", text, warns=True)]
    if checked:
        return [Point("The self-check passes.", f"The rebuilt event meets the {len(checked)} published facts checked.")]
    return []


def _agreement(page: Page) -> list[Point]:
    documented = page.queues.get("queue-hyperliquid")
    if documented is None:
        return []
    text = (
        f"Hyperliquid's documented rule for choosing traders, run on these accounts, matches "
        f"{percent(documented.overlap)} of what was closed; taking the same share from all matches "
        f"{percent(documented.pro_rata_overlap)}."
    )
    if page.lead.simulated:
        text += " Simulated closes follow a rule by design, so this says nothing of a real exchange."
    elif not page.partial:
        text += " A low share would mean that the accounts, or the rule, are off."
    return [Point("A check.", text)]


def _forecast(page: Page) -> Point:
    if not page.standings.on_fresh_scenarios:
        text = (
            f"The loss is an average over the {page.lead.reference_scenarios:,} price scenarios that came with the "
            "book. The best choice was fitted to those very scenarios, which flatters it."
        )
        return Point("Only as good as its scenarios.", text, warns=True)
    text = (
        f"The loss is an average over simulated prices {page.config['risk']['horizon_days']:g} days on"
        f"{f' (price model: {page.price_model})' if page.price_model else ''}. Another model gives other dollars."
    )
    exchange = page.standings.methods.get(REALIZED)
    if page.standings.can_rank and exchange and exchange.interval:
        low, high = map(percent, exchange.interval)
        text += f" Chance in the simulated prices alone leaves the finding between {low} and {high}."
    return Point("A forecast, not a bill.", text)


def trust_points(page: Page) -> list[Point]:
    points = _data(page, page.event) if page.event else []
    points += [*_agreement(page), _forecast(page)]
    if page.standings.proven:
        points.append(Point("The best choice is proven", "to leave the least loss on the prices it was fitted to."))
    else:
        points.append(Point("Not proven.", "The solver stopped early, so a better choice may exist.", warns=True))
    return points
