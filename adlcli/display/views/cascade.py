"""How a cascade and a trader's story read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from adlcli.core.text import counted, dollars, listed
from adlcli.display.text_table import TextTable, interval, ratio, whole_dollars
from adlcli.display.views.parts import MOST_ROWS, Parts, number

if TYPE_CHECKING:
    from adlcli.counterfactual.result import Cascade
    from adlcli.counterfactual.story import Story
    from adlcli.counterfactual.trader import Moment
    from adlcli.counterfactual.what_if import Outcome, Supposition, WhatIf

_NO_ADL = "no ADL at all"


def _assumed(assumptions: Sequence[str]) -> Parts:
    if assumptions:
        yield "Assumed:"
        yield from (f"- {assumption}" for assumption in assumptions)


def _risk(result: Cascade) -> Parts:
    from adlcli.display.findings import cascade_finding, cascade_is_immaterial

    yield cascade_finding(result)
    immaterial = cascade_is_immaterial(result)
    rows = []
    for method, each in {**result.methods, _NO_ADL: result.nothing_closed}.items():
        rr = ["immaterial", "-"] if immaterial else [ratio(each.rr), interval(each.rr_low, each.rr_high)]
        rows.append([method, *whole_dollars(each.loss), *rr, f"{each.insolvent_accounts:,}"])
    yield TextTable(
        "Expected loss after the last wave", ["Method", "Loss", "RR", "95% interval", "Without equity"], rows
    )
    yield (
        "Loss is what accounts are expected to owe beyond their equity, on the price model. "
        "Without equity counts those that have none left already."
    )
    if not (result.rr_reason or immaterial):
        yield (
            "RR, the risk reduction, is 0 for no ADL at all and 1 for risk-optimal. "
            "That is the best wave by wave only, so RR may pass 1."
        )


def _burden(result: Cascade) -> Parts:
    rows = [
        [
            method,
            f"{each.users_touched:,}",
            ratio(each.burden_gini),
            number(each.top10_share, ".1%"),
            *whole_dollars(each.unmet_notional, each.peak_outside_notional),
        ]
        for method, each in result.methods.items()
    ]
    yield TextTable("Who bore it", ["Method", "Users", "Gini", "Top ten", "Unmet", "Outside"], rows)
    yield (
        "Gini is 0 where every candidate gives the same share. Top ten is the share that ten users bear. "
        "Outside is the largest gross position of the outside party, which takes the trades that nobody really made."
    )


def _hindsight(result: Cascade) -> Parts:
    for horizon in result.nothing_closed.hindsight:
        rows = []
        for method, each in {**result.methods, _NO_ADL: result.nothing_closed}.items():
            seen = each.hindsight[horizon]
            figures = seen.shortfall, seen.peak_shortfall, seen.below_maintenance_notional, seen.markout
            rows.append([method, *whole_dollars(*figures)])
        headers = ["Method", "Shortfall", "Peak", "Below margin", "Markout"]
        yield TextTable(f"Hindsight: real prices {horizon} after the last wave", headers, rows)
    if result.nothing_closed.hindsight:
        yield (
            "Shortfall is the accounts' negative equity, and Peak its largest value until then. Below margin is the "
            "notional of those that fell under maintenance margin. "
            "Markout is what the deleveraged would have gained by keeping what was closed: "
            "in total, the same for every method that meets the targets."
        )


def cascade(result: Cascade) -> Parts:
    waves = counted(len(result.nothing_closed.waves), "wave")
    yield f"Each method carried through {waves}, with {dollars(result.target_notional)} to close."
    yield from _risk(result)
    yield from _burden(result)
    yield from _hindsight(result)
    yield from _assumed(result.assumptions)
    if result.folder:
        yield f"Each method's closes are in {result.folder}."
    if result.path:
        yield f"Wrote {result.path}"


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
