"""The methods' scores as tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adlcli.report.grids import Grid, interval, ratio, whole_dollars

if TYPE_CHECKING:
    from adlcli.evaluation.event import EventEvaluation
    from adlcli.evaluation.scores import Evaluation


def rr_grid(evaluation: Evaluation) -> Grid:
    rows = [
        [
            method,
            ratio(score.rr),
            interval(score.rr_low, score.rr_high),
            *whole_dollars(score.loss, score.loss_sd),
            ratio(score.reference_rr),
        ]
        for method, score in evaluation.methods.items()
    ]
    rows.append(["(nothing closed)", "", "", *whole_dollars(evaluation.loss_nothing_closed), "", ""])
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
        [method, *whole_dollars(score.reference_loss, score.var, score.cvar), f"{score.accounts_touched:,}"]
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
            *whole_dollars(wave.target_notional, wave.removable_loss),
            *(ratio(wave.methods[method].rr) for method in shown),
            "-" if wave.queue_overlap is None else f"{wave.queue_overlap:.1%}",
        ]
        for name, wave in whole.waves.items()
    ]
    totals = [
        [
            name,
            ratio(score.rr),
            interval(score.rr_low, score.rr_high),
            *whole_dollars(score.loss),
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
