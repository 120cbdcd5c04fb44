"""From snapshot rows to the raw cash that rolling starts from."""

import polars as pl

_SIZE, _MARK = pl.col("size"), pl.col("mark_price")
_VALUE = (_SIZE * _MARK).fill_null(0)
_ENTRY = pl.coalesce("entry_price", "mark_price")
BALANCED = 1e-3  # of gross notional: longs and shorts this close mean that the snapshot has the whole exchange


def _implied_max_leverage(positions: pl.DataFrame) -> pl.DataFrame:
    """Per coin, from accounts with one cross position: at its liquidation price, equity is the maintenance margin."""
    liquidation = pl.col("liquidation_price")
    rate = (pl.col("account_value") + _SIZE * (liquidation - _MARK)) / (_SIZE.abs() * liquidation)
    alone = positions.filter((pl.len().over("user") == 1) & ~pl.col("is_isolated") & rate.is_between(0.002, 0.5))
    implied = alone.group_by("coin").agg(implied=(0.5 / rate.median()).round(), witnesses=pl.len())
    return implied.filter(pl.col("witnesses") >= 3).drop("witnesses")


def position_baselines(positions: pl.DataFrame, accounts: pl.DataFrame, lots: pl.DataFrame) -> pl.DataFrame:
    """Adds `account_value` where the row belongs to a valued account, and each position's own raw cash.

    `isolated_cash` comes from the margin used if given, else from the liquidation price, else from initial margin.
    `margin_cash` makes equity the margin used plus profit; an isolated margin already holds its profit.
    """
    rows = positions.join(accounts.select("user", "time", "account_value"), ["user", "time"], how="left")
    rows = rows.join(_implied_max_leverage(rows), "coin", how="left")
    rows = rows.join(lots.select("coin", listed="max_leverage"), "coin", how="left")
    liquidation, margin = pl.col("liquidation_price"), pl.col("margin_used")
    maintenance = 0.5 / pl.coalesce("max_leverage", "implied", "listed")
    exact = pl.coalesce(margin - _VALUE, (maintenance * _SIZE.abs() - _SIZE) * liquidation)
    initial = _SIZE.abs() * _ENTRY / pl.col("leverage") + pl.col("funding_pnl").fill_null(0) - _SIZE * _ENTRY
    isolated = pl.col("is_isolated") & (_SIZE != 0)
    return rows.with_columns(
        value=_VALUE,
        isolated_cash=pl.when(isolated).then(pl.coalesce(exact, initial)),
        margin_cash=margin - pl.when(isolated).then(_VALUE).otherwise((_SIZE * _ENTRY).fill_null(0)),
        margin_assumed=isolated & exact.is_null(),
        leverage=pl.col("leverage").fill_null((_VALUE.abs() / (exact + _VALUE)).clip(1, 100)).fill_nan(1).fill_null(1),
    )


def is_whole_exchange(accounts: pl.DataFrame, positions: pl.DataFrame) -> bool:
    gross = positions["value"].abs().sum()
    net = positions.group_by("coin").agg(pl.col("value").sum().abs())["value"].sum()
    return accounts["time"].n_unique() == 1 and bool(gross) and float(net) <= BALANCED * float(gross)
