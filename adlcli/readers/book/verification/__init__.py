"""The one step that verifies every book: a file's redundant figures are its checksum.

A position's value, profit, margin and liquidation price each follow from its size, its price and its equity. Where a
file gives one of them, it must agree with what was read, or the run stops and names the figures.
"""

from dataclasses import dataclass, replace

import numpy as np

from adlcli.core.arrays import Flags
from adlcli.core.text import counted, listed, routine
from adlcli.readers.book.equity import Units
from adlcli.readers.book.rows import Rows
from adlcli.readers.book.verification import liquidation, margins, sizes
from adlcli.readers.book.verification.figures import Figures

CHECKSUMS = ("notional", "unrealized_pnl", "initial_margin", "margin_used", "liquidation_price")


@dataclass(frozen=True)
class Verified:
    units: Units  # Their equity is raised where liquidation prices prove more.
    is_size_confirmed: Flags  # per row
    summary: str  # This says how much could be checked.


def verify(rows: Rows, units: Units) -> Verified:
    """Check what was read against the table's other figures, at the table's own marks."""
    table = rows.table
    if not any(map(table.has, (*CHECKSUMS, "isolated_equity", "isolated_collateral"))):
        return Verified(units, np.zeros(len(table), dtype=bool), _nothing_checked(rows))
    figures = Figures(rows, units)
    by_value = sizes.check_values(figures)
    by_profit = sizes.check_profits(figures, is_size_confirmed=by_value)
    by_margin = margins.check_initial_margins(figures, is_size_confirmed=by_value | by_profit)
    is_size_confirmed = by_value | by_profit | by_margin
    liquidation.check_sides(figures, is_side_confirmed=by_profit)
    by_liquidation = liquidation.check_isolated_equity(figures)
    margins.check_isolated_margins(figures, is_equity_confirmed=by_liquidation)
    equity, by_cross_liquidation = liquidation.check_cross_equity(figures, is_size_confirmed)
    by_liquidation |= by_cross_liquidation

    confirming = {"value": by_value, "profit": by_profit, "margin": by_margin, "liquidation price": by_liquidation}
    used = [name for name, confirms in confirming.items() if confirms.any()]
    summary = _checked(figures, used, is_size_confirmed, by_liquidation) if used else _nothing_checked(rows)
    return Verified(replace(units, equity=equity), is_size_confirmed, summary)


def _nothing_checked(rows: Rows) -> str:
    return (
        f"Nothing could be checked: {rows.table.name} has no value, profit, margin or liquidation price that "
        "confirms its sizes or equity."
    )


def _checked(figures: Figures, used: list[str], is_size_confirmed: Flags, confirms_equity: Flags) -> str:
    positions, accounts = int(figures.is_open.sum()), figures.count_units(figures.is_open)
    sizes_checked, equities_checked = int(is_size_confirmed.sum()), figures.count_units(confirms_equity)
    summary = (
        f"Checked against the given {listed(used)}: the size of {sizes_checked:,} of {counted(positions, 'position')}, "
        f"and the equity of {equities_checked:,} of {counted(accounts, 'account')}."
    )
    if sizes_checked == positions and equities_checked == accounts:
        return routine(summary)
    return f"{summary} The rest could not be checked."
