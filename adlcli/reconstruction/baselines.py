"""Turning a snapshot's rows into the raw cash from which rolling starts."""

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats, Ints
from adlcli.core.liquidation import raised_equity
from adlcli.reconstruction.margins import NOTIONAL_AT_LIQUIDATION, maintenance_rate

_SIZE, _MARK, _LIQUIDATION = pl.col("size"), pl.col("mark_price"), pl.col("liquidation_price")
_VALUE = (_SIZE * _MARK).fill_null(0)
_ENTRY = pl.coalesce("entry_price", "mark_price")
BALANCED = 1e-3  # Longs and shorts within this share of gross notional mean that the snapshot has the whole exchange.
LOWEST_SECOND_TIER = 3e6  # Below this many dollars, all of the exchange's margin tables have one tier.
FUNDED_WITHIN = 1e-3  # An account this close to a long's value, as a share of it, can have paid for it in full.
LEVERAGE_RANGE = (1, 100)


def _with_maintenance(positions: pl.DataFrame, leverages: pl.DataFrame, tiers: pl.DataFrame) -> pl.DataFrame:
    """Add `maintenance`, the margin that each position needs at its liquidation price.

    Each tier's rate applies to the notional within that tier, which is the exchange's rate less its deduction.
    """
    rows = positions.join(leverages, "coin", how="left", maintain_order="left").with_row_index("row")
    rows = rows.with_columns(
        at_event=pl.coalesce("max_leverage", "at_event"),
        has_tiers=pl.col("coin").is_in(tiers["coin"].unique().implode()),
    )
    rows = rows.with_columns(first_rate=maintenance_rate(pl.coalesce("at_event", "today")))

    higher = tiers.filter(pl.col("lower_bound") > 0).sort("lower_bound")
    higher = higher.select(
        "coin",
        "lower_bound",
        upper_bound=pl.col("lower_bound").shift(-1).over("coin"),
        rate=maintenance_rate(pl.col("max_leverage")),
    )
    within = (pl.min_horizontal(NOTIONAL_AT_LIQUIDATION, "upper_bound") - pl.col("lower_bound")).clip(0)
    dearer_by = (pl.col("rate") - pl.col("first_rate")).clip(0)
    isolated = rows.filter(pl.col("is_isolated") & _LIQUIDATION.is_not_null())
    surcharges = isolated.join(higher, "coin").group_by("row").agg(surcharge=(within * dearer_by).sum())
    rows = rows.join(surcharges, "row", how="left", maintain_order="left").drop("row")
    return rows.with_columns(
        maintenance=pl.col("first_rate") * NOTIONAL_AT_LIQUIDATION + pl.col("surcharge").fill_null(0)
    )


def _cannot_be_liquidated() -> pl.Expr:
    """A long has no liquidation price when its margin covers its whole value, so that its raw cash is not negative.

    An empty cell means that only in a snapshot that gives liquidation prices, and in an account worth so much.
    """
    affordable = (pl.col("account_value") >= _VALUE * (1 - FUNDED_WITHIN)).fill_null(True)
    return (_SIZE > 0) & _LIQUIDATION.is_null() & _LIQUIDATION.is_not_null().any() & affordable


def position_baselines(positions: pl.DataFrame, leverages: pl.DataFrame, tiers: pl.DataFrame) -> pl.DataFrame:
    """Add each position's own raw cash. The positions have their `account_value`, and `leverages` is per coin.

    `isolated_cash` comes from the margin used if given, else from the liquidation price, else from initial margin.
    `margin_cash` makes equity the margin used plus profit; an isolated margin already holds its profit.
    `assumption` names what was assumed of an isolated position's margin.
    """
    rows = _with_maintenance(positions, leverages, tiers)
    margin, isolated = pl.col("margin_used"), pl.col("is_isolated") & (_SIZE != 0)
    exact = pl.coalesce(margin - _VALUE, pl.col("maintenance") - _SIZE * _LIQUIDATION)
    initial = _SIZE.abs() * _ENTRY / pl.col("leverage") + pl.col("funding_pnl").fill_null(0) - _SIZE * _ENTRY
    estimate = pl.when(_cannot_be_liquidated()).then(initial.fill_null(0).clip(0)).otherwise(initial)
    tier_unknown = margin.is_null() & ~pl.col("has_tiers") & (NOTIONAL_AT_LIQUIDATION > LOWEST_SECOND_TIER)
    assumption = (
        pl.when(exact.is_not_null())
        .then(pl.when(tier_unknown).then(pl.lit("first tier")))
        .when(_cannot_be_liquidated())
        .then(pl.lit("fully funded"))
        .when(initial.is_not_null())
        .then(pl.lit("initial margin"))
        .otherwise(pl.lit("cross"))
    )
    return rows.with_columns(
        value=_VALUE,
        isolated_cash=pl.when(isolated).then(pl.coalesce(exact, estimate)),
        margin_cash=margin - pl.when(isolated).then(_VALUE).otherwise((_SIZE * _ENTRY).fill_null(0)),
        assumption=pl.when(isolated).then(assumption),
        leverage=pl.col("leverage")
        .fill_null((_VALUE.abs() / (exact + _VALUE)).clip(*LEVERAGE_RANGE))
        .fill_nan(1)
        .fill_null(1),
    )


def proven_equity(stated: Floats, cross: pl.DataFrame, holder: Ints) -> Floats:
    """Raise each account's cross equity to what the liquidation prices of its `cross` positions prove.

    Today's maximum leverage may be lower than the event's, which would overstate the proof. So it never decides
    whether an account is raised, and serves only for the amount where the snapshot shows none.
    """

    def raised_with(max_leverage: pl.Series) -> Floats:
        size, mark, liquidation = (cross[name].to_numpy() for name in ("size", "mark_price", "liquidation_price"))
        return raised_equity(
            stated,
            holder=holder,
            size=size,
            mark=mark,
            liquidation_price=liquidation,
            max_leverage=max_leverage.to_numpy(),
        )

    surely = raised_with(cross["at_event"])
    if not (cross["at_event"].has_nulls() and (surely > stated).any()):
        return surely
    return np.where(surely > stated, raised_with(cross["at_event"].fill_null(cross["today"])), stated)


def is_whole_exchange(accounts: pl.DataFrame, positions: pl.DataFrame) -> bool:
    """Tell whether a snapshot has every account: it is of one moment, and its longs balance its shorts."""
    gross = positions["value"].abs().sum()
    net = positions.group_by("coin").agg(pl.col("value").sum().abs())["value"].sum()
    return accounts["time"].n_unique() == 1 and bool(gross) and float(net) <= BALANCED * float(gross)
