"""What a kind of table declares about itself, and the columns that several kinds read alike."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.origin import MAIN_DEX, Origin, user_of
from adlcli.readers.event.schema import SPOT, addresses, is_main_perp
from adlcli.tables.columns import plain
from adlcli.tables.table import Table


def _always(table: Table) -> bool:
    return True


@dataclass(frozen=True)
class Kind:
    title: str  # in messages
    gives: str  # the input table
    needs: tuple[str, ...]
    takes: tuple[str, ...]  # the other columns that it reads
    read: Callable[[Table, Origin, Collection], None]
    accepts: Callable[[Table], bool] = _always  # for what its columns alone cannot tell
    spellings: Mapping[str, str] = field(default_factory=dict)  # its own headers, made plain, and what each stands for
    prepare: Callable[[Table], Table] | None = None  # for spellings that depend on the cells
    needs_a_user: bool = False  # from a column, or else stated for the whole file


def has_header(table: Table, *headers: str) -> bool:
    """Tell whether any of these is there in this very spelling, but for case and punctuation."""
    return any(plain(header) in headers for header in table.headers)


def coins_of(table: Table) -> pl.Series:
    """ccxt calls the perp on SOL SOL/USDC:USDC, which would otherwise pass for a spot pair."""
    return table.text("coin").str.strip_prefix("hyperliquid:").str.strip_suffix("/USDC:USDC")


def users_of(table: Table, origin: Origin, name: str, into: Collection) -> pl.Series:
    if table.has("user"):
        return addresses(table.text("user"))
    return pl.repeat(user_of(origin, name, into), len(table), dtype=pl.String, eager=True)


def split_by_dex(table: Table) -> tuple[Table, Table]:
    """Return the rows of the main dex's perps, and the others."""
    is_main = np.ones(len(table), dtype=bool)
    if table.has("dex"):
        is_main &= table.text("dex", required=False).str.to_lowercase().is_in(MAIN_DEX).fill_null(True).to_numpy()
    if table.has("coin"):
        coins = coins_of(table)
        is_main &= coins.is_in([coin for coin in coins.unique() if is_main_perp(coin)]).to_numpy()
    return table if is_main.all() else table.where(is_main), table.where(~is_main)


def coins_with_dex(table: Table) -> pl.Series:
    """Name the coins of rows off the main dex as the exchange does. A table may give the dex in a column instead."""
    rows = pl.DataFrame({"coin": coins_of(table), "dex": optional_text(table, "dex")})
    is_bare = ~pl.col("coin").str.contains("[@#/:]")
    named = pl.when(is_bare & (pl.col("dex") != SPOT)).then(pl.format("{}:{}", "dex", "coin"))
    return rows.select(named.when(is_bare).then(pl.format("@{}", "coin")).otherwise("coin")).to_series()


def optional_text(table: Table, column: str) -> pl.Series:
    if table.has(column):
        return table.text(column, required=False)
    return pl.repeat(None, len(table), dtype=pl.String, eager=True)


def positive_or_unknown(table: Table, column: str) -> Floats:
    values = table.numbers(column, required=False)
    return np.where(values > 0, values, np.nan)
