"""How one allocation reads."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adlcli.core.text import dollars
from adlcli.display.text_table import TextTable
from adlcli.display.views.parts import MOST_ROWS, Parts, shortened

if TYPE_CHECKING:
    from adlcli.policies.allocate import Solution


def _plain(ratio: float | None) -> str | None:
    return None if ratio is None else f"{ratio:.4f}"


def solution(result: Solution) -> Parts:
    measure = "Expected loss" if result.risk == "expected" else f"CVaR ({', '.join(result.beta or ())})"
    levels = result.leverage_levels or {}
    figures = {
        "Status": result.status,
        "Target": dollars(result.target_notional),
        "Accounts touched": f"{result.accounts_touched:,}",
        "Leverage level": f"{next(iter(levels.values())):.6f}" if len(levels) == 1 else None,
        f"{measure}, nothing closed": result.loss_nothing_closed,
        measure: result.loss,
        "Lower bound": result.lower_bound,
        "Proven gap": result.gap,
        "Cost of rounding to lots": result.rounding_cost,
        "Gap after rounding": result.gap_after_rounding,
        "In-sample RR (share of the removable loss removed)": _plain(result.reference_rr),
        "Unevenness (0 is pro rata)": _plain(result.unevenness),
        "Least unevenness possible": _plain(result.unevenness_bound),
        "Scenarios": result.scenarios and f"{result.scenarios:,}",
        "Seconds": f"{result.solve_seconds:.3f}",
    }
    rows = [
        [name, dollars(value) if isinstance(value, float) else str(value)]
        for name, value in figures.items()
        if value is not None
    ]
    yield TextTable(result.method, ["Figure", "Value"], rows)
    if result.trace:
        points = [*result.trace[: -1 : max(len(result.trace) // MOST_ROWS, 1)], result.trace[-1]]
        rows = [
            [
                "-" if point[key] is None else format(point[key], form)
                for key, form in (
                    ("iteration", ","),
                    ("rr", ".6f"),
                    ("primal_residual", ".3g"),
                    ("dual_residual", ".3g"),
                )
            ]
            for point in points
        ]
        yield TextTable("ADMM", ["Iteration", "RR", "Primal residual", "Dual residual"], rows, ())
    largest = result.allocation.sort("notional", descending=True, maintain_order=True).head(MOST_ROWS)
    rows = [
        [account, coin, f"{size:,.10g}", dollars(notional)] for account, coin, size, notional in largest.iter_rows()
    ]
    yield TextTable(
        shortened(
            "Closed, largest first",
            result.allocation.height,
            "the file has all" if result.path else "--out FILE saves all",
        ),
        ["Account", "Coin", "Size", "Notional"],
        rows,
        (0, 1),
    )
    if result.path:
        yield from ("", f"Wrote {result.path}")


VIEWS = {"Solution": solution}
