"""One method's allocation, with its figures."""

from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from adlcli.core.arrays import Floats
from adlcli.core.results import NOT_IN_JSON, Result, shown
from adlcli.core.text import dollars, whole_number
from adlcli.risk.model import RiskModel


def _four_decimals(value: float) -> str:
    return f"{value:.4f}"


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """One method's allocation, with its loss and what is proven of it.

    Losses are in dollars, under the measure `risk`, in the scenarios solved on. A figure that the method or the book
    cannot give is None.

    Example:
        >>> import adlcli
        >>> solution = adlcli.solve("example:four-shorts", "pro-rata")
        >>> solution.status, solution.accounts_touched
        ('feasible', 4)
        >>> solution.allocation.columns
        ['account', 'coin', 'size', 'notional']
    """

    method: str
    status: str = field(metadata=shown("Status"))  # feasible; or optimal, time_limit, iteration_limit or stalled
    allocation: pl.DataFrame = field(metadata=NOT_IN_JSON)  # a row per position that is reduced
    closed: Floats = field(repr=False, metadata=NOT_IN_JSON)  # the same signed sizes, per position of the book
    accounts_touched: int = field(metadata=shown("Accounts touched", whole_number, order=2))
    target_notional: float = field(metadata=shown("Target", dollars, order=1))  # dollars
    solve_seconds: float = field(metadata=shown("Seconds", "{:.3f}".format, order=9))  # without scoring or compiling
    simulated: bool
    notes: tuple[str, ...]
    risk: str = "expected"  # or "cvar"
    beta: dict[str, float] | None = None  # CVaR's levels, each with its weight
    scenarios: int | None = field(default=None, metadata=shown("Scenarios", whole_number, order=8))
    loss: float | None = field(default=None, metadata=shown("{measure}", dollars, order=4))
    expected_loss: float | None = None  # the mean loss, whatever `risk` is
    loss_nothing_closed: float | None = field(
        default=None, metadata=shown("{measure}, nothing closed", dollars, order=3)
    )
    rounding_cost: float | None = field(default=None, metadata=shown("Cost of rounding to lots", dollars, order=6))
    solver: str | None = None
    lower_bound: float | None = field(default=None, metadata=shown("Lower bound", dollars, order=5))  # on any loss
    gap: float | None = field(default=None, metadata=shown("Proven gap", dollars, order=5))  # before rounding
    shadow_prices: dict[str, float] | None = None  # per coin: dollars of loss that a dollar more of target removes
    iterations: int | None = None
    leverage_levels: dict[str, float] | None = None  # per coin: the level that water-filling closes down to
    trace: tuple[dict[str, float | None], ...] = ()  # ADMM's progress
    path: Path | None = None  # where the allocation was written
    gap_after_rounding: float | None = field(default=None, metadata=shown("Gap after rounding", dollars, order=6))
    min_rr: float | None = None  # the RR that fair-optimal was asked to keep
    reference_rr: float | None = field(
        default=None, metadata=shown("In-sample RR (share of the removable loss removed)", _four_decimals, order=7)
    )
    unevenness: float | None = field(
        default=None, metadata=shown("Unevenness (0 is pro rata)", _four_decimals, order=7)
    )
    unevenness_bound: float | None = field(
        default=None, metadata=shown("Least unevenness possible", _four_decimals, order=7)
    )
    model: RiskModel | None = field(default=None, repr=False, metadata=NOT_IN_JSON)  # its draws serve `solve(start=)`
    guessed_share: float = 0.0  # of the gross notional: in coins whose volatility is the proxy's
    # The sum over accounts of variance / equity, in dollars.
    variance_nothing_closed: float | None = field(
        default=None, metadata=shown("Variance over equity, nothing closed", dollars, order=2)
    )
    variance: float | None = field(default=None, metadata=shown("Variance over equity", dollars, order=2))
    variance_bound: float | None = field(default=None, metadata=shown("Least possible, proven", dollars, order=2))

    @property
    def measure(self) -> str:
        """The name of the risk measure, as tables print it."""
        return "Expected loss" if self.risk == "expected" else f"CVaR ({', '.join(self.beta or ())})"
