"""Price history and lot sizes for an event's coins. Every source here is optional: losing one leaves a warning."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

import polars as pl

from adlcli import progress
from adlcli.config import Config
from adlcli.errors import InputError, SourceError
from adlcli.formats.binance import name_binance_bars, symbols_for
from adlcli.formats.collection import Collection
from adlcli.formats.importer import import_files
from adlcli.formats.merging import merge_tables
from adlcli.formats.schema import DAY_MS, HOUR_MS, Inputs, conform
from adlcli.sources.api import Api
from adlcli.sources.binance import Archive
from adlcli.sources.download import AbsentError
from adlcli.sources.plan import lost
from adlcli.text import counted, listed

DOWNLOADS_AT_ONCE = 8
FAILURES_TO_GIVE_UP = 3  # a source that is down would otherwise be retried for every coin


def _read(paths: list[Path], table: str, config: Config, into: Collection) -> pl.DataFrame:
    read = Collection()
    try:
        import_files(paths, config.tables, read)
    except InputError as error:
        if len(paths) > 1:
            return pl.concat(_read([path], table, config, into) for path in paths)
        into.note(table, f"Going on without a file of {table}. {error}")
        paths[0].unlink()  # so that the next run asks again
        return conform(table)
    into.files += read.files
    return merge_tables(read).get(table, conform(table))


def _binance_files(
    coins: list[str], start: int, end: int, folder: Path, config: Config, into: Collection
) -> list[Path]:
    archive, errors = Archive(folder, config.sources), list[SourceError]()
    first, last = (datetime.fromtimestamp(time / 1000, UTC).date() for time in (start, end))

    def history(coin: str) -> list[Path]:
        try:
            for symbol in symbols_for(coin) if len(errors) < FAILURES_TO_GIVE_UP else ():
                if paths := archive.history(symbol, first, last):
                    return paths
        except SourceError as error:
            errors.append(error)
        return []

    paths = []
    with progress.task("Downloading Binance's history", len(coins)) as advance:
        pool = ThreadPoolExecutor(DOWNLOADS_AT_ONCE)
        try:
            for found in pool.map(history, coins):
                paths += found
                advance(1)
        finally:
            pool.shutdown(cancel_futures=True)
    if errors:
        into.note("candles", lost(errors[0], "some or all of Binance's history"))
    return list(dict.fromkeys(paths))


def api_candles(api: Api, coins: list[str], interval: str, end: int, config: Config, into: Collection) -> pl.DataFrame:
    start = end - (config.risk.history_days + 2) * DAY_MS
    paths, errors = [], list[SourceError]()
    with progress.task(f"Asking the API for {interval} candles", len(coins)) as advance:
        for coin in coins:
            try:
                if len(errors) < FAILURES_TO_GIVE_UP:
                    paths.append(api.candles(coin, interval, start - start % HOUR_MS, end))
            except AbsentError:
                pass  # the coin shows among those without history
            except SourceError as error:
                errors.append(error)
            advance(1)
    if errors:
        into.note("candles", lost(errors[0], f"some or all of the API's {interval} candles"))
    return _read(paths, "candles", config, into)


def event_history(tables: Inputs, day: int, folder: Path, api: Api, config: Config, into: Collection) -> pl.DataFrame:
    """Binance's hourly bars where they match Hyperliquid's price, and else the API's 4-hour ones."""
    coins = sorted({*tables["fills"]["coin"].unique(), *tables["snapshot_positions"]["coin"].unique()})
    start, end = day - (config.risk.history_days + 1) * DAY_MS, day + DAY_MS - 1
    files = _binance_files(coins, start, end, folder, config, into)
    hourly = name_binance_bars(_read(files, "candles", config, into), tables, into)
    # A symbol that Binance had delisted by then is no better than none.
    current = set(hourly.filter(pl.col("close_time") >= day)["coin"])
    others = [coin for coin in coins if coin not in current]
    coarse = api_candles(api, others, "4h", end, config, into)
    if found := sorted(set(coarse["coin"])):
        into.note("candles", f"4-hour candles stand in for {counted(len(found), 'coin')}: {listed(found)}.")
    if none := sorted(set(others) - set(found)):
        into.note("candles", f"No history for {counted(len(none), 'coin')}, which get the proxy: {listed(none)}.")
    return pl.concat([hourly, coarse])


def lot_sizes(api: Api, config: Config, into: Collection) -> pl.DataFrame:
    try:
        return _read([api.meta()], "lots", config, into)
    except SourceError as error:
        into.note("lots", lost(error, "lot sizes, so allocations are not rounded"))
        return conform("lots")
