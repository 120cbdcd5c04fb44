"""What a backtest returns, and its figures from the table of windows."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from adlcli.core.results import NOT_IN_JSON, Result
from adlcli.evaluation.backtest.statistics import exceedance_p_value, mean_interval, separate_windows
from adlcli.policies.registry import RISK_OPTIMAL

NOTHING = "none"  # in place of a method: close nothing
LEVEL = 0.99


@dataclass(frozen=True)
class MethodRecord:
    """Means over windows, in dollars, with 95% intervals."""

    predicted_loss: float
    realized_loss: float
    predicted_removed: float
    removed: float
    removed_low: float | None
    removed_high: float | None
    over_optimal: float | None  # what it really removed beyond risk-optimal
    over_optimal_low: float | None
    over_optimal_high: float | None
    exceedance_99: float


@dataclass(frozen=True)
class ModelRecord:
    """With nothing closed, but for `methods`."""

    windows: int
    separate_windows: int
    predicted_loss: float
    realized_loss: float
    realized_low: float | None
    realized_high: float | None
    exceedances: int
    exceedance_99: float
    exceedance_p_value: float
    volatility_ratio: float | None
    methods: dict[str, MethodRecord]


@dataclass(frozen=True, eq=False)
class Backtest(Result):
    """docs/price-models.md explains each figure."""

    models: dict[str, ModelRecord]  # over every window
    regular: dict[str, ModelRecord]
    after_falls: dict[str, ModelRecord]
    falls: dict[str, float]  # when each of the worst bars closed, and the market's return in it
    first_start: str
    last_start: str
    horizon_days: float
    volatility: str
    skipped: dict[str, str]
    simulated: bool
    notes: tuple[str, ...]
    table: pl.DataFrame = field(repr=False, metadata=NOT_IN_JSON)  # a row per window, model and method
    path: Path | None = None
    chart: Path | None = None


def model_records(table: pl.DataFrame, horizon_ms: int) -> dict[str, ModelRecord]:
    by_model = table.partition_by("model", as_dict=True)
    return {str(name): _model_record(rows, horizon_ms) for (name,), rows in by_model.items()}


def _exceeded(rows: pl.DataFrame) -> np.ndarray:
    return (rows["realized_loss"] > rows["var_99"]).to_numpy().astype(np.float64)


def _mean(values: pl.Series) -> float:
    return float(values.to_numpy().mean())


def _model_record(table: pl.DataFrame, horizon_ms: int) -> ModelRecord:
    by_method = {str(name): rows for (name,), rows in table.partition_by("method", as_dict=True).items()}
    nothing, optimal = by_method[NOTHING], by_method.get(RISK_OPTIMAL)
    starts = nothing["start"].dt.epoch("ms").to_numpy()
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
    )


def _method_record(
    rows: pl.DataFrame, nothing: pl.DataFrame, optimal: pl.DataFrame | None, horizon_ms: int
) -> MethodRecord:
    starts = rows["start"].dt.epoch("ms").to_numpy()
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
