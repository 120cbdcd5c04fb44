"""The names that people give to columns, and names that are one name typed two ways."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path, PurePath
from typing import Literal

import polars as pl

IGNORE = "ignore"


@lru_cache(maxsize=1 << 13)
def plain(header: str) -> str:
    """Return a header without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())


def declarations_for(source: str, declarations: Mapping[str, str]) -> dict[str, str]:
    """Return the declarations with those aimed at `source`, written FILE:HEADER, last, so that they win.

    Every key also stays as it is written, since a header may itself hold a colon.
    """
    aimed = {}
    for key, name in declarations.items():
        for colon in re.finditer(":", key):
            if _names_the_source(key[: colon.start()].strip(), source):
                aimed[key[colon.end() :].strip()] = name
    return {key: name for key, name in declarations.items() if key not in aimed} | aimed


def _names_the_source(given: str, source: str) -> bool:
    """Tell whether `given` is the name, path or pattern of a table's file or of a folder above it, or is its sheet."""
    pattern = PurePath(given.casefold())
    if not pattern.parts:
        return False
    file, _, sheet = source.casefold().removesuffix("]").partition(" [")
    paths = [PurePath(file), PurePath(file.partition(", ")[0])]  # A place within a JSON file follows a comma.
    if given.casefold() in (sheet, paths[0].name.partition(".")[0]):
        return True
    if pattern.is_absolute():
        paths = [PurePath(str(Path.cwd()).casefold(), path) for path in paths]
    return any(place.match(str(pattern)) for path in paths for place in (path, *path.parents))


def declared_columns(headers: Sequence[str], declarations: Mapping[str, str]) -> dict[int, str]:
    """Return what the user says that columns are, by index. Case and spacing count only between twins like t and T."""
    declared = {}
    for given, name in declarations.items():
        exact = [index for index, header in enumerate(headers) if header == given.strip()]
        alike = [index for index, header in enumerate(headers) if plain(given) and plain(header) == plain(given)]
        for index in exact or alike:
            declared[index] = IGNORE if plain(name) == IGNORE else name.strip()
    return declared


def trimmed(cells: pl.Series) -> pl.Series:
    """Strip the blanks at either end of each cell, and make it null if nothing is left."""
    if not cells.str.contains(r"^\s|\s$|^$").any():
        return cells
    return cells.str.strip_chars().replace("", None)


def normalized(cells: pl.Series, form: Literal["NFC", "NFKC"]) -> pl.Series:
    is_ascii = cells.str.len_bytes().equals(cells.str.len_chars())
    return cells if is_ascii else cells.str.normalize(form)


def lookalikes(names: pl.Series) -> list[list[str]]:
    """Find groups of names that differ only in case, in the form of their letters, or by a closing period."""
    names = names.cast(pl.String).drop_nulls()
    if not names.str.contains(r"[^!-@\[-~]|\.$").any():  # Lower-case ASCII has only one spelling.
        return []
    keys = normalized(names, "NFKC").str.to_lowercase().str.strip_chars().str.strip_chars_end(".")
    shared = pl.DataFrame({"name": names, "key": keys}).filter(pl.col("key").is_duplicated())
    groups = shared.unique(maintain_order=True).group_by("key", maintain_order=True).agg("name")
    return groups.filter(pl.col("name").list.len() > 1)["name"].to_list()


def _money(*names: str) -> tuple[str, ...]:
    """Only sums of money may carry a currency in their header: a size in dollars is not a size."""
    return tuple(name + unit for name in names for unit in ("", "usd", "usdc", "usdt"))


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
    "maintenance_margin": ("maintenancemargin", "maintenancemarginrate"),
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
