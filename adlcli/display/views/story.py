"""How a trader's story and a what-if read."""

from collections.abc import Collection, Mapping

from adlcli.core.text import dollars, listed
from adlcli.counterfactual.hindsight import in_words
from adlcli.counterfactual.story import Story
from adlcli.counterfactual.trader import PositionInWave
from adlcli.counterfactual.what_if import WhatIf, WhatIfChange, WhatIfOutcome
from adlcli.display.text_table import TextTable, whole_dollars
from adlcli.display.views.parts import MOST_ROWS, Parts, number
from adlcli.policies.order import share_ahead_in_words
from adlcli.policies.registry import shown_methods


def _place(position: PositionInWave) -> str:
    return "-" if position.queue_place is None else f"{position.queue_place:,} of {position.queue_length:,}"


def _elapsed(result: Story, horizon: str) -> str:
    return in_words(result.hindsight_minutes[horizon])


def _real_waves(result: Story) -> Parts:
    hit = [position for position in result.waves if position.notional]
    passed = sorted((each for each in result.waves if not each.notional), key=lambda each: each.ahead_share or 0)
    shown = {id(position) for position in (*hit, *passed[:MOST_ROWS])}
    rows = [
        [
            position.wave,
            position.coin,
            number(position.position),
            number(position.closed),
            number(position.price, ",.6g"),
            _place(position),
            "-" if position.ahead_share is None else share_ahead_in_words(position.ahead_share),
        ]
        for position in result.waves
        if id(position) in shown
    ]
    title = "What the exchange did"
    if len(passed) > MOST_ROWS:
        title += f": every close, and the {MOST_ROWS} nearest misses; the rest are in --json"
    yield TextTable(title, ["Wave", "Coin", "Position", "Closed", "Price", "Queue place", "Ahead"], rows, (0, 1))
    yield (
        "The queue is Hyperliquid's, rebuilt from the data, so the real fills may stray from it. Ahead is what those "
        "before this account held, as a share of what had to be closed: under 100%, the queue reaches it."
    )
    if hit and result.markout:
        gains = ", ".join(f"{dollars(gain)} after {_elapsed(result, name)}" for name, gain in result.markout.items())
        yield f"Keeping what was closed would have gained, counted from the last wave: {gains}. Negative is a loss."


def _outcomes(supposing: WhatIfChange, outcomes: Mapping[str, WhatIfOutcome], asked_for: Collection[str]) -> TextTable:
    rows = []
    for method in shown_methods(outcomes, asked_for):
        outcome = outcomes[method]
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
    shown = shown_methods(result.methods, result.asked_for)
    rows = [
        [
            method,
            listed(taken.closes["wave"].unique(maintain_order=True).to_list(), most=1) or "-",
            *whole_dollars(taken.notional, *taken.markout.values()),
        ]
        for method, taken in result.methods.items()
        if method in shown
    ]
    headers = ["Method", "Waves", "Closed", *(f"Kept {_elapsed(result, horizon)}" for horizon in result.markout)]
    yield TextTable("What each method would have taken over the whole event", headers, rows, (0, 1))
    if result.markout:
        yield "Kept is what keeping those closes would have gained, that long after the last wave."
    if result.supposing and result.what_if:
        yield _outcomes(result.supposing, result.what_if, result.asked_for)
    if result.assumptions:
        yield "Assumed:"
        yield from (f"- {assumption}" for assumption in result.assumptions)


def what_if(result: WhatIf) -> Parts:
    actual, supposed = result.actual, result.supposed
    yield (
        f"Account {result.account}: equity {dollars(actual.equity)} and leverage {actual.gross_leverage:.3g} "
        f"become {dollars(supposed.equity)} and {supposed.gross_leverage:.3g}."
    )
    yield _outcomes(result.supposing, result.methods, actual.asked_for)


VIEWS = {"Story": story, "WhatIf": what_if}
