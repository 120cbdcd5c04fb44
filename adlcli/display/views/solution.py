"""How one allocation reads."""

from adlcli.core.text import dollars
from adlcli.display.field_tables import figures_table
from adlcli.display.text_table import TextTable
from adlcli.display.views.parts import MOST_ROWS, Parts, number, shortened
from adlcli.policies.solution import Solution

_TRACE_FORMS = {"iteration": ",", "rr": ".6f", "primal_residual": ".3g", "dual_residual": ".3g"}


def solution(result: Solution) -> Parts:
    yield figures_table(result.method, result)
    if result.leverage_levels and len(result.leverage_levels) == 1:
        (level,) = result.leverage_levels.values()
        yield from ("", f"Leverage level: {level:.6f}")
    if result.trace:
        yield _trace_table(result)
    yield _allocation_table(result)
    if result.path:
        yield from ("", f"Wrote {result.path}")


def _trace_table(result: Solution) -> TextTable:
    *earlier, last = result.trace
    points = [*earlier[:: max(len(result.trace) // MOST_ROWS, 1)], last]
    rows = [
        ["-" if point[key] is None else format(point[key], form) for key, form in _TRACE_FORMS.items()]
        for point in points
    ]
    return TextTable("ADMM", ["Iteration", "RR", "Primal residual", "Dual residual"], rows, ())


def _allocation_table(result: Solution) -> TextTable:
    largest = result.allocation.sort("notional", descending=True, maintain_order=True).head(MOST_ROWS)
    rows = [[account, coin, number(size), dollars(notional)] for account, coin, size, notional in largest.iter_rows()]
    where = "the file has all" if result.path else "--out FILE saves all"
    title = shortened("Closed, largest first", result.allocation.height, where)
    return TextTable(title, ["Account", "Coin", "Size", "Notional"], rows, (0, 1))


VIEWS = {"Solution": solution}
