"""What a backtest returns, and its figures from the table of windows."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats, Ints
from adlcli.core.results import NOT_IN_JSON, Result
from adlcli.evaluation.backtest.coverage import IntervalCoverage
from adlcli.evaluation.backtest.statistics import exceedance_p_value, mean_interval, separate_windows
from adlcli.policies.registry import RISK_OPTIMAL

NOTHING = "none"  # in place of a method: close nothing
LEVEL = 0.99  # of the value at risk whose exceedances are counted


@dataclass(frozen=True)
class MethodRecord:
    """One method under one price model. Amounts are means over the windows, in dollars."""

    predicted_loss: float
    realized_loss: float
    predicted_removed: float  # the loss with nothing closed, less the method's
    removed: float  # the same, on the prices that followed
    removed_low: float | None  # the limits of its interval
    removed_high: float | None
    over_optimal: float | None  # what it really removed beyond risk-optimal
    over_optimal_low: float | None  # the limits of its interval
    over_optimal_high: float | None
    exceedance_99: float  # the share of windows whose loss passed the model's 99% level


@dataclass(frozen=True)
class ModelRecord:
    """One price model over some windows. Amounts are means in dollars, with nothing closed but in `methods`."""

    windows: int
    separate_windows: int  # how many fit without overlap
    predicted_loss: float
    realized_loss: float
    realized_low: float | None  # the limits of its interval
    realized_high: float | None
    exceedances: int  # in how many windows the loss passed the model's 99% level
    exceedance_99: float  # and in what share
    exceedance_p_value: float  # the chance of so many, were the level right
    volatility_ratio: float | None  # the volatility used over the one that followed; the median of coins, then windows
    methods: dict[str, MethodRecord]
    coverage: IntervalCoverage = field(default_factory=IntervalCoverage)  # how often such intervals hold the true mean


@dataclass(frozen=True, eq=False)
class Backtest(Result):
    """What each price model predicted and each method removed, against the prices that really followed.

    Example:
        >>> import adlcli
        >>> hours = [1735689600 + 3600 * hour for hour in range(1200)]
        >>> history = {"close_time": hours, "BTC": [67000 * 1.01 ** (hour % 2) for hour in range(1200)]}
        >>> result = adlcli.backtest("example:four-shorts", history, models="lognormal", methods="pro-rata", falls=0)
        >>> result.table["method"].to_list()
        ['none', 'pro-rata', 'none', 'pro-rata']
        >>> result.models["lognormal"].exceedances, result.status
        (0, 'feasible')
    """

    models: dict[str, ModelRecord]  # by price model, over every window
    regular: dict[str, ModelRecord]  # over the windows that start at regular steps
    after_falls: dict[str, ModelRecord]  # over those that start just after a fall
    falls: dict[str, float]  # when each of the worst bars closed, and the market's return in it
    first_start: str  # when the first window started, in ISO 8601
    last_start: str  # and the last
    horizon_days: float  # the length of a window
    volatility: str  # the config's risk.volatility
    skipped: dict[str, str]  # by method, why it could not be run
    simulated: bool
    notes: tuple[str, ...]
    table: pl.DataFrame = field(repr=False, metadata=NOT_IN_JSON)  # a row per window, model and method
    path: Path | None = None  # where the table was written
    chart: Path | None = None  # where the chart was written
    status: str = "feasible"  # "optimal" if every solve was certified, or why the first one that was not had stopped
    asked_for: tuple[str, ...] = field(default=(), metadata=NOT_IN_JSON)  # the methods that the caller named


def window_starts(table: pl.DataFrame) -> Ints:
    """Return each window's start, in epoch milliseconds."""
    return table["start"].dt.epoch("ms").unique().sort().to_numpy()


def model_records(
    table: pl.DataFrame, horizon_ms: int, coverage: IntervalCoverage | None = None
) -> dict[str, ModelRecord]:
    """Sum up some windows' rows, by price model."""
    by_model, coverage = table.partition_by("model", as_dict=True), coverage or IntervalCoverage()
    return {str(name): _model_record(rows, horizon_ms, coverage) for (name,), rows in by_model.items()}


def _exceeded(rows: pl.DataFrame) -> Floats:
    return (rows["realized_loss"] > rows["var_99"]).to_numpy().astype(np.float64)


def _mean(values: pl.Series) -> float:
    return float(values.to_numpy().mean())


def _model_record(table: pl.DataFrame, horizon_ms: int, coverage: IntervalCoverage) -> ModelRecord:
    by_method = {str(name): rows for (name,), rows in table.partition_by("method", as_dict=True).items()}
    nothing, optimal = by_method[NOTHING], by_method.get(RISK_OPTIMAL)
    starts = window_starts(nothing)
    low, high = mean_interval(nothing["realized_loss"].to_numpy(), starts, horizon_ms)
    ratios = nothing["volatility_ratio"].drop_nulls().to_numpy()
    return ModelRecord(
        windows=len(nothing),
        separate_windows=separate_windows(starts, horizon_ms),
        predicted_loss=_mean(nothing["predicted_loss"]),
        realized_loss=_mean(nothing["realized_loss"]),
        realized_low=None if low is None else max(low, 0.0),
        realized_high=high,
        exceedances=int(_exceeded(nothing).sum()),
        exceedance_99=float(_exceeded(nothing).mean()),
        exceedance_p_value=exceedance_p_value(_exceeded(nothing), starts, horizon_ms, 1 - LEVEL),
        volatility_ratio=float(np.median(ratios)) if len(ratios) else None,
        methods={name: _method_record(rows, nothing, optimal, horizon_ms) for name, rows in by_method.items()},
        coverage=coverage,
    )


def _method_record(
    rows: pl.DataFrame, nothing: pl.DataFrame, optimal: pl.DataFrame | None, horizon_ms: int
) -> MethodRecord:
    starts = window_starts(rows)
    removed = nothing["realized_loss"] - rows["realized_loss"]
    removed_low, removed_high = mean_interval(removed.to_numpy(), starts, horizon_ms)
    over = over_low = over_high = None
    if optimal is not None:
        beyond = optimal["realized_loss"] - rows["realized_loss"]
        over, (over_low, over_high) = _mean(beyond), mean_interval(beyond.to_numpy(), starts, horizon_ms)
    return MethodRecord(
        predicted_loss=_mean(rows["predicted_loss"]),
        realized_loss=_mean(rows["realized_loss"]),
        predicted_removed=_mean(nothing["predicted_loss"] - rows["predicted_loss"]),
        removed=_mean(removed),
        removed_low=removed_low,
        removed_high=removed_high,
        over_optimal=over,
        over_optimal_low=over_low,
        over_optimal_high=over_high,
        exceedance_99=float(_exceeded(rows).mean()),
    )
