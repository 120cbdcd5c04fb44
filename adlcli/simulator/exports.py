"""The simulated event's other files: the snapshot, market data, and the exchange's own books."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow

from adlcli.core.arrays import Flags, Floats, sum_by
from adlcli.core.text import iso_time
from adlcli.readers.event.importer import OWN_BOOKS
from adlcli.readers.event.schema import HOUR_MS, MINUTE_MS
from adlcli.simulator.books import Books, Positions
from adlcli.simulator.market import CLOSES_MS, HISTORY_HOURS, OPENS_MS, TIERS, Market


def _liquidation_prices(held: Positions, equity: Floats, marks: Floats, market: Market) -> Floats:
    """Find the prices at which each margin unit falls to its maintenance margin: notional x rate - deduction."""
    rates, deductions = np.zeros((2, len(TIERS), len(market.coins)))
    for coin in range(len(market.coins)):
        rate, deduction = 0.0, 0.0
        for tier, (bound, leverage) in enumerate(market.tiers(coin)):
            rate, deduction = 0.5 / leverage, deduction + bound * (0.5 / leverage - rate)
            rates[tier:, coin], deductions[tier:, coin] = rate, deduction
    rates, deductions, notional = rates[:, held.coin], deductions[:, held.coin], held.size * marks[held.coin]
    own = (rates * np.abs(notional) - deductions).max(axis=0)
    of_cross = sum_by(held.user, np.where(held.isolated, 0.0, own), held.user.max() + 1)[held.user]
    others = np.where(held.isolated, 0.0, of_cross - own)
    # The tier that binds is the one whose price is reached first.
    by_tier = (equity - others - notional + deductions) / (rates * np.abs(held.size) - held.size)
    return np.where(held.size > 0, by_tier.max(axis=0), by_tier.min(axis=0))


def _meta(market: Market) -> dict[str, list]:
    universe, tables = [], []
    for coin, name in enumerate(market.coins):
        tiers, leverage = market.tiers(coin), int(market.max_leverage[coin])
        table_id = leverage if len(tiers) == 1 else 50 + coin  # an id under 50 is one tier
        decimals = int(market.size_decimals[coin])
        universe.append({"name": name, "szDecimals": decimals, "maxLeverage": leverage, "marginTableId": table_id})
        if len(tiers) > 1:
            rows = [{"lowerBound": str(bound), "maxLeverage": most} for bound, most in tiers]
            tables.append([table_id, {"description": "simulated", "marginTiers": rows}])
    return {"universe": universe, "marginTables": tables}


def write_snapshot(folder: Path, books: Books, market: Market, marks: Floats, block: int, time: int) -> None:
    held, wallet = books.open_positions(), np.array(books.wallet)
    mark, users = marks[held.coin], len(wallet)
    notional, equity = held.size * mark, held.equity(wallet, marks)
    value = np.round(wallet + sum_by(held.user, held.margin + held.size * (mark - held.entry), users), 6)
    liquidation = _liquidation_prices(held, equity, marks, market)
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
        "liquidation_price": np.where(liquidation > 1e-9 * mark, liquidation, np.nan),
        "account_value": value[held.user],
    }
    named = pl.Series([f"hyperliquid:{coin}" for coin in market.coins]).gather(held.coin)
    by_market = pl.DataFrame(positions, nan_to_null=True).group_by(market_name=named, maintain_order=True)
    markets = by_market.agg(
        snapshot_id=pl.lit(f"simulated_{time}"), position_count=pl.len(), positions=pl.struct(*positions)
    )
    markets.write_json(folder / f"perp_positions_by_market_{block}_{time}.json")


def write_market_data(folder: Path, market: Market, day: int) -> None:
    (folder / "meta.json").write_text(json.dumps(_meta(market)))

    closes = np.vstack([market.history, market.marks_at(OPENS_MS + HOUR_MS), market.aftermath])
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
    (folder / name).write_bytes(pyarrow.compress("\n".join([header, *rows, ""]).encode(), "lz4", asbytes=True))


def write_own_books(folder: Path, wave: str, books: Books, market: Market, closed_out: Flags) -> None:
    """At any prices, an account's equity is its collateral plus the sum of size times (price - entry_price).

    The open positions that `closed_out` flags go to a file of their own.
    """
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
    table = pl.DataFrame(positions)
    table.filter(~closed_out).write_parquet(folder / OWN_BOOKS / f"{wave}.parquet")
    table.filter(closed_out).write_parquet(folder / OWN_BOOKS / f"closed-out-{wave}.parquet")
