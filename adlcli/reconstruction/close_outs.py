"""Telling from the fills who is closed out in each ADL trade.

Equity cannot tell: a close-out is priced at the previous mark, where the bankrupt account is usually still solvent.
"""

import polars as pl

from adlcli.readers.event.schema import IS_ADL

_DIRECTION, _SIZE = pl.col("direction"), pl.col("size")
_LABELLED = _DIRECTION.str.starts_with("Liquidated")
_TRADE = ["time", "coin", "trade_id"]
# This holds for labelled legs. A vault that takes a position over bears the same label, but trades the other way.
_IS_VICTIM = (pl.col("user") == pl.col("liquidated_user")).fill_null(_DIRECTION.str.ends_with("Long") == (_SIZE < 0))
# Null where a fill's direction names no margin mode.
STATED_ISOLATED = (
    pl.when(_DIRECTION.str.starts_with("Liquidated Isolated"))
    .then(True)
    .when(_DIRECTION.str.starts_with("Liquidated Cross"))
    .then(False)
)


def _in_adl_blocks(fills: pl.DataFrame) -> pl.LazyFrame:
    times = fills.lazy().filter(IS_ADL).select(pl.col("time").unique()).collect().to_series()
    rows = fills.lazy().with_row_index("row").filter(pl.col("time").is_in(times.implode()))
    return rows.cast({pl.Categorical: pl.String})


def bankrupt_legs(fills: pl.DataFrame) -> pl.DataFrame:
    """Find the other side of each ADL trade. A vault's takeover looks the same, but has no ADL fill opposite it."""
    rows = _in_adl_blocks(fills).with_columns(buys=_SIZE > 0, isolated=STATED_ISOLATED).collect()
    adl = rows.filter(IS_ADL).with_columns(buys=~pl.col("buys"))  # the side that its other leg is on
    others = rows.filter(~IS_ADL)
    forced = others.filter(pl.col("liquidation_method").is_not_null() | _LABELLED)

    with_id = adl.filter(pl.col("trade_id") != 0)
    by_trade = others.join(with_id, [*_TRADE, "buys"], how="semi")
    # Only without an id on both legs do names and prices have to do: the victim may have a takeover in this block too.
    unpaired = adl.join(by_trade, _TRADE, how="anti")
    named = unpaired.select("time", "coin", "buys", user="liquidated_user")
    by_name = forced.join(named, ["time", "coin", "buys", "user"], how="semi")
    unnamed = unpaired.filter(pl.col("liquidated_user").is_null())
    by_price = forced.filter(_LABELLED).join(unnamed, ["time", "coin", "buys", "price"], how="semi")

    paired = pl.concat([by_trade, by_name, by_price])
    # A tape of some users has all of a victim's legs, but only some of the ADL fills opposite them.
    alone = rows.filter((pl.col("trade_id") != 0) & (pl.len().over(_TRADE) == 1) & _LABELLED & _IS_VICTIM)
    known_victims = pl.concat([paired.select("time", "user"), adl.select("time", user="liquidated_user")])
    without_opposite = alone.join(known_victims, ["time", "user"], how="semi")

    legs = pl.concat([paired, without_opposite]).unique("row").sort("row")
    return legs.select("row", "time", "block", "user", "coin", "trade_id", "liquidated_user", "isolated")


def victims(adl: pl.DataFrame, bankrupt: pl.DataFrame) -> pl.DataFrame:
    """Make a row per block, victim and coin: time, block, user, coin, and `isolated`, null where no fill says."""
    keys = ["time", "block", "user", "coin"]
    named = adl.select("time", "block", pl.col("liquidated_user").alias("user"), "coin").drop_nulls("user")
    both = pl.concat([bankrupt.select(*keys, "isolated"), named], how="diagonal")
    return both.group_by(keys, maintain_order=True).agg(pl.col("isolated").drop_nulls().first())


def named_without_legs(fills: pl.DataFrame) -> pl.DataFrame:
    """Find the ADL fills whose victim is named but has no fill in that block, as in a tape of traders' legs only."""
    rows = _in_adl_blocks(fills)
    adl = rows.filter(IS_ADL).select("row", "time", "coin", "price", user="liquidated_user").drop_nulls("user")
    return adl.join(rows.filter(~IS_ADL), ["time", "user"], how="anti").sort("row").collect()


def takeover_victims(fills: pl.DataFrame) -> pl.DataFrame:
    """Give the row and `isolated` of every victim's leg that states a margin mode."""
    labelled = fills.lazy().with_row_index("row").cast({pl.Categorical: pl.String}).filter(_LABELLED)
    return labelled.filter(_IS_VICTIM).select("row", isolated=STATED_ISOLATED).drop_nulls().collect()
