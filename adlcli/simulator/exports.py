"""The simulated event's other files: the snapshot, market data, and the exchange's own books."""

import json
from pathlib import Path

import lz4.frame
import numpy as np
import polars as pl

from adlcli.arrays import Floats, sum_by
from adlcli.formats.importer import OWN_BOOKS
from adlcli.formats.schema import HOUR_MS, MINUTE_MS
from adlcli.simulator.books import Books
from adlcli.simulator.market import CLOSES_MS, HISTORY_HOURS, OPENS_MS, Market
from adlcli.text import iso_time


def write_snapshot(folder: Path, books: Books, market: Market, marks: Floats, block: int, time: int) -> None:
    held, wallet = books.open_positions(), np.array(books.wallet)
    mark, users = marks[held.coin], len(wallet)
    notional, equity = held.size * mark, held.equity(wallet, marks)
    value = np.round(wallet + sum_by(held.user, held.margin + held.size * (mark - held.entry), users), 6)
    # A position is liquidated where its margin unit's equity falls to the maintenance margin.
    rate = 0.5 / market.max_leverage[held.coin]
    own = rate * np.abs(notional)
    others = np.where(held.isolated, 0, sum_by(held.user, own * ~held.isolated, users)[held.user] - own)
    liquidation = (equity - others - notional) / (rate * np.abs(held.size) - held.size)
    names = pl.Series(books.addresses)
    accounts = {
        "user": names,
        "account_value": value,
        "total_long_notional": sum_by(held.user, np.maximum(notional, 0), users).round(6),
        "total_short_notional": sum_by(held.user, np.maximum(-notional, 0), users).round(6),
    }
    pl.DataFrame(accounts).write_json(folder / f"account_value_snapshot_{block}_{time}.json")
    positions = {
        "user": names.gather(held.user),
        "size": held.size.round(8),
        "notional_size": np.abs(notional).round(6),
        "funding_pnl": np.zeros(len(mark)),
        "entry_price": held.entry,
        "is_cross": ~held.isolated,
        "leverage": held.leverage,
        "liquidation_price": np.where(liquidation > 0, liquidation, np.nan),
        "account_value": value[held.user],
    }
    named = pl.Series([f"hyperliquid:{coin}" for coin in market.coins]).gather(held.coin)
    by_market = pl.DataFrame(positions, nan_to_null=True).group_by(market_name=named, maintain_order=True)
    markets = by_market.agg(
        snapshot_id=pl.lit(f"simulated_{time}"), position_count=pl.len(), positions=pl.struct(*positions)
    )
    markets.write_json(folder / f"perp_positions_by_market_{block}_{time}.json")


def write_market_data(folder: Path, market: Market, day: int) -> None:
    universe = [
        {"name": coin, "szDecimals": int(decimals), "maxLeverage": int(leverage), "marginTableId": int(leverage)}
        for coin, decimals, leverage in zip(market.coins, market.size_decimals, market.max_leverage, strict=True)
    ]
    (folder / "meta.json").write_text(json.dumps({"universe": universe, "marginTables": []}))

    closes = np.vstack([market.history, market.marks_at(OPENS_MS + HOUR_MS)])
    opens = day + OPENS_MS + (np.arange(len(closes)) - HISTORY_HOURS) * HOUR_MS
    bars = [
        {"t": time, "T": time + HOUR_MS - 1, "s": coin, "i": "1h", "c": str(close)}
        for coin, column in zip(market.coins, closes.T.tolist(), strict=True)
        for time, close in zip(opens.tolist(), column, strict=True)
        if close > 0
    ]
    (folder / "candles.json").write_text(json.dumps(bars, separators=(",", ":")))

    header = (
        "time,coin,funding,open_interest,prev_day_px,day_ntl_vlm,premium,"
        "oracle_px,mark_px,mid_px,impact_bid_px,impact_ask_px"
    )
    rows = [
        f"{iso_time(day + time)[:19]}Z,{coin},0.0000125,0,{mark},0,,{mark},{mark},,,"
        for time in range(OPENS_MS, CLOSES_MS, MINUTE_MS)
        for coin, mark in zip(market.coins, market.marks_at(time).tolist(), strict=True)
    ]
    name = f"asset_ctxs_{iso_time(day)[:10].replace('-', '')}.csv.lz4"
    (folder / name).write_bytes(lz4.frame.compress("\n".join([header, *rows, ""]).encode(), content_checksum=True))


def write_own_books(folder: Path, wave: str, books: Books, market: Market) -> None:
    """At any prices, an account's equity is its collateral plus the sum of size times (price - entry_price)."""
    held = books.open_positions()
    users = pl.Series(books.addresses).gather(held.user)
    coins = pl.Series(market.coins).gather(held.coin)
    positions = {
        "account": (users + ":" + coins).zip_with(pl.Series(held.isolated), users),
        "coin": coins,
        "size": held.size.round(8),
        "entry_price": held.entry,
        "collateral": np.where(held.isolated, held.margin, np.array(books.wallet)[held.user]),
    }
    (folder / OWN_BOOKS).mkdir(exist_ok=True)
    pl.DataFrame(positions).write_parquet(folder / OWN_BOOKS / f"{wave}.parquet")
