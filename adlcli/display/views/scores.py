"""How scores, an account's explanation and an audit read."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from adlcli.core.text import dollars, percent, ratio
from adlcli.display.findings import finding_of
from adlcli.display.method_ranking import ranking_of
from adlcli.display.tables import scores as score_tables
from adlcli.display.text_table import TextTable, whole_dollars
from adlcli.display.views.parts import NOTES, Parts, number

if TYPE_CHECKING:
    from adlcli.evaluation.audit.checks import Audit, Finding
    from adlcli.evaluation.event import EventEvaluation
    from adlcli.evaluation.explain import Explanation
    from adlcli.evaluation.frontier import Frontier
    from adlcli.evaluation.scores import Evaluation

_CHECKS = {
    "split_by_equity": "Splitting by equity",
    "split_by_coin": "Splitting by coin",
    "split_by_hedge": "Splitting off a hedge",
    "wash_trade": "Wash trade",
    "two_parts": "Target in parts",
    "add_hedge": "Adding a hedge",
    "top_up": "Topping up",
}


def _written(*paths: Path | None) -> Parts:
    if any(paths):
        yield ""
        yield from (f"Wrote {path}" for path in paths if path)


def evaluation(result: Evaluation) -> Parts:
    yield str(finding_of(ranking_of(result)))
    yield NOTES
    yield score_tables.scores_table(result)
    if not result.immaterial:
        yield from filter(None, (result.rr_reason, result.reference_rr_reason))
    yield score_tables.tail_table(result)
    yield score_tables.fairness_table(result)
    yield score_tables.users_reached_table(result)
    yield from score_tables.queue_tables(result)
    yield from _written(result.path)


def event_evaluation(result: EventEvaluation) -> Parts:
    yield str(finding_of(ranking_of(result)))
    yield NOTES
    yield score_tables.scores_table(result)
    yield score_tables.waves_table(result)
    yield score_tables.fairness_table(result)
    yield from score_tables.queue_tables(result)
    yield from _written(result.path)


def frontier(result: Frontier) -> Parts:
    def cells(point: Any) -> list[str]:
        rr = ["immaterial" if result.immaterial else ratio(each) for each in (point.reference_rr, point.rr)]
        evenness = [ratio(point.burden_gini), ratio(point.unevenness), percent(point.top10_share)]
        return [*rr, *evenness, *whole_dollars(point.largest_user_notional)]

    headers = ["In-sample RR", "RR", "Gini", "Unevenness", "Top 10 bear", "Largest user"]
    rows = [[ratio(point.min_rr), *cells(point)] for point in result.points]
    yield TextTable("The most even allocation at each risk reduction (RR)", ["Least RR", *headers], rows)
    yield TextTable(
        "The methods", ["Method", *headers], [[name, *cells(each)] for name, each in result.methods.items()]
    )
    yield from _written(result.path, result.chart)


def explanation(result: Explanation) -> Parts:
    yield f"Account {result.account}"
    leverages = f"gross leverage {result.gross_leverage:,.2f}, factor leverage {number(result.factor_leverage, ',.2f')}"
    yield f"Equity {dollars(result.equity)}, {leverages}."
    rows = [
        [coin, number(size), number(price), number(entry, ",.6g"), dollars(notional), "yes" if closable else "no"]
        for coin, size, price, entry, notional, closable in result.positions.iter_rows()
    ]
    yield TextTable("Positions", ["Coin", "Size", "Price", "Entry", "Notional", "Can be closed"], rows)
    for method, takings in result.methods.items():
        if takings:
            yield from ("", _total_taken(result, method))
        for taking in takings:
            yield f"  {taking.coin}: {number(abs(taking.size), ',.7g')} ({taking.fraction:.1%}). {taking.why}"


def _total_taken(result: Explanation, method: str) -> str:
    taken, removed = sum(taking.notional for taking in result.methods[method]), result.loss_removed.get(method)
    if not taken or removed is None:
        return f"{method} takes {dollars(taken)}"
    measure = "expected loss" if result.risk == "expected" else "tail risk"
    effect = "adds" if removed < 0 else "removes"
    return f"{method} takes {dollars(taken)}, which {effect} {dollars(abs(removed))} of the exchange's {measure}"


def _verdict(found: Finding) -> str:
    if not found.attempts:
        return "nothing to try"
    if found.violated:
        return "violated"
    return "rewarded" if found.gain else "no gain found"


def audit(result: Audit) -> Parts:
    every = result.splits | result.checks | result.incentives
    findings = {title: every[kind] for kind, title in _CHECKS.items()}
    yield TextTable(
        f"Audit of {result.method}, on a target of {dollars(result.target_notional)}",
        ["Check", "Attempts", "Worst gain", "Verdict"],
        [[title, str(found.attempts), dollars(found.gain), _verdict(found)] for title, found in findings.items()],
    )
    yield f"A gain is notional that is spared. Up to {dollars(result.noise)} is numerical noise, and counts as none."
    yield "A hedge or a top-up changes the trader's own risk, so rewarding one is no violation."
    for title, found in findings.items():
        if found.gain:
            change = f"{dollars(found.closed_after)} of it is closed instead of {dollars(found.closed_before)}"
            yield from ("", f"{title}, account {found.account}: {found.how}, and {change}.")


VIEWS = {
    "Evaluation": evaluation,
    "EventEvaluation": event_evaluation,
    "Explanation": explanation,
    "Audit": audit,
    "Frontier": frontier,
}
