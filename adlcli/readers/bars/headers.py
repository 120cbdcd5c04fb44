"""Tables of bars whose header is not one row: exchanges' archives have none, and yfinance writes three."""

from dataclasses import replace

import numpy as np
import polars as pl

from adlcli.core.errors import InputError
from adlcli.readers.bars.columns import CLOSE_TIME, FIELDS
from adlcli.tables.clocks import times_in
from adlcli.tables.columns import plain
from adlcli.tables.table import Table

# The columns after the time, as Binance, Kraken, Bybit, OKX and ccxt order them; Coinbase; and KuCoin and Bitfinex.
_PRICE_ORDERS = (("open", "high", "low", "close"), ("low", "high", "open", "close"), ("open", "close", "high", "low"))
_BINANCE_COLUMNS = ("volume", CLOSE_TIME, "quote_volume", "count", "taker_volume", "taker_quote", "ignore")
WIDEST_USUAL_BAR = 1.5  # high over low; columns further apart than this are the prices of different things
_LEVEL_NAMES = ("price", "ticker", "symbols", "attributes", "")  # what pandas writes before each row of headers
_INDEX_NAMES = ("date", "datetime")


def with_one_header(table: Table) -> Table:
    """Give one row of headers to bars that have none, or several. Any other table is returned as it is."""
    if _first_row_is_a_bar(table):
        return with_named_prices(_with_header_as_first_row(table))
    return _with_stacked_headers_joined(table)


def _first_row_is_a_bar(table: Table) -> bool:
    if len(table.headers) < 2 or not all(header[:1].isdigit() for header in table.headers[:2]):
        return False
    first_cell = replace(table, headers=["time"], columns=[pl.Series(table.headers[:1])], row_numbers=np.array([1]))
    return times_in(first_cell, 0) is not None


def _with_header_as_first_row(table: Table) -> Table:
    columns = [
        pl.Series([header or None], dtype=pl.String).append(column.cast(pl.String))
        for header, column in zip(table.headers, table.columns, strict=True)
    ]
    first = table.row_numbers[0] - 1 if len(table) else 1
    return replace(table, columns=columns, row_numbers=np.insert(table.row_numbers, 0, first))


def with_named_prices(table: Table) -> Table:
    """Name the columns of rows that begin with a time. Binance's are known by their second time."""
    width = len(table.columns)
    table = replace(table, headers=[f"number {index + 1}" for index in range(width)], assumed={})
    names: tuple[str, ...] = (*_PRICE_ORDERS[0], *_BINANCE_COLUMNS)
    is_binances = width == 1 + len(names) and times_in(table, 1 + names.index(CLOSE_TIME)) is not None
    if not is_binances:
        names = ("close",) if width == 2 else _order_of_prices(table)
    return replace(table, headers=["open_time", *names, *table.headers[1 + len(names) :]])


def _order_of_prices(table: Table) -> tuple[str, ...]:
    """Find the order in which each bar's high and low enclose its open and close."""
    prices = [table.numbers(index, required=False) for index in range(1, 5)] if len(table.columns) > 4 else []
    for order in _PRICE_ORDERS if prices else ():
        opened, high, low, close = (prices[order.index(name)] for name in ("open", "high", "low", "close"))
        outside = (np.maximum(opened, close) > high) | (np.minimum(opened, close) < low)
        if not outside.any() and (high <= WIDEST_USUAL_BAR * low).mean() > 0.5:
            return order
    raise InputError(
        f"{table.name} has no header, and its columns are not a time and then a bar's open, high, low and close. "
        "Add a first row that names them, with open_time and close among the names."
    )


def _with_stacked_headers_joined(table: Table) -> Table:
    """A row of fields and a row of tickers, in either order, become headers such as 'Close BTC-USD'."""
    first_rows = [[str(column[row] or "") for column in table.columns] for row in range(min(len(table), 2))]
    rows = [*table.above[-2:], table.headers, *first_rows]
    for top in range(min(len(table.above), 2) + 1):
        levels = rows[top : top + 2]
        if len(levels) == 2 and _are_levels(levels, len(table.headers)):
            break
    else:
        return table
    height = 2
    if any(plain(row[0]) in _INDEX_NAMES and not any(row[1:]) for row in rows[top + 2 : top + 3]):
        height = 3
    in_body = top + height - min(len(table.above), 2) - 1
    headers = ["time", *(f"{one.strip()} {other.strip()}" for one, other in list(zip(*levels, strict=True))[1:])]
    return replace(table.where(np.arange(len(table)) >= in_body), headers=headers)


def _are_levels(rows: list[list[str]], width: int) -> bool:
    if width < 2 or not all(len(row) == width and plain(row[0]) in _LEVEL_NAMES and all(row[1:]) for row in rows):
        return False
    are_fields = [any(plain(cell) in FIELDS for cell in row[1:]) for row in rows]
    return sorted(are_fields) == [False, True] and not any(cell[:1].isdigit() and "." in cell for cell in rows[1])
