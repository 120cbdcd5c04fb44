"""Bars, lot sizes and margin tiers for an event's coins. Losing any of these sources is noted, and stops nothing."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

import polars as pl

from adlcli.core import progress
from adlcli.core.config import Config, TablesConfig
from adlcli.core.errors import InputError, SourceError
from adlcli.core.text import counted, epoch_ms, listed
from adlcli.readers.event.binance import name_binance_bars, symbols_for
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.importer import import_files
from adlcli.readers.event.merging import merge_tables
from adlcli.readers.event.schema import DAY_MS, HOUR_MS, IS_ADL, Inputs, conform
from adlcli.sources.api import Api
from adlcli.sources.binance import Archive
from adlcli.sources.download import AbsentError, lost

DOWNLOADS_AT_ONCE = 8
FAILURES_TO_GIVE_UP = 3  # A source that is down would otherwise be retried for every coin.
DAYS_AFTER = 10  # of bars after the last wave, for hindsight
API_KEEPS_BARS = 5000  # of each length
ALWAYS_LISTED = "BTC"  # A host without its bars is not Binance's archive, whatever it answers.
Span = tuple[int, int]


def _read(paths: list[Path], table: str, into: Collection) -> dict[str, pl.DataFrame]:
    """Read these downloads. A bad file is left out and deleted, so that a later run asks for it again."""
    read = Collection()
    try:
        import_files(paths, TablesConfig(), read)  # the settings for tables describe the user's own files
        tables = merge_tables(read)
    except InputError as error:
        if len(paths) > 1:
            each = [_read([path], table, into).get(table, conform(table)) for path in paths]
            return {table: pl.concat(each)}
        into.note_missing(table, f"Going on without a file of {table}. {error}")
        paths[0].unlink()
        return {}
    into.files += read.files
    return tables


def _bars_in(paths: list[Path], into: Collection) -> pl.DataFrame:
    return _read(list(dict.fromkeys(paths)), "candles", into).get("candles", conform("candles"))


def _binance_files(archive: Archive, coins: list[str], span: Span, what: str, into: Collection) -> list[Path]:
    errors = list[SourceError]()
    first, last = (datetime.fromtimestamp(time / 1000, UTC).date() for time in span)

    def history(coin: str) -> list[Path]:
        try:
            for symbol in symbols_for(coin) if len(errors) < FAILURES_TO_GIVE_UP else ():
                paths = archive.history(symbol, first, last)
                if paths:
                    return paths
        except SourceError as error:
            errors.append(error)
        return []

    paths = []
    with progress.task(f"Downloading {what}", len(coins)) as advance:
        pool = ThreadPoolExecutor(DOWNLOADS_AT_ONCE)
        try:
            for found in pool.map(history, coins):
                paths += found
                advance(1)
        finally:
            pool.shutdown(cancel_futures=True)
    if errors:
        into.note_missing("candles", lost(errors[0], f"some or all of {what}"))
    return paths


def api_candles(api: Api, coins: list[str], interval: str, span: Span, into: Collection) -> pl.DataFrame:
    start, end = span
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
        into.note_missing("candles", lost(errors[0], f"some or all of the API's {interval} candles"))
    return _bars_in(paths, into)


def _wave_times(fills: pl.DataFrame, day: int) -> Span:
    """Return the times of the day's first and last wave. Without any, the day's end stands for both."""
    times = fills.filter(IS_ADL, pl.col("time").is_between(day, day + DAY_MS - 1))["time"].sort()
    return (times[0], times[-1]) if len(times) else (day + DAY_MS - 1, day + DAY_MS - 1)


def _bars_before(bars: pl.DataFrame, wave: int) -> dict[str, int]:
    """Count each coin's bars that closed by the wave. A symbol that was delisted by then has none."""
    known = bars.filter(pl.col("close_time") <= wave)
    current = known.filter(pl.col("close_time").max().over("coin") >= wave - DAY_MS)
    return dict(current.group_by("coin").len().iter_rows())


def _note_coins(into: Collection, sentence: str, coins: list[str]) -> None:
    if coins:
        into.note("candles", f"{sentence.format(counted(len(coins), 'coin'))}: {listed(coins)}.")


def event_coins(tables: Inputs) -> list[str]:
    return sorted({*tables["fills"]["coin"].unique(), *tables["snapshot_positions"]["coin"].unique()})


def event_history(
    tables: Inputs, coins: list[str], *, day: int, folder: Path, api: Api, config: Config, into: Collection
) -> pl.DataFrame:
    """Get Binance's hourly bars where they match Hyperliquid's price, and the API's where they are absent or short.

    They run on past the last wave, for hindsight. A price model takes only those that closed before its wave.
    """
    first_wave, last_wave = _wave_times(tables["fills"], day)
    now, horizon = epoch_ms(datetime.now(UTC)), last_wave + DAYS_AFTER * DAY_MS
    start, end = day - (config.risk.history_days + 1) * DAY_MS, min(horizon, now - now % DAY_MS + DAY_MS - 1)

    # The two spans are fetched apart, so that losing the later bars cannot cost the history.
    archive = Archive(folder, config.sources)
    files = _binance_files(archive, coins, (start, day), "Binance's history", into)
    if files:
        files += _binance_files(archive, coins, (day + DAY_MS, end), "Binance's bars after the event", into)
    elif ALWAYS_LISTED in coins and "candles" not in into.missing:
        archive.forget_absences()
        cause = f"{archive.site.label} answers HTTP 404 even for {ALWAYS_LISTED}. Check sources.binance_url."
        into.note_missing("candles", f"Going on without Binance's history. {cause}")
    hourly = name_binance_bars(_bars_in(files, into), tables, into)
    from_binance = _bars_before(hourly, first_wave)

    hours = 1 if now - start < API_KEEPS_BARS * HOUR_MS else 4
    enough = 24 * config.risk.history_days // hours  # as many as the API could give
    others = [coin for coin in coins if from_binance.get(coin, 0) < enough]
    own = api_candles(api, others, f"{hours}h", (start - DAY_MS, end), into).filter(pl.col("close_time") <= now)
    from_api = _bars_before(own, first_wave)

    bars = pl.concat([hourly, own])
    reaching = set(bars.filter(pl.col("close_time") >= horizon)["coin"])
    standing_in = [coin for coin in others if from_api.get(coin, 0) > from_binance.get(coin, 0)]
    without = [coin for coin in others if coin not in from_api and coin not in from_binance]
    _note_coins(into, f"The exchange's {hours}-hour candles stand in for {{}}", standing_in)
    _note_coins(into, "No history for {}, which get the proxy", without)
    short = [coin for coin in coins if coin not in reaching and coin not in without]
    _note_coins(into, f"Bars end within {DAYS_AFTER} days of the last wave, which limits hindsight, for {{}}", short)
    return bars


def meta_tables(api: Api, into: Collection) -> dict[str, pl.DataFrame]:
    """Get today's lot sizes and margin tiers."""
    try:
        return _read([api.meta()], "lots", into)
    except SourceError as error:
        into.note_missing("lots", lost(error, "lot sizes and margin tiers, so allocations are not rounded"))
        return {}
