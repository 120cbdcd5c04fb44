"""How a backtest reads."""

import math
from collections.abc import Iterable

from adlcli.core.text import counted, dollars
from adlcli.display.text_table import TextTable
from adlcli.display.views.parts import Parts, number
from adlcli.evaluation.backtest.coverage import NOMINAL_FROM
from adlcli.evaluation.backtest.results import NOTHING, Backtest, ModelRecord
from adlcli.evaluation.backtest.statistics import CONFIDENCE
from adlcli.policies.registry import RISK_OPTIMAL, shown_methods


def _share(coverage: float) -> str:
    """It is rounded down, so that 89.9% cannot pass for 90%."""
    return f"{math.floor(round(100 * coverage, 6))}%"


def interval_name(coverages: Iterable[float | None]) -> str:
    """Intervals are called 95% only where the simulation bears out each. Otherwise they have the least coverage."""
    measured = list(coverages)
    if not measured:
        return "Interval"
    if None in measured:
        return "Rough interval"
    least = min(coverage for coverage in measured if coverage is not None)
    return f"{_share(CONFIDENCE if least >= NOMINAL_FROM else least)} interval"


def removed_interval_name(record: ModelRecord, methods: Iterable[str]) -> str:
    given = [name for name in methods if record.methods[name].removed_low is not None]
    return interval_name(map(record.coverage.removed.get, given))


def methods_to_show(result: Backtest, record: ModelRecord) -> list[str]:
    return shown_methods([name for name in record.methods if name != NOTHING], result.asked_for)


def _money(amount: float | None) -> str:
    if amount is None:
        return "-"
    sign = "-" if amount < 0 else ""
    for unit, size in (("B", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(amount) >= size:
            return f"{sign}${abs(amount) / size:.{2 if abs(amount) < 10 * size else 1}f}{unit}"
    return dollars(amount) if abs(amount) < 100 else f"{sign}${abs(amount):.0f}"


def _between(low: float | None, high: float | None) -> str:
    return "-" if low is None else f"{_money(low)} to {_money(high)}"


def _models(title: str, records: dict[str, ModelRecord]) -> TextTable:
    rows = [
        [
            name,
            _money(record.predicted_loss),
            _money(record.realized_loss),
            _between(record.realized_low, record.realized_high),
            f"{record.exceedances} of {record.windows}",
            "<0.01" if record.exceedance_p_value < 0.01 else f"{record.exceedance_p_value:.2f}",
            number(record.volatility_ratio, ".2f"),
        ]
        for name, record in records.items()
    ]
    interval = interval_name(record.coverage.realized for record in records.values() if record.realized_low is not None)
    return TextTable(title, ["Model", "Predicted", "Realized", interval, "Past 99%", "p", "Vol. ratio"], rows)


def _beyond_optimal(record: ModelRecord, method: str) -> str:
    """Two methods that nearly agree differ only in rare windows, so each of these intervals has its own coverage."""
    figures, coverage = record.methods[method], record.coverage.over_optimal.get(method)
    limits = _between(figures.over_optimal_low, figures.over_optimal_high)
    if figures.over_optimal_low is None or (coverage is not None and coverage >= NOMINAL_FROM):
        return limits
    return f"{limits} ({'rough' if coverage is None else _share(coverage)})"


def _methods(result: Backtest, name: str) -> TextTable:
    record, after_falls = result.models[name], result.after_falls.get(name)
    shown = methods_to_show(result, record)
    rows = [
        [
            method,
            _money(figures.predicted_removed),
            _money(figures.removed),
            _between(figures.removed_low, figures.removed_high),
            _beyond_optimal(record, method) if method != RISK_OPTIMAL else "",
            _money(after_falls.methods[method].removed if after_falls else None),
        ]
        for method, figures in record.methods.items()
        if method in shown
    ]
    headers = [
        "Method",
        "Predicted",
        "Realized",
        removed_interval_name(record, shown),
        "Beyond optimal",
        "After falls",
    ]
    return TextTable(f"Mean loss removed, allocating under {name}", headers, rows)


def _coverage(record: ModelRecord) -> str:
    if record.coverage.realized is None:
        return "The intervals' coverage was not measured: there are too few windows, or losses are too rare."
    return (
        f"In simulated histories of this book, the interval of the mean loss held the true one "
        f"{record.coverage.realized:.1%} of the time. An interval is called {CONFIDENCE:.0%} if that share is at least "
        f"{NOMINAL_FROM:.0%}, and by its own share if not."
    )


def backtest(result: Backtest) -> Parts:
    first = next(iter(result.models.values()))
    yield (
        f"{counted(first.windows, 'window')} of {result.horizon_days:g} days, starting from {result.first_start[:10]} "
        f"to {result.last_start[:10]}; {first.separate_windows:,} fit without overlap. "
        f"Volatility is {result.volatility}."
    )
    yield _models("Mean loss with nothing closed, over all windows", result.models)
    if result.after_falls:
        yield _models("The same, just after the market's worst falls", result.after_falls)
        yield "The falls: " + ", ".join(
            f"{time[:10]} {time[11:16]} ({fall:.1%})" for time, fall in result.falls.items()
        )
    yield from (_methods(result, name) for name in result.models)
    yield ""
    yield "Past 99%: windows whose loss passed the model's 99% level. p: the chance of so many, were the model right."
    yield "Vol. ratio: the volatility used over the one that followed, median of coins and windows."
    yield "Beyond optimal: the interval of what a method removed, less what risk-optimal did; 95% unless it says."
    yield _coverage(first)
    yield from (f"Wrote {path}" for path in (result.chart, result.path) if path)


VIEWS = {"Backtest": backtest}
