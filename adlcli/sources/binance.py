"""Hourly history from Binance's public archive, and matching its symbols to Hyperliquid's coins by price."""

import re
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import polars as pl

from adlcli.config import SourcesConfig
from adlcli.sources.collection import Collection
from adlcli.sources.download import AbsentError, TransientError, download, with_retries
from adlcli.sources.schema import HOUR_MS, IS_ADL, Inputs
from adlcli.sources.tabular import BINANCE_SYMBOL
from adlcli.sources.web import Site
from adlcli.storage import file_digest, write_file
from adlcli.text import listed

SAME_PRICE = 0.1  # another token under the same symbol, or another unit, is off by far more
PUBLISHED_AFTER = timedelta(days=10)


def symbols_for(coin: str) -> dict[str, float]:
    """The symbols that may be this coin, each with the factor to its unit. kPEPE is 1,000 PEPE."""
    if re.fullmatch(r"k[A-Z0-9]+", coin):
        return {f"1000{coin[1:]}USDT": 1.0, f"{coin[1:]}USDT": 1000.0}
    return {f"{coin}USDT": 1.0} if re.fullmatch(r"[A-Z0-9]+", coin) else {}


class Archive:
    def __init__(self, folder: Path, config: SourcesConfig) -> None:
        self.site, self.folder, self.config = Site("binance", config.binance_url, config), folder, config

    def _file(self, symbol: str, period: str, last_day: date) -> Path | None:
        name = f"{symbol}-1h-{period}.zip"
        remote_name = f"data/futures/um/{'monthly' if len(period) == 7 else 'daily'}/klines/{symbol}/1h/{name}"
        path, checksum, absent = (self.folder / (name + ending) for ending in ("", ".CHECKSUM", ".absent"))
        if absent.exists():
            return None

        def published_checksum() -> bytes:
            line = self.site.read(remote_name + ".CHECKSUM")
            if not re.match(rb"[0-9a-f]{64}\b", line):
                raise TransientError("its checksum file holds no checksum")
            return line

        try:
            # Kept only beside a file that it vouched for, so that one garbled on the way is asked for again.
            known = path.exists() and checksum.exists()
            line = (
                checksum.read_bytes()
                if known
                else with_retries(f"{self.site.label}, {name}", published_checksum, self.config)
            )
            download(
                self.site.remote(remote_name, path, None, lambda file: file_digest(file).encode() == line[:64]),
                self.config,
            )
        except AbsentError:
            if last_day + PUBLISHED_AFTER < datetime.now(UTC).date():
                write_file(absent, b"")
            return None
        if not known:
            write_file(checksum, line)
        return path

    def history(self, symbol: str, first: date, last: date) -> list[Path]:
        """A file per month, or per day where the month's is not out yet."""
        days = [first + timedelta(days=offset) for offset in range((last - first).days + 1)]
        paths: list[Path | None] = []
        for month in sorted({f"{day:%Y-%m}" for day in days}):
            wanted = [day for day in days if f"{day:%Y-%m}" == month]
            if whole := self._file(symbol, month, wanted[-1].replace(day=28) + timedelta(days=3)):
                paths.append(whole)
            elif any(self._file(symbol, str(day), day) for day in wanted[:-3:-1]):
                paths += [self._file(symbol, str(day), day) for day in wanted]
        return [path for path in paths if path]


def own_prices(tables: Inputs) -> pl.DataFrame:
    """Hyperliquid's own prices, one per coin and hour, from before the first wave, when venues parted."""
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
                unchecked += [coin] * (ratio is None)
                break
            mismatched.append(f"{symbol} ({ratio:.3g} times {coin})")
    if mismatched:
        collection.note("candles", f"Left out Binance symbols whose price is not Hyperliquid's: {listed(mismatched)}.")
    if unchecked:
        collection.note("candles", f"No Hyperliquid price to check Binance's against, for {listed(unchecked)}.")
    return pl.concat(named).sort("coin", "source", "close_time")
