"""The input tables of an event. Times are epoch milliseconds, sizes are positive for longs, null is unknown."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from adlcli.tables import times

_TEXT, _NUMBER, _WHOLE, _FLAG = pl.String(), pl.Float64(), pl.Int64(), pl.Boolean()

_FILLS = {
    "time": _WHOLE,
    "user": _TEXT,
    "coin": _TEXT,
    "price": _NUMBER,
    "size": _NUMBER,
    "start_position": _NUMBER,
    "fee": _NUMBER,
    "direction": _TEXT,
    "block": _WHOLE,
    "trade_id": _WHOLE,
    "liquidated_user": _TEXT,
    "liquidation_mark_px": _NUMBER,
    "liquidation_method": _TEXT,
}
_CASH = {"time": _WHOLE, "user": _TEXT, "amount": _NUMBER, "kind": _TEXT, "coin": _TEXT, "block": _WHOLE}

SCHEMAS: dict[str, dict[str, pl.DataType]] = {
    "fills": _FILLS,
    "cash": _CASH,
    "snapshot_accounts": {
        "time": _WHOLE,
        "user": _TEXT,
        "account_value": _NUMBER,
        "block": _WHOLE,
        "account_mode": _TEXT,
    },
    "snapshot_positions": {
        "time": _WHOLE,
        "user": _TEXT,
        "coin": _TEXT,
        "size": _NUMBER,
        "entry_price": _NUMBER,
        "mark_price": _NUMBER,
        "is_isolated": _FLAG,
        "leverage": _NUMBER,
        "max_leverage": _NUMBER,
        "liquidation_price": _NUMBER,
        "margin_used": _NUMBER,
        "funding_pnl": _NUMBER,
        "is_tombstone": _FLAG,
    },
    "marks": {"time": _WHOLE, "coin": _TEXT, "price": _NUMBER},
    "candles": {"close_time": _WHOLE, "coin": _TEXT, "close": _NUMBER, "source": _TEXT},
    "lots": {"coin": _TEXT, "lot_size": _NUMBER, "max_leverage": _NUMBER},
    # A tier holds from its lower bound, a position's notional in dollars. Each coin's first starts at 0.
    "margin_tiers": {"coin": _TEXT, "lower_bound": _NUMBER, "max_leverage": _NUMBER},
    # Spot and the other dexes are not replayed. These rows are kept because they move a unified account's balance.
    "other_fills": _FILLS | {"fee_token": _TEXT, "closed_pnl": _NUMBER},
    "other_cash": _CASH | {"dex": _TEXT},
    "other_positions": {"time": _WHOLE, "user": _TEXT, "coin": _TEXT, "size": _NUMBER, "mark_price": _NUMBER},
}
# The table of the other markets that comes from the same files as each of these, and so is replaced with it.
COMPANIONS = {"fills": "other_fills", "cash": "other_cash", "snapshot_positions": "other_positions"}

STANDARD, UNIFIED, PORTFOLIO_MARGIN, DEX_ABSTRACTION = "standard", "unified", "portfolio_margin", "dex_abstraction"
ONE_BALANCE = (UNIFIED, PORTFOLIO_MARGIN)  # In these modes one USDC balance serves spot and every dex.
USDC, SPOT = "USDC", "spot"

ADL = "Auto-Deleveraging"
FUNDING = "funding"
IS_ADL = pl.col("direction") == ADL
# Of a row off the main dex: "xyz" for the perp xyz:FOO, and null for a spot pair or an outcome token.
DEX_OF_COIN = pl.col("coin").cast(pl.String).str.extract(r"^([^:/]+):")
SIMULATED_PREFIX = "0x51a1a7ed00"  # Every simulated address starts so, however its files travel.
MINUTE_MS, HOUR_MS, DAY_MS = times.MINUTE_MS, times.HOUR_MS, times.DAY_MS
SIZE_NOISE, SIZE_NOISE_SHARE = 5e-9, 1e-12  # startPosition has float noise: 3135809.3999999999 for 3135809.4
Inputs = Mapping[str, pl.DataFrame]


def conform(name: str, columns: Mapping[str, Any] | pl.DataFrame | None = None) -> pl.DataFrame:
    """Make the table `name` from these columns. Those that are left out, and NaN, become null."""
    if columns is None:
        return pl.DataFrame(schema=SCHEMAS[name])
    frame = columns if isinstance(columns, pl.DataFrame) else pl.DataFrame(dict(columns))
    absent = [pl.lit(None).alias(column) for column in SCHEMAS[name] if column not in frame.columns]
    typed = frame.with_columns(absent).select(pl.col(column).cast(kind) for column, kind in SCHEMAS[name].items())
    return typed.with_columns(pl.col(pl.Float64).fill_nan(None))


def is_main_perp(coin: str) -> bool:
    """Spot pairs are @107 or PURR/USDC, other dexes' perps are xyz:FOO, and outcome tokens are #54760."""
    return not ("@" in coin or "#" in coin or "/" in coin or ":" in coin)


def addresses(users: pl.Series) -> pl.Series:
    """Put addresses in lower case. Other ids keep their case, which may tell two users apart."""
    return users.str.to_lowercase().zip_with(users.str.contains(r"^0[xX][0-9a-fA-F]{40}$").fill_null(False), users)


def size_tolerance(size: Any) -> Any:
    return SIZE_NOISE + SIZE_NOISE_SHARE * abs(size)
