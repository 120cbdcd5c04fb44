"""Files that look like a book and are none: trades, prices, closed positions, and contracts that are not linear."""

import re

import numpy as np

from adlcli.core.errors import InputError
from adlcli.core.text import listed
from adlcli.readers.bars.symbols import WELL_KNOWN, other_quote
from adlcli.readers.book.venues.venue import Venue
from adlcli.tables.columns import plain
from adlcli.tables.table import Table
from adlcli.tables.unmapped import ONLY_LINEAR

_INVERSE_SYMBOLS = r"USD_(?:PERP|\d{6})$|-USD-(?:SWAP|\d{6})$|/USD:(?:[^U]|U[^S])|^XBTUSD$|^PI_|^(?:BTC|ETH)-PERPETUAL$"
_OPTION_SYMBOLS = r"-\d+-[CP](?:-USDT)?$"
_TRADE_FIELDS = {"startposition", "tradeid", "tid", "orderid", "oid", "ordid", "execid", "fillid"}
_TRADE_FIELDS_UNLESS_EQUITY = {"fee", "commission", "execfee", "closedpnl"}
_EXIT_FIELD = re.compile(r"(avg|average)?exit(price|px)|close(avg|average)(price|px)|closepriceavg|closetotalpos")
_HOW_TO_NAME = {
    "size": "--column HEADER=size if it counts coins, or HEADER=contracts; a value in dollars is no size",
    "price": "--column HEADER=price if it is today's mark, not the entry price",
}


def refuse_other_kinds(table: Table, venue: Venue | None, has_equity: bool) -> None:
    harmless = set(map(plain, venue.harmless)) if venue else set()
    of_trades = _TRADE_FIELDS if has_equity else _TRADE_FIELDS | _TRADE_FIELDS_UNLESS_EQUITY
    for index, column in enumerate(table.columns):
        key = plain(table.headers[index])
        if index in table.declared or key in harmless or column.null_count() == len(column):
            continue
        if key in of_trades or _EXIT_FIELD.fullmatch(key):
            kind = "trades" if key in of_trades else "closed positions"
            raise InputError(
                f"{table.name} is nearest to a list of {kind}, as it has '{table.headers[index]}'. A book needs the "
                "open positions, with each account's equity: export those. To rebuild them from Hyperliquid's fills, "
                "use adl fetch --from. Only if each row is a whole open position, "
                f"pass {table.option(index, 'ignore')}."
            )
    if table.has("size") or table.has("contracts"):
        return
    if not has_equity and (table.has("close") or table.has("time", "price")):
        raise InputError(
            f"{table.name} is nearest to a price history, which --history takes. A book needs account, coin, size, "
            "price and equity."
        )
    if not table.has("coin") and table.has("account", "equity") and len(table.headers) <= 3:
        raise InputError(
            f"{table.name} is nearest to a book's accounts. It lacks the positions: put it in a folder as "
            "accounts.csv, beside a positions.csv with account, coin, size and price, and give the folder."
        )


def refuse_closed_positions(table: Table) -> None:
    """A venue's history of positions has the fields of open ones, but fills in only the realised profit."""
    if not table.has("realizedPnl"):
        return
    of_open_ones = [table.readable_numbers(name) for name in ("price", "unrealized_pnl", "liquidation_price")]
    has_none = ~np.nan_to_num(of_open_ones).any(axis=0)  # Some venues write zero for none.
    if has_none.any():
        table.refuse(
            has_none & ~np.isnan(table.readable_numbers("realizedPnl")),
            "realizedPnl",
            "comes with no mark, unrealised profit or liquidation price, as in a list of closed positions. A book "
            "needs the open ones: export those.",
        )


def require_position_columns(table: Table, is_there: dict[str, bool]) -> None:
    lacking = [name for name in is_there if not is_there[name]]
    if lacking:
        ways = "; and ".join(_HOW_TO_NAME.get(name, f"--column HEADER={name}") for name in lacking)
        raise InputError(
            f"{table.name} is nearest to a book's positions, but has no {' and no '.join(map(repr, lacking))} column; "
            f"it has {listed(table.headers, 15)}. Add what is lacking, or pass {ways}."
        )


def refuse_other_contracts(table: Table, venue: Venue | None) -> None:
    symbols = table.text("coin")
    distinct = symbols.unique()
    inverse = _INVERSE_SYMBOLS
    if venue and venue.inverse_symbols:
        inverse += f"|{venue.inverse_symbols}"
    for pattern, kind in ((inverse, "an inverse contract"), (_OPTION_SYMBOLS, "an option")):
        if distinct.str.contains(f"(?i){pattern}").any():
            table.refuse(symbols.str.contains(f"(?i){pattern}"), "coin", f"is {kind}. {ONLY_LINEAR}.")
    _require_one_currency(table, distinct.to_list())
    is_counted = table.has("contracts") or table.has("contract_size") or table.has("notional")
    if not is_counted and distinct.str.ends_with("-SWAP").any():
        table.notes.append(f"Warning: OKX counts swaps in contracts, but the sizes in {table.name} are read as coins.")


def _require_one_currency(table: Table, symbols: list[str]) -> None:
    """Refuse a pair that is not priced in dollars, unless the whole book is in one national currency."""
    quotes = {symbol: other_quote(symbol) for symbol in symbols}
    others = {symbol: quote for symbol, quote in quotes.items() if quote}
    if not others:
        return
    symbol, quote = min(others.items())
    if set(quotes.values()) == {quote} and quote not in WELL_KNOWN:
        table.notes.append(f"Warning: the pairs in {table.name} are priced in {quote}, so read each $ as {quote}.")
    else:
        table.refuse(table.text("coin") == symbol, "coin", f"is priced in {quote}. {ONLY_LINEAR}.")
