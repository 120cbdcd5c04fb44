"""How a cascade and a trader's story read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from adlcli.core.text import counted, dollars, listed
from adlcli.display.findings import cascade_finding
from adlcli.display.tables import cascade as cascade_tables
from adlcli.display.tables.cascade import BELOW_MARGIN
from adlcli.display.text_table import TextTable, whole_dollars
from adlcli.display.views.parts import MOST_ROWS, NOTES, Parts, number
from adlcli.display.vocabulary import TERMS

if TYPE_CHECKING:
    from adlcli.counterfactual.result import Cascade
    from adlcli.counterfactual.story import Story
    from adlcli.counterfactual.trader import Moment
    from adlcli.counterfactual.what_if import Outcome, Supposition, WhatIf


def _assumed(assumptions: Sequence[str]) -> Parts:
    if assumptions:
        yield "Assumed:"
        yield from (f"- {assumption}" for assumption in assumptions)


def cascade(result: Cascade) -> Parts:
    yield str(cascade_finding(result))
    yield NOTES
    yield cascade_tables.loss_table(result)
    waves = counted(len(result.nothing_closed.waves), "wave")
    yield (
        f"Loss is what accounts are expected to owe beyond their equity, after {waves} with "
        f"{dollars(result.target_notional)} to close."
    )
    if result.ranked_by == "rr":
        yield (
            "RR, the risk reduction, is 0 for no ADL at all and 1 for risk-optimal. "
            "That is the best wave by wave only, so RR may pass 1."
        )
    yield cascade_tables.burden_table(result)
    yield cascade_tables.left_over_table(result)
    yield _explained("outside-party")
    for horizon in result.hindsight_minutes:
        yield cascade_tables.hindsight_table(result, horizon)
    if result.hindsight_minutes:
        yield from (_explained("shortfall"), BELOW_MARGIN, _explained("markout"))
    yield ""
    yield from _assumed(result.assumptions)
    if result.folder:
        yield f"Each method's closes are in {result.folder}."
    if result.path:
        yield f"Wrote {result.path}"


def _explained(term: str) -> str:
    return f"{TERMS[term].name}: {TERMS[term].meaning}"


def _place(moment: Moment) -> str:
    return "-" if moment.queue_place is None else f"{moment.queue_place:,} of {moment.queue_length:,}"


def _real_waves(result: Story) -> Parts:
    hit = [moment for moment in result.waves if moment.notional]
    passed = sorted((each for each in result.waves if not each.notional), key=lambda each: each.ahead_share or 0)
    shown = {id(moment) for moment in (*hit, *passed[:MOST_ROWS])}
    rows = [
        [
            moment.wave,
            moment.coin,
            number(moment.position),
            number(moment.closed),
            number(moment.price, ",.6g"),
            _place(moment),
            number(moment.ahead_share, ",.0%"),
        ]
        for moment in result.waves
        if id(moment) in shown
    ]
    title = "What the exchange did"
    if len(passed) > MOST_ROWS:
        title += f": every close, and the {MOST_ROWS} nearest misses; the rest are in --json"
    yield TextTable(title, ["Wave", "Coin", "Position", "Closed", "Price", "Queue place", "Ahead"], rows, (0, 1))
    yield (
        "The queue is the exchange's documented one, which its fills follow only in part. Ahead is what those "
        "before this account held, as a share of what had to be closed: under 100%, the queue reaches it."
    )
    if hit and result.markout:
        gains = ", ".join(f"{dollars(gain)} after {horizon}" for horizon, gain in result.markout.items())
        yield f"Keeping what was closed would have gained, counted from the last wave: {gains}. Negative is a loss."


def _outcomes(supposing: Supposition, outcomes: Mapping[str, Outcome]) -> TextTable:
    rows = []
    for method, outcome in outcomes.items():
        verdict = "yes" if outcome.spared else "no"
        if outcome.spared and not outcome.notional:
            verdict = "either way"
        rows.append([method, *whole_dollars(outcome.notional, outcome.notional_if), verdict])
    return TextTable(f"What if: {supposing}", ["Method", "Closed", "Closed then", "Spared"], rows, (0, 3))


def story(result: Story) -> Parts:
    yield result.answer
    if result.waves:
        yield from _real_waves(result)
    taken_if = any(outcome.notional_if for outcome in (result.what_if or {}).values())
    if not (result.waves or taken_if):
        if result.methods:
            yield "It was never a candidate, so no other method would have deleveraged it either."
        return
    rows = [
        [
            method,
            listed(taken.closes["wave"].unique(maintain_order=True).to_list(), most=1) or "-",
            *whole_dollars(taken.notional, *taken.markout.values()),
        ]
        for method, taken in result.methods.items()
    ]
    headers = ["Method", "Waves", "Closed", *(f"Kept {horizon}" for horizon in result.markout)]
    yield TextTable("What each method would have taken over the whole event", headers, rows, (0, 1))
    if result.markout:
        yield "Kept is what keeping those closes would have gained, that long after the last wave."
    if result.supposing and result.what_if:
        yield _outcomes(result.supposing, result.what_if)
    yield from _assumed(result.assumptions)


def what_if(result: WhatIf) -> Parts:
    actual, supposed = result.actual, result.supposed
    yield (
        f"Account {result.account}: equity {dollars(actual.equity)} and leverage {actual.gross_leverage:.3g} "
        f"become {dollars(supposed.equity)} and {supposed.gross_leverage:.3g}."
    )
    yield _outcomes(result.supposing, result.methods)


VIEWS = {"Cascade": cascade, "Story": story, "WhatIf": what_if}
