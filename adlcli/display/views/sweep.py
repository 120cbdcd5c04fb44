"""How a sweep reads."""

from typing import Any

import polars as pl

from adlcli.core.text import dollars
from adlcli.display.text_table import TextTable
from adlcli.display.views.parts import Parts, number
from adlcli.evaluation.sweep import Sweep

MOST_ACCOUNTS, LONGEST_NAME = 4, 12  # as many columns of accounts as fit beside the totals


def sweep(result: Sweep) -> Parts:
    for (method,), steps in result.steps.partition_by("method", as_dict=True).items():
        accounts = result.accounts.filter(method=method)
        names = accounts["account"].unique(maintain_order=True).to_list()
        by_account = len(names) <= MOST_ACCOUNTS and max(map(len, names)) <= LONGEST_NAME
        rows = [_row(step, accounts if by_account else None) for step in steps.iter_rows(named=True)]
        closed_from = [f"From {name}" for name in names] if by_account else ["Accounts"]
        headers = ["Target", *closed_from, "Highest leverage", "Loss", f"CVaR {result.beta:g}"]
        yield TextTable(f"{method}, with risk from {result.risk_from or 'no price model'}", headers, rows, ())
    yield ""
    if result.cutoff_leverage is not None:
        yield (
            f"CVaR's cutoff is a leverage of {result.cutoff_leverage:.4f}. "
            f"Closing {number(result.cutoff_size, ',.6g')} brings every account down to it."
        )
    yield from (f"Wrote {path}" for path in (result.chart, result.path) if path)


def _row(step: dict[str, Any], accounts: pl.DataFrame | None) -> list[str]:
    size = step["target_size"]
    target = dollars(step["target_notional"]) if size is None else number(size, ",.6g")
    if accounts is None:
        closed = [f"{step['accounts_touched']:,}"]
    else:
        closed = [f"${notional:,.0f}" for notional in accounts.filter(step=step["step"])["closed_notional"]]
    risks = ["-" if step[key] is None else f"${step[key]:,.0f}" for key in ("loss", "cvar")]
    return [target, *closed, f"{step['max_leverage']:,.2f}", *risks]


VIEWS = {"Sweep": sweep}
