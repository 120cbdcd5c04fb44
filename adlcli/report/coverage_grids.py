"""Coverage and health as tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from adlcli.reconstruction.coverage import COVERAGE_ROWS, HEALTH_ROWS, Coverage
from adlcli.report.grids import Grid, whole_dollars
from adlcli.text import dollars

if TYPE_CHECKING:
    pass


def coverage_grids(coverages: Sequence[Coverage]) -> list[Grid]:
    headers = ["", *(coverage.wave for coverage in coverages)]

    def rows(layout: Sequence[tuple[str, str, bool]]) -> list[list[str]]:
        return [
            [name, *(dollars(getattr(each, field)) if money else f"{getattr(each, field):,}" for each in coverages)]
            for name, field, money in layout
        ]

    left_out = [
        [coverage.wave, entry.reason, f"{entry.accounts:,}", f"{entry.adl_fills:,}", dollars(entry.adl_notional)]
        for coverage in coverages
        for entry in coverage.left_out
    ]
    grids = [
        Grid("Coverage", headers, [["Time (UTC)", *(each.time[11:-1] for each in coverages)], *rows(COVERAGE_ROWS)]),
        Grid("Left out", ["Wave", "Why", "Accounts", "ADL fills", "ADL notional"], left_out, (0, 1)),
        Grid("Health", headers, rows(HEALTH_ROWS)),
    ]
    return [grid for grid in grids if grid.rows]


def brief_coverage_grid(coverages: Sequence[Coverage]) -> Grid:
    """A row per wave, for more waves than fit side by side."""
    rows = [
        [
            each.wave,
            *whole_dollars(each.raw_notional, each.retained_notional),
            *(
                f"{count:,}"
                for count in (
                    each.movable_accounts,
                    each.position_breaks,
                    each.fills_beyond_position,
                    each.accounts_without_equity,
                )
            ),
            *(whole_dollars(each.imbalance_notional) if each.whole_exchange else ["(partial)"]),
        ]
        for each in coverages
    ]
    return Grid(
        "Coverage and health",
        ["Wave", "Raw", "Retained", "Can move", "Breaks", "Beyond position", "No equity", "Imbalance"],
        rows,
    )


def coverage_tables(coverages: Sequence[Coverage]) -> list[Grid]:
    return coverage_grids(coverages) if len(coverages) <= 4 else [brief_coverage_grid(coverages)]
