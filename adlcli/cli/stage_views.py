"""The results of the stages, as lines and tables."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from adlcli.report import grids
from adlcli.report.findings import finding
from adlcli.report.grids import Grid
from adlcli.text import counted, dollars, iso_time

if TYPE_CHECKING:
    from adlcli.evaluation.event import EventEvaluation
    from adlcli.evaluation.scores import Evaluation
    from adlcli.pipeline.calibrating import Calibrations
    from adlcli.pipeline.fetching import Fetched
    from adlcli.pipeline.reconstructing import Reconstruction, Waves
    from adlcli.pipeline.replaying import Report
    from adlcli.pipeline.simulating import Simulated
    from adlcli.policies.allocate import Solution

Parts = Iterator[str | Grid]
MOST_ROWS = 12


def shortened(title: str, rows: int, where: str) -> str:
    return title if rows <= MOST_ROWS else f"{title}: {MOST_ROWS} of {rows:,}; {where}"


def fetched(result: Fetched) -> Parts:
    if result.dry_run:
        size = "size not known" if result.bytes is None else f"{result.bytes / 1e6:,.1f} MB"
        yield f"Dry run for {result.date} from '{result.source}': {size}, ${result.cost_usd:.2f}. Nothing was fetched."
        yield from [f"Licence: {result.licence}"] * bool(result.licence)
        yield Grid("Would fetch", ["File"], [[name] for name in result.files])
        return
    tape = result.tape
    yield f"Stored {result.date} in {result.folder}"
    if tape["fills"]:
        yield (
            f"Tape: {counted(tape['fills'], 'perp fill')} ({dollars(tape['notional'])}) from "
            f"{iso_time(tape['first_time'])} to "
            f"{iso_time(tape['last_time'])}; {counted(tape['adl_fills'], 'ADL fill')}; "
            f"{counted(tape['position_breaks'], 'position break')}."
        )
    yield Grid("Inputs", ["Table", "Rows"], [[name, f"{rows:,}"] for name, rows in result.tables.items()])
    yield ""
    yield from result.attribution
    if result.current_book:
        yield f"Current state: adl solve --book {result.current_book} --target COIN=SIZE"
    if tape["adl_fills"]:
        yield "Next: adl waves, or adl replay for the whole analysis."


def waves(result: Waves) -> Parts:
    yield (
        f"{result.date}: {counted(len(result.waves), 'wave')}, {counted(result.fills, 'ADL fill')}, "
        f"{dollars(result.notional)}."
    )
    rows = [
        [
            wave.wave,
            wave.time,
            str(wave.block or "-"),
            f"{wave.fills:,}",
            f"{wave.users:,}",
            str(wave.coins),
            dollars(wave.notional),
        ]
        for wave in result.waves
    ]
    if rows:
        yield Grid("Waves", ["Wave", "Time", "Block", "Fills", "Users", "Coins", "Notional"], rows)


def reconstruction(result: Reconstruction) -> Parts:
    yield f"{counted(len(result.waves), 'book')} of {result.date} in {result.folder}"
    yield from grids.coverage_tables(result.waves)


def calibrations(result: Calibrations) -> Parts:
    def share(value: float | None) -> str:
        return "-" if value is None else f"{value:.1%}"

    yield f"Covariances of {result.date} in {result.folder}"
    kinds = ("full", "short", "proxy")
    rows = [
        [
            wave.wave,
            *(str(sum(coin.history == kind for coin in wave.coins.values())) for kind in kinds),
            share(wave.leading_share),
            share(wave.rank_one_error),
        ]
        for wave in result.waves
    ]
    yield Grid("Fit", ["Wave", "Full history", "Short", "Proxy", "Leading component", "Rank-one error"], rows)
    first = result.waves[0]
    rows = [
        [name, f"{coin.volatility:.2f}", f"{coin.factor:.6g}", coin.history, f"{coin.returns:,}"]
        for name, coin in first.coins.items()
    ]
    yield Grid(f"Coins at {first.wave}", ["Coin", "Volatility", "Factor move ($)", "History", "Returns"], rows)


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
        "Scenarios": result.scenarios and f"{result.scenarios:,}",
        "Seconds": f"{result.solve_seconds:.3f}",
    }
    rows = [
        [name, dollars(value) if isinstance(value, float) else str(value)]
        for name, value in figures.items()
        if value is not None
    ]
    yield Grid(result.method, ["Figure", "Value"], rows)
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
        yield Grid("ADMM", ["Iteration", "RR", "Primal residual", "Dual residual"], rows, ())
    largest = result.allocation.sort("notional", descending=True, maintain_order=True).head(MOST_ROWS)
    rows = [
        [account, coin, f"{size:,.10g}", dollars(notional)] for account, coin, size, notional in largest.iter_rows()
    ]
    yield Grid(
        shortened(
            "Closed, largest first",
            result.allocation.height,
            "the file has all" if result.path else "--out FILE saves all",
        ),
        ["Account", "Coin", "Size", "Notional"],
        rows,
        (0, 1),
    )
    yield from ["", f"Wrote {result.path}"] * bool(result.path)


def _scores(result: Evaluation) -> Parts:
    if result.queue_overlap is not None:
        yield f"queue-hyperliquid reproduces {result.queue_overlap:.1%} of the realized allocation."
    yield grids.rr_grid(result)
    yield from filter(None, (result.rr_reason, result.reference_rr_reason))


def evaluation(result: Evaluation) -> Parts:
    yield finding(result)
    yield from _scores(result)
    yield grids.tail_grid(result)
    users, tops = result.diagnostics.thresholds, result.diagnostics.concentration
    amounts = (0, 100, 10_000)
    rows = [
        [
            method,
            *(f"{users.filter(method=method, above_usd=amount)['users'][0]:,}" for amount in amounts),
            *(
                f"{top['share_of_notional'][0]:.1%}"
                if tops.height and (top := tops.filter(method=method, top_share_of_users=share)).height
                else "-"
                for share in (0.01, 0.1)
            ),
        ]
        for method in result.methods
    ]
    yield Grid(
        "Who bears it",
        ["Method", *(f"Users over ${amount:,}" for amount in amounts), "Top 1% bear", "Top 10% bear"],
        rows,
    )
    yield from ["", f"Wrote {result.path}"] * bool(result.path)


def event_evaluation(result: EventEvaluation) -> Parts:
    yield from grids.event_grids(result)
    yield from ("", f"Wrote {result.path}")


def report(result: Report) -> Parts:
    yield f"Report: {result.report}"
    yield from [f"Charts: {result.charts[0].parent}"] if result.charts else []
    if result.evaluation is None:
        yield result.finding
        return
    yield grids.brief_coverage_grid(result.coverage)
    if len(result.evaluation.waves) > 1:
        yield grids.event_grids(result.evaluation)[0]
    yield from ("", result.finding)
    yield from _scores(next(iter(result.evaluation.waves.values())))


def simulated(result: Simulated) -> Parts:
    yield f"Wrote {result.accounts:,} accounts, {result.coins} coins and {result.fills:,} fills to {result.folder}"
    yield f"Next: adl fetch --date {result.date} --from {result.folder}"
