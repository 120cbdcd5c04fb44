"""What a cascade found. docs/cascade.md explains each figure."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

import polars as pl

from adlcli.core.results import NOT_IN_JSON, Result, shown
from adlcli.core.text import dollars_without_needless_cents, whole_number
from adlcli.evaluation.risk_reduction import RankedBy
from adlcli.evaluation.scores import FAIRNESS, GINI, LARGEST_USER, TOP_TEN, UNEVENNESS

LEFT_OVER = "left over"  # the group of the table of what a path could not close, and of the accounts that it ruined
_NOT_IN_TABLE = ("waves", "hindsight", "allocations", "path")


@dataclass(frozen=True)
class Hindsight:
    """Dollars on the prices that really followed, with positions held as the last wave left them."""

    # The accounts' negative equity at the horizon, and its largest value at any bar until then.
    shortfall: float = field(metadata=shown("Shortfall", dollars_without_needless_cents))
    peak_shortfall: float = field(metadata=shown("Peak shortfall", dollars_without_needless_cents))
    # The notional of the accounts that fell under maintenance margin at some bar.
    below_maintenance_notional: float = field(metadata=shown("Below margin", dollars_without_needless_cents))
    # What those who were closed would have gained by keeping their positions.
    markout: float = field(metadata=shown("Markout", dollars_without_needless_cents))


@dataclass(frozen=True)
class PathWave:
    """What one method closed in one wave, and where that left its history. Amounts are in dollars."""

    wave: str
    time: str
    time_ms: int
    target_notional: float
    closed_notional: float
    unmet_notional: float
    unmet: dict[str, float]  # the signed size per coin that could not be closed
    accounts_touched: int
    outside_notional: float  # the outside party's gross position after the wave
    outside_cash: float
    size_imbalance: float  # what the differences in size and the outside party's sizes fail to cancel by
    cash_imbalance: float  # the same for cash
    status: str


@dataclass(frozen=True, eq=False)
class PathResult:
    """What one method leaves when it has chosen in every wave. Amounts are in dollars."""

    loss: float  # expected loss after the last wave; in sample where `Cascade.in_sample` says so
    loss_sd: float | None  # its standard deviation between the fresh sets
    rr: float | None  # 0 for no ADL at all, and 1 for risk-optimal
    rr_low: float | None  # the ends of its 95% interval
    rr_high: float | None
    burden_gini: float | None = field(metadata=GINI)
    unevenness: float | None = field(metadata=UNEVENNESS)
    top10_share: float | None = field(metadata=TOP_TEN)
    largest_user_notional: float = field(metadata=LARGEST_USER)
    users_touched: int = field(metadata=shown("Users", whole_number, group=FAIRNESS, order=-1))
    closed_notional: float
    unmet_notional: float = field(metadata=shown("Unmet target", dollars_without_needless_cents, group=LEFT_OVER))
    peak_outside_notional: float = field(
        metadata=shown("Outside party's peak", dollars_without_needless_cents, group=LEFT_OVER)
    )
    # The scored accounts without equity at the last wave's prices, and their debt, which `loss` includes.
    insolvent_accounts: int = field(metadata=shown("Accounts without equity", whole_number, group=LEFT_OVER))
    deficit: float
    waves: tuple[PathWave, ...]
    hindsight: dict[str, Hindsight]  # by horizon; `Cascade.hindsight_minutes` says how long each really is
    allocations: pl.DataFrame = field(repr=False, metadata=NOT_IN_JSON)  # wave, account, coin, size, notional
    path: Path | None = None  # where the allocations are stored
    status: str = "feasible"  # that of the first wave whose solver stopped early, if any did
    unscored_deficit: float = 0.0  # the debt, in this method's history, of the accounts that are not scored


@dataclass(frozen=True, eq=False)
class Cascade(Result):
    """What each method leaves after choosing in every wave of an event, as `cascade` returns it.

    Example:
        >>> import adlcli
        >>> raw = adlcli.simulate("raw", accounts=200, fills=2000, coins=4, waves=2)
        >>> fetched = adlcli.fetch("2025-10-10", from_dir=raw.folder)
        >>> result = adlcli.cascade(["realized"])
        >>> [wave.wave for wave in result.methods["realized"].waves]
        ['tau1', 'tau2']
    """

    date: str
    methods: dict[str, PathResult]
    skipped: dict[str, str]  # why each other method did not reach the last wave
    nothing_closed: PathResult  # the history without any ADL, whose RR is 0
    target_notional: float  # in dollars, summed over the waves
    removable_loss: float  # the dollars that risk-optimal removes, which is RR's denominator
    rr_reason: str | None  # why there is no RR
    last_wave: str
    outside_party: str  # the name of the party that takes the trades that nobody really made
    assumptions: tuple[str, ...]
    simulated: bool
    notes: tuple[str, ...]
    folder: Path | None = None  # where the result is stored
    path: Path | None = None  # where the table was written
    in_sample: bool = False  # the price model has no fresh sets, so losses are on the last wave's own scenarios
    immaterial: bool = False  # the methods' losses are too close for the choice to matter
    loss_spread: float = 0.0  # the dollars between the most and the least expected loss among the methods
    ranked_by: RankedBy = None  # "rr", or "loss" where RR has no meaning; None if immaterial
    guessed_share: float = 0.0  # of the gross notional scored, the share in coins whose volatility is not measured
    partial_data: bool = False  # the accounts are only some of the exchange's
    hindsight_minutes: dict[str, float] = field(default_factory=dict)  # from the last wave to each horizon's bar
    asked_for: tuple[str, ...] = field(default=(), repr=False, metadata=NOT_IN_JSON)  # the methods that were named

    @property
    def table(self) -> pl.DataFrame:
        """The figures with one row per method, and a column such as `markout_24h` for each figure of hindsight."""
        rows = []
        for method, result in self.methods.items():
            row = {"method": method}
            row |= {name: value for name, value in vars(result).items() if name not in _NOT_IN_TABLE}
            for horizon, figures in result.hindsight.items():
                row |= {f"{name}_{horizon}": value for name, value in asdict(figures).items()}
            rows.append(row)
        minutes = {f"minutes_{horizon}": value for horizon, value in self.hindsight_minutes.items()}
        frame = pl.DataFrame(rows).cast({pl.Null: pl.Float64})
        return frame.with_columns(simulated=self.simulated, in_sample=self.in_sample, **minutes)
