"""Which columns of a table of bars are its time, coin, close and interval, whoever exported it."""

import re
from collections.abc import Collection
from dataclasses import replace

from adlcli.tables.clocks import best_time_column, names_a_time, times_in, with_day_and_clock_joined
from adlcli.tables.columns import plain
from adlcli.tables.table import Table
from adlcli.tables.zones import ZONE_COLUMN, without_zone, zone_column

OPEN_TIME, CLOSE_TIME = "open_time", "close_time"
_TIME_SPELLINGS = {
    OPEN_TIME: re.compile(r"(?:start|begin)(?:time|ts)?(?:ms)?|open(?:time|ts|timestamp)(?:ms)?|timeopen|topen"),
    # CoinGecko's snapped_at is when its price held, which is a bar's close.
    CLOSE_TIME: re.compile(r"end(?:time|ts)?(?:ms)?|close(?:time|ts|timestamp)(?:ms)?|timeclose|tclose|snappedat"),
}
# Each is tried in order, where the table has no column of that meaning yet.
_SPELLINGS = {
    "close": ("c", "priceClose", "closingPrice", "closingPriceUsd", "closeLast", "adjClose"),
    "coin": ("s", "pair", "instId", "productId"),
    "interval": ("i", "timeframe"),
}
FIELDS = ("open", "high", "low", "close", "adjclose", "price", "volume")
# These help to find the row of headers, beside the names that every table knows.
HEADERS = (*FIELDS, *"tcsi", "unix", "unixtimestamp", "snappedat", "timeopen", "timeclose", "timeframe", "interval")
_UNNAMED_INDEX = ("", "index", "indexlevel0", "unnamed0")


def with_bar_columns(table: Table, coins: Collection[str] = ()) -> Table:
    """Give a meaning to each column that bars have. `coins` is given if columns may be headed by coins."""
    table = with_day_and_clock_joined(table)
    table = replace(table, assumed=dict(table.assumed))
    has_lettered_time = False
    if not any(map(table.is_declared, (OPEN_TIME, CLOSE_TIME))):
        has_lettered_time = _find_lettered_times(table)
        _find_named_times(table)
    if (
        not has_time(table)
        and table.headers
        and plain(table.headers[0]) in _UNNAMED_INDEX
        and times_in(table, 0) is not None
    ):
        table.assumed[0] = OPEN_TIME
    # C, S and I are tickers too, so in capitals they are read as fields only beside a T.
    tickers = (
        [] if has_lettered_time or not coins else [each for each in table.headers if each.isupper() or each in coins]
    )
    letters = {plain(ticker) for ticker in tickers if len(ticker) == 1}
    for name, spellings in _SPELLINGS.items():
        if not table.has(name) and (name == "close" or table.has("close")):
            table.assume(name, *(spelling for spelling in spellings if spelling not in letters))
    if not table.has("close") and table.has("price", "open", "high", "low"):
        take_price_as_close(table)
    zones = zone_column(table) if table.has("close") else None
    if zones is not None:
        table.assumed[zones] = ZONE_COLUMN
    return table


def has_time(table: Table) -> bool:
    return table.has(OPEN_TIME) or table.has(CLOSE_TIME)


def take_price_as_close(table: Table) -> None:
    index = table.index("price")
    table.declared.pop(index, None)
    table.assumed[index] = "close"


def _free_headers(table: Table) -> dict[int, str]:
    """Return the headers that have no meaning yet, made plain and without their zones."""
    meanings = table.assumed | table.declared
    return {index: plain(without_zone(header)) for index, header in enumerate(table.headers) if index not in meanings}


def _find_lettered_times(table: Table) -> bool:
    """Hyperliquid's `t` opens a bar and its `T` ends it, and a spreadsheet's user may have changed their case."""
    lettered = [index for index, key in _free_headers(table).items() if key == "t"]
    read = {index: times_in(table, index) for index in lettered}
    found = [index for index in lettered if read[index] is not None or not has_time(table)]  # T is a ticker too
    if len(found) == 1:
        # A lone T ends the bar if it says so by its last millisecond, which `close_times` sees for itself.
        table.assumed[found[0]] = CLOSE_TIME if table.headers[found[0]] == "T" and table.has(OPEN_TIME) else OPEN_TIME
    elif len(found) == 2:
        first, second = (read[index] for index in found)
        in_order = first is None or second is None or (first <= second).all()
        table.assumed.update(zip(found if in_order else found[::-1], (OPEN_TIME, CLOSE_TIME), strict=True))
    return len(found) in (1, 2)


def _find_named_times(table: Table) -> None:
    for name, spelling in _TIME_SPELLINGS.items():
        found = [index for index, key in _free_headers(table).items() if spelling.fullmatch(key)]
        if found and name not in table.assumed.values():
            best = _best_of(table, found)
            table.assumed[found[0] if best is None else best] = name
    if {OPEN_TIME, CLOSE_TIME}.isdisjoint(table.assumed.values()):
        best = _best_of(table, [index for index, key in _free_headers(table).items() if names_a_time(key)])
        if best is not None:
            table.assumed[best] = OPEN_TIME


def _best_of(table: Table, found: list[int]) -> int | None:
    return found[0] if len(found) == 1 else best_time_column(table, found)
