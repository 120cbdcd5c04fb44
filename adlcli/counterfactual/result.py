"""What a cascade found. docs/cascade.md explains each figure."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

import polars as pl

from adlcli.core.results import NOT_IN_JSON, Result


@dataclass(frozen=True)
class Hindsight:
    """On the prices that really followed, with positions held as the last wave left them."""

    shortfall: float
    peak_shortfall: float
    below_maintenance_notional: float
    markout: float


@dataclass(frozen=True)
class CarriedWave:
    wave: str
    time: str
    time_ms: int
    target_notional: float
    closed_notional: float
    unmet_notional: float
    unmet: dict[str, float]  # signed size per coin
    accounts_touched: int
    outside_notional: float  # the outside party's gross position after the wave
    outside_cash: float
    size_imbalance: float  # in dollars: what the differences and the outside party's sizes fail to cancel by
    cash_imbalance: float
    status: str


@dataclass(frozen=True, eq=False)
class Carried:
    """One method, carried through every wave."""

    loss: float
    loss_sd: float | None
    rr: float | None
    rr_low: float | None
    rr_high: float | None
    burden_gini: float | None
    unevenness: float | None
    top10_share: float | None
    largest_user_notional: float
    users_touched: int
    closed_notional: float
    unmet_notional: float
    peak_outside_notional: float
    insolvent_accounts: int  # at the last wave's prices
    deficit: float  # their negative equity, which `loss` includes
    waves: tuple[CarriedWave, ...]
    hindsight: dict[str, Hindsight]
    allocations: pl.DataFrame = field(repr=False, metadata=NOT_IN_JSON)  # wave, account, coin, size, notional
    path: Path | None = None
    status: str = "feasible"  # that of the first wave whose solver stopped early, if any did
    unscored_deficit: float = 0.0  # the debt, in this method's history, of the accounts that are not scored


@dataclass(frozen=True, eq=False)
class Cascade(Result):
    date: str
    methods: dict[str, Carried]
    skipped: dict[str, str]
    nothing_closed: Carried  # no ADL at all, where RR is 0
    target_notional: float
    removable_loss: float  # RR's denominator
    rr_reason: str | None  # why there is no RR
    last_wave: str
    outside_party: str
    assumptions: tuple[str, ...]
    simulated: bool
    notes: tuple[str, ...]
    folder: Path | None = None
    path: Path | None = None

    @property
    def table(self) -> pl.DataFrame:
        """One row per method, with a column such as `markout_24h` for each figure of hindsight."""
        rows = []
        for method, carried in self.methods.items():
            row = {"method": method}
            row |= {name: value for name, value in vars(carried).items() if name not in _NOT_IN_TABLE}
            for horizon, figures in carried.hindsight.items():
                row |= {f"{name}_{horizon}": value for name, value in asdict(figures).items()}
            rows.append(row)
        return pl.DataFrame(rows).cast({pl.Null: pl.Float64}).with_columns(simulated=self.simulated)


_NOT_IN_TABLE = ("waves", "hindsight", "allocations", "path")
