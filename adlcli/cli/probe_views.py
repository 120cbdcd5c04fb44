"""The results of explain, sweep, audit and theory, as lines and tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adlcli.cli.stage_views import MOST_ROWS, Parts, shortened
from adlcli.report.grids import Grid
from adlcli.text import dollars

if TYPE_CHECKING:
    from adlcli.evaluation.audit import Audit
    from adlcli.evaluation.explain import Explanation
    from adlcli.evaluation.sweep import Sweep
    from adlcli.evaluation.theory import Theory

_CHECKS = {"split": "Account splitting", "wash_trade": "Wash trade", "two_parts": "Target in two parts"}


def _number(value: float | None, form: str = ",.10g") -> str:
    return "-" if value is None else format(value + 0.0, form)


def explanation(result: Explanation) -> Parts:
    yield f"Account {result.account}"
    leverages = (
        f"gross leverage {result.gross_leverage:,.2f}, factor leverage {_number(result.factor_leverage, ',.2f')}"
    )
    yield f"Equity {dollars(result.equity)}, {leverages}."
    rows = [
        [coin, _number(size), _number(price), _number(entry, ",.6g"), dollars(notional), "yes" if closable else "no"]
        for coin, size, price, entry, notional, closable in result.positions.iter_rows()
    ]
    yield Grid("Positions", ["Coin", "Size", "Price", "Entry", "Notional", "Can be closed"], rows)
    for method, takings in result.methods.items():
        if takings:
            yield from ("", f"{method} takes {dollars(sum(taking.notional for taking in takings))}")
        for taking in takings:
            yield f"  {taking.coin}: {_number(abs(taking.size), ',.7g')} ({taking.fraction:.1%}). {taking.why}"


def sweep(result: Sweep) -> Parts:
    for (method,), steps in result.steps.partition_by("method", as_dict=True).items():
        accounts = result.accounts.filter(method=method)
        names = accounts["account"].unique(maintain_order=True).to_list()
        names = names if len(names) <= 4 and max(map(len, names)) <= 12 else []  # as many as fit beside the totals
        rows = [
            [
                dollars(step["target_notional"])
                if step["target_size"] is None
                else _number(step["target_size"], ",.6g"),
                *(f"${closed:,.0f}" for closed in accounts.filter(step=step["step"])["closed_notional"][: len(names)]),
                *([] if names else [f"{step['accounts_touched']:,}"]),
                f"{step['max_leverage']:,.2f}",
                *("-" if step[key] is None else f"${step[key]:,.0f}" for key in ("loss", "cvar")),
            ]
            for step in steps.iter_rows(named=True)
        ]
        headers = [
            "Target",
            *([f"From {name}" for name in names] or ["Accounts"]),
            "Highest leverage",
            "Loss",
            f"CVaR {result.beta:g}",
        ]
        yield Grid(f"{method}, with risk from {result.risk_from or 'no price model'}", headers, rows, ())
    yield ""
    yield from (f"Wrote {path}" for path in (result.chart, result.path) if path)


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


def theory(result: Theory) -> Parts:
    if (before := result.nothing_closed) and (after := result.after_minimax):
        rows = [
            ["Expected loss", dollars(before.expected_loss), dollars(after.expected_loss)],
            [f"CVaR {result.beta:g}", dollars(before.cvar), dollars(after.cvar)],
            ["Cutoff leverage", _number(before.cutoff_leverage, ".4f"), _number(after.cutoff_leverage, ".4f")],
            ["Size to close to reach it", _number(before.cutoff_budget, ",.4f"), _number(after.cutoff_budget, ",.4f")],
        ]
        yield Grid("One asset under GBM, in closed form", ["", "Nothing closed", "After the minimax rule"], rows)
    rows = [
        [coin, f"{move:,.4f}" if abs(move) >= 1 else f"{move:.4g}"]
        for coin, move in list(result.factor.items())[:MOST_ROWS]
    ]
    yield Grid(shortened("Factor", len(result.factor), "--json has all"), ["Coin", "Move ($)"], rows)
    rows = [
        [name, *(_number(round(value, 4), ",.4f") for value in values)]
        for name, *values in result.accounts.head(MOST_ROWS).iter_rows()
    ]
    yield Grid(
        shortened("Factor leverage", result.accounts.height, "--json has all"),
        ["Account", "Now", "Joint target", "Nearest reachable"],
        rows,
    )
    verdict = (
        "implementable"
        if result.implementable
        else f"not implementable: the nearest allocation misses by {dollars(result.missed_exposure)} of factor exposure"
    )
    yield from ("", f"The joint targets, at the level {_number(result.level, '.4f')}, are {verdict}.")
