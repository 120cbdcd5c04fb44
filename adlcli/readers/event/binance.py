"""Binance's kline files, and matching their symbols to Hyperliquid's coins by price."""

import re

import polars as pl

from adlcli.core.text import listed
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.schema import HOUR_MS, IS_ADL, Inputs

BINANCE_FILE = re.compile(r"(?P<symbol>[A-Z0-9]+USDT)-\d+[mhd]-\d{4}-\d\d(?:-\d\d)?\.[^/\\]*$")
BINANCE_SYMBOL = "binance-symbol"  # the source of bars whose coin is still Binance's symbol
SAME_PRICE = 0.1  # Another token under the same symbol, or another unit, is off by far more.


def symbols_for(coin: str) -> dict[str, float]:
    """List the symbols that may be this coin, each with the factor to its unit. kPEPE is 1,000 PEPE."""
    if re.fullmatch(r"k[A-Z0-9]+", coin):
        return {f"1000{coin[1:]}USDT": 1.0, f"{coin[1:]}USDT": 1000.0}
    return {f"{coin}USDT": 1.0} if re.fullmatch(r"[A-Z0-9]+", coin) else {}


def own_prices(tables: Inputs) -> pl.DataFrame:
    """Take Hyperliquid's own prices, one per coin and hour, from before the first wave, when venues parted."""
    fills = tables["fills"].lazy()
    first_wave = fills.filter(IS_ADL).select(pl.col("time").min()).collect().item() or 2**62
    sources = [
        tables["marks"].lazy(),
        tables["snapshot_positions"].lazy().select("time", "coin", price="mark_price").drop_nulls(),
        fills.filter(pl.col("liquidation_method").is_null()).select("time", "coin", "price"),
    ]
    hour = ((pl.col("time") + HOUR_MS // 2) // HOUR_MS * HOUR_MS).alias("close_time")
    away = (pl.col("time") - hour).abs()
    nearest = [
        source.filter(pl.col("time") < first_wave)
        .group_by("coin", hour)
        .agg(pl.col("price").get(away.arg_min()), away=away.min())
        .cast({"coin": pl.String})
        for source in sources
    ]
    return pl.concat(nearest).sort("away", maintain_order=True).unique(["coin", "close_time"], keep="first").collect()


def name_binance_bars(candles: pl.DataFrame, tables: Inputs, collection: Collection) -> pl.DataFrame:
    """Give Binance's bars the names and units of the coins whose prices they match, and drop the others."""
    by_symbol = candles.filter(source=BINANCE_SYMBOL).partition_by("coin", as_dict=True)
    if not by_symbol:
        return candles
    prices = own_prices(tables)
    known = set(prices["coin"]) | set(tables["fills"]["coin"].unique())
    claimed = {symbol for coin in known for symbol in symbols_for(coin)}
    known |= {re.sub("^1000(?=[A-Z])", "k", str(symbol)[:-4]) for (symbol,) in by_symbol if symbol not in claimed}
    named, mismatched, unchecked = [candles.filter(pl.col("source") != BINANCE_SYMBOL)], [], []
    for coin in sorted(known):
        for symbol, factor in symbols_for(coin).items():
            if (symbol,) not in by_symbol:
                continue
            bars = by_symbol[symbol,].with_columns(
                pl.col("close") * factor, coin=pl.lit(coin), source=pl.lit("binance")
            )
            ratio = (
                bars.join(prices, ["coin", "close_time"]).select((pl.col("close") / pl.col("price")).median()).item()
            )
            if ratio is None or abs(ratio - 1) <= SAME_PRICE:
                named.append(bars)
                if ratio is None:
                    unchecked.append(coin)
                break
            mismatched.append(f"{symbol} ({ratio:.3g} times {coin})")
    if mismatched:
        collection.note("candles", f"Left out Binance symbols whose price is not Hyperliquid's: {listed(mismatched)}.")
    if unchecked:
        collection.note("candles", f"No Hyperliquid price to check Binance's against, for {listed(unchecked)}.")
    return pl.concat(named).sort("coin", "source", "close_time")
