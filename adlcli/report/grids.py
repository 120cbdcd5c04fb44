"""Results as rows of formatted text, for the page and the terminal alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from adlcli.reconstruction.coverage import COVERAGE_ROWS, HEALTH_ROWS, Coverage
from adlcli.text import dollars

if TYPE_CHECKING:
    from adlcli.evaluation.event import EventEvaluation
    from adlcli.evaluation.scores import Evaluation


@dataclass(frozen=True)
class Grid:
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: tuple[int, ...] = (0,)  # the others hold numbers


def ratio(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 3) + 0.0:.3f}"


def _interval(low: float | None, high: float | None) -> str:
    return "-" if low is None else f"{ratio(low)} to {ratio(high)}"


def _whole_dollars(*amounts: float | None) -> list[str]:
    return [
        "-" if amount is None else f"${amount:,.0f}" if abs(amount) >= 1000 else dollars(amount) for amount in amounts
    ]


def rr_grid(evaluation: Evaluation) -> Grid:
    rows = [
        [
            method,
            ratio(score.rr),
            _interval(score.rr_low, score.rr_high),
            *_whole_dollars(score.loss, score.loss_sd),
            ratio(score.reference_rr),
        ]
        for method, score in evaluation.methods.items()
    ]
    rows.append(["(nothing closed)", "", "", *_whole_dollars(evaluation.loss_nothing_closed), "", ""])
    sets = (
        f"{evaluation.sets} sets of {evaluation.scenarios_per_set:,} fresh scenarios"
        if evaluation.sets
        else "in sample only"
    )
    return Grid(
        f"Risk reduction (RR), {sets}", ["Method", "RR", "95% interval", "Loss", "Spread (sd)", "In-sample RR"], rows
    )


def tail_grid(evaluation: Evaluation) -> Grid:
    rows = [
        [method, *_whole_dollars(score.reference_loss, score.var, score.cvar), f"{score.accounts_touched:,}"]
        for method, score in evaluation.methods.items()
    ]
    level = f"{evaluation.beta:g}"
    return Grid(
        "Tail risk and reach", ["Method", "In-sample loss", f"VaR {level}", f"CVaR {level}", "Accounts touched"], rows
    )


def event_grids(whole: EventEvaluation) -> list[Grid]:
    shown = [name for name in ("water-filling", "queue-hyperliquid", "pro-rata", "realized") if name in whole.methods]
    by_wave = [
        [
            name,
            *_whole_dollars(wave.target_notional, wave.removable_loss),
            *(ratio(wave.methods[method].rr) for method in shown),
            "-" if wave.queue_overlap is None else f"{wave.queue_overlap:.1%}",
        ]
        for name, wave in whole.waves.items()
    ]
    totals = [
        [
            name,
            ratio(score.rr),
            _interval(score.rr_low, score.rr_high),
            *_whole_dollars(score.loss),
            ratio(score.reference_rr),
        ]
        for name, score in whole.methods.items()
    ]
    return [
        Grid("RR of each wave", ["Wave", "Target", "Removable", *shown, "Queue match"], by_wave),
        Grid(
            f"RR over these {len(whole.waves)} waves together",
            ["Method", "RR", "95% interval", "Loss, summed", "In-sample RR"],
            totals,
        ),
    ]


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
            *_whole_dollars(each.raw_notional, each.retained_notional),
            *(
                f"{count:,}"
                for count in (
                    each.movable_accounts,
                    each.position_breaks,
                    each.fills_beyond_position,
                    each.accounts_without_equity,
                )
            ),
            *(_whole_dollars(each.imbalance_notional) if each.whole_exchange else ["(partial)"]),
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
