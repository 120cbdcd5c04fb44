"""From snapshot rows to the raw cash that rolling starts from."""

import polars as pl

_SIZE, _MARK, _LIQUIDATION = pl.col("size"), pl.col("mark_price"), pl.col("liquidation_price")
_VALUE = (_SIZE * _MARK).fill_null(0)
_ENTRY = pl.coalesce("entry_price", "mark_price")
_NOTIONAL_AT_LIQUIDATION = _SIZE.abs() * _LIQUIDATION
BALANCED = 1e-3  # of gross notional: longs and shorts this close mean that the snapshot has the whole exchange
LOWEST_SECOND_TIER = 3e6  # in dollars: below it, the exchange's margin tables all have one tier


def _implied_max_leverage(positions: pl.DataFrame, tiers: pl.DataFrame) -> pl.DataFrame:
    """Per coin, from accounts with one cross position: at its liquidation price, equity is the maintenance margin."""
    second_tier = tiers.filter(pl.col("lower_bound") > 0).group_by("coin").agg(second=pl.col("lower_bound").min())
    in_first_tier = (pl.col("second") >= _NOTIONAL_AT_LIQUIDATION).fill_null(True)
    rate = (pl.col("account_value") + _SIZE * (_LIQUIDATION - _MARK)) / _NOTIONAL_AT_LIQUIDATION
    alone = positions.filter((pl.len().over("user") == 1) & ~pl.col("is_isolated") & rate.is_between(0.002, 0.5))
    alone = alone.join(second_tier, "coin", how="left").filter(in_first_tier)
    implied = alone.group_by("coin").agg(implied=(0.5 / rate.median()).round(), witnesses=pl.len())
    return implied.filter(pl.col("witnesses") >= 3).drop("witnesses")


def _with_maintenance(positions: pl.DataFrame, lots: pl.DataFrame, tiers: pl.DataFrame) -> pl.DataFrame:
    """Adds `maintenance`: the margin that each position needs at its liquidation price.

    Each tier's rate applies to the notional within that tier, which is the exchange's rate less its deduction.
    """
    first_tier = tiers.sort("lower_bound").group_by("coin").agg(tabled=pl.col("max_leverage").first())
    rows = positions.join(_implied_max_leverage(positions, tiers), "coin", how="left")
    rows = rows.join(lots.select("coin", listed="max_leverage"), "coin", how="left")
    rows = rows.join(first_tier, "coin", how="left").with_row_index("row")
    # The tables are today's, so the first tier's rate is taken from the snapshot where it shows.
    rows = rows.with_columns(first_rate=0.5 / pl.coalesce("max_leverage", "implied", "listed", "tabled"))

    higher = tiers.filter(pl.col("lower_bound") > 0).sort("lower_bound")
    higher = higher.select(
        "coin",
        "lower_bound",
        upper_bound=pl.col("lower_bound").shift(-1).over("coin"),
        rate=0.5 / pl.col("max_leverage"),
    )
    within = (pl.min_horizontal(_NOTIONAL_AT_LIQUIDATION, "upper_bound") - pl.col("lower_bound")).clip(0)
    dearer_by = (pl.col("rate") - pl.col("first_rate")).clip(0)
    isolated = rows.filter(pl.col("is_isolated") & _LIQUIDATION.is_not_null())
    surcharges = isolated.join(higher, "coin").group_by("row").agg(surcharge=(within * dearer_by).sum())
    rows = rows.join(surcharges, "row", how="left", maintain_order="left").drop("row")
    return rows.with_columns(
        maintenance=pl.col("first_rate") * _NOTIONAL_AT_LIQUIDATION + pl.col("surcharge").fill_null(0)
    )


def _cannot_be_liquidated() -> pl.Expr:
    """A long has no liquidation price when its margin covers its whole value, so that its raw cash is not negative.

    An empty cell means that only in a snapshot that gives liquidation prices, and in an account worth so much.
    """
    affordable = (pl.col("account_value") >= _VALUE * (1 - 1e-3)).fill_null(True)
    return (_SIZE > 0) & _LIQUIDATION.is_null() & _LIQUIDATION.is_not_null().any() & affordable


def position_baselines(
    positions: pl.DataFrame, accounts: pl.DataFrame, lots: pl.DataFrame, tiers: pl.DataFrame
) -> pl.DataFrame:
    """Adds `account_value` where the row belongs to a valued account, and each position's own raw cash.

    `isolated_cash` comes from the margin used if given, else from the liquidation price, else from initial margin.
    `margin_cash` makes equity the margin used plus profit; an isolated margin already holds its profit.
    `assumption` names what was assumed of an isolated position's margin.
    """
    rows = positions.join(accounts.select("user", "time", "account_value"), ["user", "time"], how="left")
    rows = _with_maintenance(rows, lots, tiers)
    margin, isolated = pl.col("margin_used"), pl.col("is_isolated") & (_SIZE != 0)
    exact = pl.coalesce(margin - _VALUE, pl.col("maintenance") - _SIZE * _LIQUIDATION)
    initial = _SIZE.abs() * _ENTRY / pl.col("leverage") + pl.col("funding_pnl").fill_null(0) - _SIZE * _ENTRY
    estimate = pl.when(_cannot_be_liquidated()).then(initial.fill_null(0).clip(0)).otherwise(initial)
    tier_unknown = margin.is_null() & pl.col("tabled").is_null() & (_NOTIONAL_AT_LIQUIDATION > LOWEST_SECOND_TIER)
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
        leverage=pl.col("leverage").fill_null((_VALUE.abs() / (exact + _VALUE)).clip(1, 100)).fill_nan(1).fill_null(1),
    )


def is_whole_exchange(accounts: pl.DataFrame, positions: pl.DataFrame) -> bool:
    gross = positions["value"].abs().sum()
    net = positions.group_by("coin").agg(pl.col("value").sum().abs())["value"].sum()
    return accounts["time"].n_unique() == 1 and bool(gross) and float(net) <= BALANCED * float(gross)
