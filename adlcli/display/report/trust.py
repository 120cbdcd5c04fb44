"""How far a report's finding can be trusted, point by point, for the page and the terminal alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from adlcli.core.text import listed, percent
from adlcli.display.report.contents import EventFacts, Page
from adlcli.display.text_table import rounded_dollars
from adlcli.evaluation.scores import Evaluation
from adlcli.policies.methods.queues import HYPERLIQUID
from adlcli.policies.registry import REALIZED
from adlcli.reconstruction.self_check import MISSED, NOT_CHECKED, Fact
from adlcli.risk.guesses import is_guess
from adlcli.risk.model import GIVEN

_NEARLY_ALL = 0.99  # If a smaller share of the ADL notional is scored, the page warns.
_MUCH_STALE = 0.1  # If a larger share of the gross notional has an old price, the page warns.


@dataclass(frozen=True)
class TrustPoint:
    title: str
    text: str
    warns: bool = False


def trust_points(page: Page) -> list[TrustPoint]:
    """List the points, with the warnings first."""
    points = [
        *_on_a_guess(page),
        *(_on_the_data(page, page.event) if page.event else ()),
        *_on_the_queue(page),
        _on_the_forecast(page),
        _on_liquidation(page),
        _on_the_proof(page),
    ]
    return sorted(points, key=lambda point: not point.warns)


def _on_a_guess(page: Page) -> Iterator[TrustPoint]:
    if is_guess(page.ranking.guessed_share):
        text = (
            f"{page.ranking.guessed_share:.0%} of the positions' value is in coins with too few past prices, whose "
            "volatility is set high and not measured. Supply those prices before quoting a figure."
        )
        yield TrustPoint("The price model is a guess.", text, warns=True)


def _on_the_data(page: Page, event: EventFacts) -> Iterator[TrustPoint]:
    lead = page.coverage
    if page.ranking.partial_data:
        text = (
            f"This covers {lead.accounts:,} accounts, only part of the exchange. Every method had to choose "
            "among them, and what they hold outside this data is not seen."
        )
        yield TrustPoint("Partial data.", text, warns=True)
    else:
        text = f"{lead.accounts:,} accounts were rebuilt, as they stood just before {lead.wave}."
        yield TrustPoint("The whole simulated exchange." if page.lead.simulated else "The whole exchange.", text)
    raw = sum(coverage.raw_notional for coverage in event.coverages)
    kept = sum(coverage.retained_notional for coverage in event.coverages)
    if kept < _NEARLY_ALL * raw:
        text = f"Of the {rounded_dollars(raw)} closed in these waves, only {percent(kept / raw)} could be scored."
        yield TrustPoint("Some closes are left out.", text, warns=True)
    if lead.stale_notional > _MUCH_STALE * lead.gross_notional:
        stale = percent(lead.stale_notional / lead.gross_notional)
        text = f"In {lead.wave}, {stale} of the positions' value rests on an outdated price."
        yield TrustPoint("Old prices.", text, warns=True)
    if event.manifest["tape"].get("matches_published") is False:
        yield TrustPoint("The record differs.", "The trades do not match this event's published totals.", warns=True)
    yield from _on_published_facts(event.self_check)


def _on_published_facts(facts: Sequence[Fact]) -> Iterator[TrustPoint]:
    checked = [fact for fact in facts if fact.status != NOT_CHECKED]
    missed = [fact.fact for fact in checked if fact.status == MISSED]
    if missed:
        text = f"The rebuilt event misses {len(missed)} of {len(checked)} published facts: {listed(missed)}."
        yield TrustPoint("The self-check fails.", text, warns=True)
    elif checked:
        text = f"The rebuilt event meets the {len(checked)} published facts checked."
        yield TrustPoint("The self-check passes.", text)


def _on_the_queue(page: Page) -> Iterator[TrustPoint]:
    agreement = page.scores.queues.get(HYPERLIQUID.name)
    if agreement is None:
        return
    text = (
        f"Hyperliquid's rule for choosing traders, run on these accounts, matches {percent(agreement.overlap)} of "
        f"what was closed; taking the same share from all matches {percent(agreement.pro_rata_overlap)}."
    )
    if page.lead.simulated:
        text += " Simulated closes follow that rule by design."
    elif not page.ranking.partial_data:
        text += " A low share would mean that the accounts, or the rule, are off."
    yield TrustPoint("A check.", text)


def _fixed_scenarios(lead: Evaluation) -> str:
    if lead.reference_price_model == GIVEN:
        return f"the {lead.reference_scenarios:,} price scenarios that came with the book"
    return f"one fixed set of {lead.reference_scenarios:,} price scenarios (price model: {lead.reference_price_model})"


def _on_the_forecast(page: Page) -> TrustPoint:
    if not page.ranking.on_fresh_scenarios:
        text = (
            f"The loss is an average over {_fixed_scenarios(page.lead)}. The best choice was fitted to those very "
            "scenarios, which flatters it."
        )
        return TrustPoint("In-sample only.", text, warns=True)
    text = (
        f"The loss is an average over simulated prices {page.config['risk']['horizon_days']:g} days on "
        f"(price model: {page.lead.price_model}). Another model gives other dollars."
    )
    exchange = page.ranking.methods.get(REALIZED)
    if page.ranking.can_rank and exchange and exchange.interval:
        low, high = map(percent, exchange.interval)
        text += f" Chance in those prices alone leaves the finding between {low} and {high}."
    return TrustPoint("A forecast, not a bill.", text)


def _on_liquidation(page: Page) -> TrustPoint:
    """A book's own scenarios have a horizon that only its maker knows."""
    days = f"for {page.config['risk']['horizon_days']:g} days"
    own_scenarios = page.lead.price_model is None and page.lead.reference_price_model == GIVEN
    text = (
        f"The loss assumes that nobody is liquidated {'over the horizon' if own_scenarios else days}. A real exchange "
        "liquidates sooner and may lose far less. So this ranks rules, and cannot size an insurance fund."
    )
    return TrustPoint("No liquidations.", text)


def _on_the_proof(page: Page) -> TrustPoint:
    if page.unproven:
        text = f"The solver stopped early for {listed(list(page.unproven))}, so a better choice may exist."
        return TrustPoint("Not proven.", text, warns=True)
    return TrustPoint("The best choice is proven", "to leave the least loss on the prices it was fitted to.")
