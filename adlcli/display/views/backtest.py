"""How a backtest reads."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adlcli.core.text import counted
from adlcli.display.text_table import TextTable
from adlcli.display.views.parts import Parts, number

if TYPE_CHECKING:
    from adlcli.evaluation.backtest.results import Backtest, ModelRecord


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
    return TextTable(title, ["Model", "Predicted", "Realized", "95% interval", "Past 99%", "p", "Vol. ratio"], rows)


def _methods(name: str, record: ModelRecord, after_falls: ModelRecord | None) -> TextTable:
    rows = [
        [
            method,
            _money(figures.predicted_removed),
            _money(figures.removed),
            _between(figures.removed_low, figures.removed_high),
            _between(figures.over_optimal_low, figures.over_optimal_high) if method != "risk-optimal" else "",
            _money(after_falls.methods[method].removed if after_falls else None),
        ]
        for method, figures in record.methods.items()
        if method != "none"
    ]
    headers = ["Method", "Predicted", "Realized", "95% interval", "Beyond optimal", "After falls"]
    return TextTable(f"Mean loss removed, allocating under {name}", headers, rows)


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
    for name, record in result.models.items():
        yield _methods(name, record, result.after_falls.get(name))
    yield ""
    yield "Past 99%: windows whose loss passed the model's 99% level. p: the chance of so many, were the model right."
    yield "Vol. ratio: the volatility used over the one that followed, median of coins and windows."
    yield "Beyond optimal: the 95% interval of what a method removed, less what risk-optimal did."
    yield from (f"Wrote {path}" for path in (result.chart, result.path) if path)


VIEWS = {"Backtest": backtest}
