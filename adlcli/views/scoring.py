"""How scores, an account's explanation and an audit read."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from adlcli.report import score_grids
from adlcli.report.findings import finding
from adlcli.report.grids import Grid
from adlcli.text import dollars
from adlcli.views.parts import Parts, number

if TYPE_CHECKING:
    from adlcli.evaluation.audit import Audit
    from adlcli.evaluation.event import EventEvaluation
    from adlcli.evaluation.explain import Explanation
    from adlcli.evaluation.frontier import Frontier
    from adlcli.evaluation.scores import Evaluation

_CHECKS = {"split": "Account splitting", "wash_trade": "Wash trade", "two_parts": "Target in two parts"}


def _on_immaterial_loss(result: Evaluation | EventEvaluation | Frontier) -> Parts:
    if result.immaterial:
        yield (
            f"The loss at stake is immaterial: the optimum removes {dollars(result.removable_loss)}, on a target of "
            f"{dollars(result.target_notional)}. RR, a ratio to that, would mislead and is not shown."
        )


def _written(*paths: Path | None) -> Parts:
    if any(paths):
        yield ""
        yield from (f"Wrote {path}" for path in paths if path)


def scores(result: Evaluation) -> Parts:
    if result.queue_overlap is not None:
        yield f"queue-hyperliquid reproduces {result.queue_overlap:.1%} of the realized allocation."
    yield score_grids.rr_grid(result)
    if result.immaterial:
        yield from _on_immaterial_loss(result)
    else:
        yield from filter(None, (result.rr_reason, result.reference_rr_reason))


def _users_reached(result: Evaluation) -> Grid:
    users, amounts = result.diagnostics.thresholds, (0, 100, 10_000)
    rows = [
        [method, *(f"{users.filter(method=method, above_usd=amount)['users'].item():,}" for amount in amounts)]
        for method in result.methods
    ]
    return Grid("Who bears it", ["Method", *(f"Users over ${amount:,}" for amount in amounts)], rows)


def evaluation(result: Evaluation) -> Parts:
    yield finding(result)
    yield from scores(result)
    yield score_grids.tail_grid(result)
    yield score_grids.fairness_grid(result.methods)
    yield _users_reached(result)
    yield from _written(result.path)


def event_evaluation(result: EventEvaluation) -> Parts:
    yield from score_grids.event_grids(result)
    yield from _on_immaterial_loss(result)
    yield score_grids.fairness_grid(result.methods)
    yield from _written(result.path)


def frontier(result: Frontier) -> Parts:
    yield from score_grids.frontier_grids(result)
    yield from _on_immaterial_loss(result)
    yield from _written(result.path, result.chart)


def explanation(result: Explanation) -> Parts:
    yield f"Account {result.account}"
    leverages = f"gross leverage {result.gross_leverage:,.2f}, factor leverage {number(result.factor_leverage, ',.2f')}"
    yield f"Equity {dollars(result.equity)}, {leverages}."
    rows = [
        [coin, number(size), number(price), number(entry, ",.6g"), dollars(notional), "yes" if closable else "no"]
        for coin, size, price, entry, notional, closable in result.positions.iter_rows()
    ]
    yield Grid("Positions", ["Coin", "Size", "Price", "Entry", "Notional", "Can be closed"], rows)
    for method, takings in result.methods.items():
        if takings:
            yield from ("", f"{method} takes {dollars(sum(taking.notional for taking in takings))}")
        for taking in takings:
            yield f"  {taking.coin}: {number(abs(taking.size), ',.7g')} ({taking.fraction:.1%}). {taking.why}"


def audit(result: Audit) -> Parts:
    rows = [
        [_CHECKS[kind], str(found.attempts), dollars(found.gain), "violated" if found.violated else "no gain found"]
        for kind, found in result.checks.items()
    ]
    yield Grid(
        f"Audit of {result.method}, on a target of {dollars(result.target_notional)}",
        ["Check", "Attempts", "Worst gain", "Verdict"],
        rows,
    )
    for kind, found in result.checks.items():
        if found.violated:
            change = f"{dollars(found.closed_after)} of it is closed instead of {dollars(found.closed_before)}"
            yield from ("", f"{_CHECKS[kind]}, account {found.account}: {found.how}, and {change}.")


VIEWS = {
    "Evaluation": evaluation,
    "EventEvaluation": event_evaluation,
    "Explanation": explanation,
    "Audit": audit,
    "Frontier": frontier,
}
