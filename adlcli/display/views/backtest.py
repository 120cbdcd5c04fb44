"""How a backtest reads."""

import math

from adlcli.core.text import counted
from adlcli.display.text_table import TextTable
from adlcli.display.views.parts import Parts, number
from adlcli.evaluation.backtest.coverage import NOMINAL_FROM
from adlcli.evaluation.backtest.results import NOTHING, Backtest, ModelRecord
from adlcli.evaluation.backtest.statistics import CONFIDENCE
from adlcli.policies.registry import RISK_OPTIMAL, shown_methods


def interval_name(coverage: float | None) -> str:
    """An interval is called 95% only where the simulation bears that out. Otherwise it has its measured coverage."""
    if coverage is None:
        return "Rough interval"
    return f"{CONFIDENCE if coverage >= NOMINAL_FROM else math.floor(round(100 * coverage, 6)) / 100:.0%} interval"


def methods_to_show(result: Backtest, record: ModelRecord) -> list[str]:
    return shown_methods([name for name in record.methods if name != NOTHING], result.asked_for)


def _money(amount: float | None) -> str:
    if amount is None:
        return "-"
    sign = "-" if amount <= -0.5 else ""
    for unit, size in (("B", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(amount) >= size:
            return f"{sign}${abs(amount) / size:.{2 if abs(amount) < 10 * size else 1}f}{unit}"
    return f"{sign}${abs(amount):.0f}"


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
    interval = interval_name(next(iter(records.values())).coverage.realized)
    return TextTable(title, ["Model", "Predicted", "Realized", interval, "Past 99%", "p", "Vol. ratio"], rows)


def _methods(result: Backtest, name: str) -> TextTable:
    record, after_falls = result.models[name], result.after_falls.get(name)
    shown = methods_to_show(result, record)
    rows = [
        [
            method,
            _money(figures.predicted_removed),
            _money(figures.removed),
            _between(figures.removed_low, figures.removed_high),
            _between(figures.over_optimal_low, figures.over_optimal_high) if method != RISK_OPTIMAL else "",
            _money(after_falls.methods[method].removed if after_falls else None),
        ]
        for method, figures in record.methods.items()
        if method in shown
    ]
    headers = [
        "Method",
        "Predicted",
        "Realized",
        interval_name(record.coverage.removed),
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
    beyond = interval_name(first.coverage.over_optimal).lower()
    yield f"Beyond optimal: the {beyond} of what a method removed, less what risk-optimal did."
    yield _coverage(first)
    yield from (f"Wrote {path}" for path in (result.chart, result.path) if path)


VIEWS = {"Backtest": backtest}
