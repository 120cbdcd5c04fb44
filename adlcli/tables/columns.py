"""The names that people give to columns, and names that are one name typed two ways."""

import re
import unicodedata

import polars as pl


def plain(header: str) -> str:
    """A header without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())


def lookalikes(names: pl.Series) -> list[list[str]]:
    """Groups of names that differ only in case, in the form of their letters, or by a closing period."""
    name = pl.col("name")
    key = name.str.normalize("NFKC").str.to_lowercase().str.strip_chars().str.strip_chars_end(".")
    distinct = names.cast(pl.String).drop_nulls().unique(maintain_order=True).to_frame("name")
    return distinct.filter(key.is_duplicated()).group_by(key=key, maintain_order=True).agg(name)["name"].to_list()


def _money(*names: str) -> tuple[str, ...]:
    """Only sums of money may carry a currency in their header: a size in dollars is not a size."""
    return tuple(name + unit for name in names for unit in ("", "usd", "usdc"))


# The first name of each is the documented one, and wins where a table has several.
ALIASES: dict[str, tuple[str, ...]] = {
    "account": ("account", "accountid", "acct", "user", "userid", "address", "wallet", "trader"),
    "user": ("user", "userid", "address", "useraddress", "wallet", "account"),
    "owner": ("user", "userid", "owner"),
    "coin": ("coin", "symbol", "asset", "ticker", "market", "instrument"),
    "size": ("size", "szi", "sz", "qty", "quantity", "position", "positionsize", "signedsize"),
    "side": ("side", "direction", "positionside", "longshort"),
    "equity": _money("equity", "accountvalue", "accountequity"),
    "price": _money("price", "markprice", "markpx", "mark", "px"),
    "entry_price": _money("entryprice", "entrypx", "entry", "avgentryprice", "averageentryprice"),
    "margin": _money("margin", "collateral"),
    "target": ("target", "targetsize"),
    "lot_size": ("lotsize", "lot", "stepsize"),
    "weight": ("weight", "probability", "prob"),
    "time": ("time", "timestamp", "datetime", "date", "ts"),
    "open_time": ("opentime", "time", "timestamp", "datetime", "date", "ts"),
    "close_time": ("closetime",),
    "close": _money("close", "closeprice"),
    "notional": _money("notional", "notionalsize", "positionvalue"),
    "margin_used": _money("marginused"),
    "unrealized_pnl": _money("unrealizedpnl"),
    "funding_pnl": _money("fundingpnl"),
    "liquidation_price": _money("liquidationprice", "liquidationpx"),
    "leverage": ("leverage", "leveragevalue"),
    "leverage_type": ("leveragetype", "margintype", "marginmode"),
    "max_leverage": ("maxleverage",),
    "is_tombstone": ("istombstone",),
    "last_activity": ("lastactivitytimestamp",),
    "account_mode": ("accountmode",),
    "start_position": ("startposition",),
    "direction": ("direction", "dir"),
    "fee": _money("fee"),
    "trade_id": ("tradeid", "tid"),
    "block": ("block", "blocknumber"),
    "liquidated_user": ("liquidateduser",),
    "liquidation_mark": ("liquidationmarkpx",),
    "liquidation_method": ("liquidationmethod",),
    "dex": ("dex",),
    "simulated": ("simulated",),
}
KNOWN = frozenset(alias for aliases in ALIASES.values() for alias in aliases)
