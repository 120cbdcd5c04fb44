"""Each coin's maximum leverage at the time of an event, which sets its maintenance margin.

The exchange's `meta` gives only today's, so the snapshot's own figures come first.
"""

import polars as pl

_SIZE, _MARK, _LIQUIDATION = pl.col("size"), pl.col("mark_price"), pl.col("liquidation_price")
NOTIONAL_AT_LIQUIDATION = _SIZE.abs() * _LIQUIDATION
PLAUSIBLE_RATES = (0.002, 0.5)  # those of a maximum leverage from 250 to 1
WHOLE_WITHIN = 1e-3  # Every real maximum is a whole number, so an account that implies one this closely is exact.
ENOUGH_ACCOUNTS = 3  # If none is exact, the median of so many is trusted.


def maintenance_rate(max_leverage: pl.Expr) -> pl.Expr:
    """Maintenance margin is half of the initial margin at the maximum leverage."""
    return 0.5 / max_leverage


def _implied_max_leverage(positions: pl.DataFrame, tiers: pl.DataFrame) -> pl.DataFrame:
    """Use the accounts with one cross position: at its liquidation price, their equity is the maintenance margin."""
    second_tier = tiers.filter(pl.col("lower_bound") > 0).group_by("coin").agg(second=pl.col("lower_bound").min())
    in_first_tier = (pl.col("second") >= NOTIONAL_AT_LIQUIDATION).fill_null(True)
    rate = (pl.col("account_value") + _SIZE * (_LIQUIDATION - _MARK)) / NOTIONAL_AT_LIQUIDATION
    is_alone = (pl.len().over("user", "time") == 1) & ~pl.col("is_isolated")
    figures = positions.select("user", "time", "coin", "is_isolated", "account_value", _SIZE, _MARK, _LIQUIDATION)
    alone = figures.filter(is_alone & rate.is_between(*PLAUSIBLE_RATES))
    alone = alone.join(second_tier, "coin", how="left").filter(in_first_tier)
    # A position in a higher tier, or an account with collateral elsewhere, implies no whole number.
    implied = 0.5 / rate
    exact = implied.round().filter((implied - implied.round()).abs() < WHOLE_WITHIN).mode().max()
    typical = pl.when(pl.len() >= ENOUGH_ACCOUNTS).then((0.5 / rate.median()).round())
    return alone.group_by("coin").agg(implied=pl.coalesce(exact, typical)).drop_nulls()


def max_leverages(positions: pl.DataFrame, lots: pl.DataFrame, tiers: pl.DataFrame) -> pl.DataFrame:
    """Tabulate each coin's first tier: `at_event` as the snapshot states or implies it, and `today`. Null is unknown.

    `positions` are rows of `snapshot_positions`, each with its user's `account_value`.
    """
    leverage = pl.col("max_leverage")
    newest_stated = leverage.filter(pl.col("time") == pl.col("time").max()).max()
    sources = [
        positions.filter(leverage > 0).group_by("coin").agg(stated=newest_stated),
        _implied_max_leverage(positions, tiers),
        todays_max_leverage(lots, tiers),
    ]
    return pl.concat(sources, how="align_full").select("coin", "today", at_event=pl.coalesce("stated", "implied"))


def todays_max_leverage(lots: pl.DataFrame, tiers: pl.DataFrame) -> pl.DataFrame:
    """Tabulate `coin` and `today`, from the listing or else from the first margin tier."""
    first_tiers = tiers.filter(pl.col("lower_bound") == 0)
    given = pl.concat(table.select("coin", today="max_leverage") for table in (lots, first_tiers))
    return given.filter(pl.col("today") > 0).unique("coin", keep="first", maintain_order=True)


def with_account_values(positions: pl.DataFrame, accounts: pl.DataFrame) -> pl.DataFrame:
    """Add each position's `account_value`, which is null if its user has none at that time."""
    values = accounts.select("user", "time", "account_value")
    return positions.join(values, ["user", "time"], how="left", maintain_order="left")
