"""What a book's columns are called, beyond the names that every table knows."""

import re
from pathlib import Path

import polars as pl

from adlcli.core.errors import InputError, unknown_choice
from adlcli.readers.book.venues import known_venues, venue_of
from adlcli.readers.book.venues.venue import Venue
from adlcli.tables.columns import ALIASES, IGNORE, plain
from adlcli.tables.table import Table

# Tried in order, and only where the table has no column of that meaning under a name in ALIASES.
_SPELLINGS = {
    "account": "uid accountName subAccount subAcct addr",
    "coin": "instId instrumentName pair",
    "size": "positionAmt positionAmount positionQty netSize netQty netPosition",
    "contracts": "contracts numContracts",
    "contract_size": "contractSize ctVal contractMultiplier quantoMultiplier multiplier",
    "contract_factor": "ctMult",
    "side": "posSide holdSide",
    "is_long": "isLong isBuy",
    "is_short": "isShort",
    "entry_price": "avgPx avgPrice openPriceAvg averageOpenPrice avgOpenPrice openAvgPrice avgEntry",
    "liquidation_price": "liqPrice liqPx liq",
    "leverage": "lever lev",
    "max_leverage": "maxLev",
    "initial_margin": "initMargin",
    "notional": "notionalValue",
    "unrealized_pnl": "unrealisedPnl unrealizedProfit unrealisedProfit unrealizedPL unrealisedPL upl uPnl openPnl",
    "leverage_type": "mgnMode",
    "is_isolated": "isolated",
    "isolated_equity": "isolatedMargin",
    "isolated_collateral": "isolatedWallet",
    "equity": "acctValue totalEquity totalEq usdtEquity totalMarginBalance marginBalance",
    "cross_equity": "crossEquity",
    "margin": "totalWalletBalance walletBalance",
}
# Failing those, these patterns match a plain header. They only find figures that check the others, and entry prices.
_PATTERNS = {
    "entry_price": "(avg|average|entry|open|hold|cost){2,3}(price|px)|(avg|average|cost)(price|px)|(avg|average)cost",
    "unrealized_pnl": "(unreali[sz]ed?|unreal|floating)(pnl|pl|profit|profitloss)(usd[tc]?)?",
    "liquidation_price": "(est|estimated?)?(liq|liquidate|liquidation)(price|px)(usd[tc]?)?",
}
SPELLINGS = {name: spellings.split() for name, spellings in _SPELLINGS.items()}
_OF_A_HISTORY = ("time", "close", "open_time", "close_time")
NAMES = (
    *SPELLINGS,
    *("user", "price", "target", "lot_size", "simulated", "is_cross", "margin_used"),
    *("maintenance_margin", "weight", *_OF_A_HISTORY, IGNORE),
)


def known_headers() -> list[str]:
    """Return the headers, beyond those that every table knows, by which a book's header row is found."""
    of_venues = [
        header
        for venue in known_venues()
        for headers in (*venue.signatures, *venue.fields.values())
        for header in headers
    ]
    return [*SPELLINGS, *(header for headers in SPELLINGS.values() for header in headers), *of_venues]


def spellings_of(*names: str) -> frozenset[str]:
    """Return every plain header that stands for one of these columns."""
    headers = [header for name in names for header in (name, *ALIASES.get(name, ()), *SPELLINGS.get(name, ()))]
    return frozenset(map(plain, headers))


def recognise(table: Table, beside: Venue | None = None) -> Venue | None:
    """Give the table's columns their meanings. Return the venue whose positions it holds, if any.

    An accounts table `beside` a venue's positions may use that venue's names for an account and its money.
    """
    _settle_declarations(table)
    _read_decorated_headers(table)
    venue = venue_of(table.headers)
    for name, headers in venue.fields.items() if venue else ():
        if not table.has(name) or name in ("coin", "size", "side", "initial_margin"):
            table.assume(name, *headers)
    for name in ("account", "equity", "cross_equity", "margin") if beside else ():
        if beside and not table.has(name):
            table.assume(name, *beside.fields.get(name, ()))
    for name, spellings in SPELLINGS.items():
        is_settled = name in ("equity", "margin") and (table.has("equity") or table.is_declared("margin"))
        if not table.has(name) and not is_settled:
            table.assume(name, *spellings)
    for name, pattern in _PATTERNS.items():
        _find_figure(table, name, pattern)
    if table.has("unrealized_pnl"):
        _find_figure(table, "entry_price", "openprice")  # It could be a day's open, but the profit will check it.
    _find_mode_in_leverage(table)
    return venue


def _find_figure(table: Table, name: str, pattern: str) -> None:
    """Read a column whose header fits `pattern` as `name`, unless it holds only zeros or dashes."""
    if table.has(name):
        return
    for header, cells in zip(table.headers, table.columns, strict=True):
        is_plain = cells.dtype == pl.String or cells.dtype.is_numeric()
        if is_plain and re.fullmatch(pattern, plain(header)) and cells.cast(pl.String).str.contains("[1-9]").any():
            table.assume(name, header)


def _read_decorated_headers(table: Table) -> None:
    """Headers match without their punctuation, but 'Size ($)' is no size and 'Margin %' no margin."""
    for index, header in enumerate(table.headers):
        if index in table.declared:
            continue
        if "%" in header:
            table.assumed[index] = "percentage"
        elif re.search("[$€£¥]", header) and plain(header) in spellings_of("size", "contracts", "target"):
            table.assumed[index] = "money"
        elif header.startswith("position."):  # as pandas flattens Hyperliquid's positions
            table.assumed[index] = header.removeprefix("position.")


def _find_mode_in_leverage(table: Table) -> None:
    """A leverage may be written as 'Isolated 10x', or as Hyperliquid's object with a type and a value."""
    keys = [plain(header) for header in table.headers]
    if table.has("leverage_type") or "leverage" not in keys:
        return
    cells = table.columns[keys.index("leverage")]
    if cells.dtype in (pl.String, pl.Struct) and cells.cast(pl.String).str.contains("(?i)cross|isolated").any():
        table.assume("leverage_type", "leverage")


def _settle_declarations(table: Table) -> None:
    """A misspelt NAME in --column must not pass for `ignore`."""
    for index, given in list(table.declared.items()):
        meanings = [name for name in NAMES if plain(given) == plain(name)]
        meanings += [name for name in NAMES if plain(given) in spellings_of(name)]
        if not meanings:
            raise unknown_choice("column name", given, NAMES, f"--column {table.headers[index]}={given}")
        table.declared[index] = given if plain(given) == "user" else meanings[0]
        if meanings[0] in _OF_A_HISTORY:  # The history's Price may be its close, while the book's stays its price.
            del table.declared[index]


def name_the_only_account(positions: Table, accounts: Table | None) -> None:
    """A venue's reply is one account's, and does not say whose. It takes the accounts table's name, or the file's."""
    name = Path(positions.name).name.split(".")[0] or "account"
    for table, other in ((positions, accounts), (accounts, positions)):
        if table is None or table.has("account"):
            continue
        if other is not None and other.has("account"):
            if other.text("account").n_unique() != 1:
                raise InputError(
                    f"{table.name} names no account, and {other.name} has several. Add a column 'account'."
                )
            name = other.text("account")[0]
        table.headers.append("account")
        table.columns.append(pl.Series([name] * len(table), dtype=pl.String))
        table.notes.append(f"{table.name} names no account, so all of it is taken as one, '{name}'.")
