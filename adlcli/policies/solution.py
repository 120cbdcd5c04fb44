"""One method's allocation, with its figures."""

from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from adlcli.core.arrays import Floats
from adlcli.core.results import NOT_IN_JSON, Result
from adlcli.risk.model import RiskModel


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """One method's allocation. docs/formats.md explains each figure."""

    method: str
    status: str
    allocation: pl.DataFrame = field(metadata=NOT_IN_JSON)
    closed: Floats = field(repr=False, metadata=NOT_IN_JSON)  # the same, per position of the book
    accounts_touched: int
    target_notional: float
    solve_seconds: float
    simulated: bool
    notes: tuple[str, ...]
    risk: str = "expected"
    beta: dict[str, float] | None = None
    scenarios: int | None = None
    loss: float | None = None
    expected_loss: float | None = None
    loss_nothing_closed: float | None = None
    rounding_cost: float | None = None
    solver: str | None = None
    lower_bound: float | None = None
    gap: float | None = None
    shadow_prices: dict[str, float] | None = None
    iterations: int | None = None
    leverage_levels: dict[str, float] | None = None
    trace: tuple[dict[str, float | None], ...] = ()
    path: Path | None = None  # where the allocation was written
    gap_after_rounding: float | None = None
    min_rr: float | None = None
    reference_rr: float | None = None
    unevenness: float | None = None
    unevenness_bound: float | None = None
    model: RiskModel | None = field(default=None, repr=False, metadata=NOT_IN_JSON)  # its draws serve `solve(start=)`
