"""Columns and values that would change what a book means if they were passed over."""

import re

import numpy as np
import polars as pl

from adlcli.book.rows import Rows, option
from adlcli.book.venues.venue import Venue
from adlcli.errors import InputError
from adlcli.tables.columns import plain
from adlcli.tables.table import Table

_LONGS = {"long", "buy", "bid", "l", "kauf", "achat", "compra", "largo", "多", "多头", "做多", "買", "лонг", "롱"}
_SHORTS = {"short", "sell", "ask", "s", "verkauf", "vente", "venta", "corto", "空", "空头", "做空", "売", "шорт", "숏"}
_SIDE_NAME = re.compile(
    r"\b(side|dir|direction|sign|(is )?(long|short|buy|sell)|richtung|seite|sens|position idx)\b|方向"
)
_FACTOR_NAME = re.compile(
    r"mult(?!i )|\b(factor|scale|face|contracts? ?(size|val|value|unit)|per (contract|lot)|ct val)"
)
_UNIT_NAME = re.compile(r"\b(units?|denom\w*|(size|qty|quantity) (type|in|ccy|currency))\b")
_CURRENCY_NAME = re.compile(r"settle|\b(ccy|currency)\b|(margin|collateral) (coin|asset)")
_NO_FACTOR_NAME = re.compile(r"tick|step|lev|rate|ratio|fee|margin|min|max|prec|pct|id\b|price|px|mmr|imr|lot|fund|pnl")
_PART_NAME = re.compile(r"\b(sub ?(account|acct|uid)|exchange|venue|dex)\b")
_DOLLARS = re.compile(r"\w*usd\w*|dai|bnfcr|\$")
_INVERSE_SYMBOLS = r"USD_(?:PERP|\d{6})$|-USD-SWAP$|/USD:(?:[^U]|U[^S])|^XBTUSD$|^PI_|^(?:BTC|ETH)-PERPETUAL$"
_OPTION_SYMBOLS = r"-\d+-[CP](?:-USDT)?$"
_ONLY_LINEAR = (
    "adl reads linear contracts, with sizes in coins and equity in dollars. Leave out the accounts that hold others"
)
_TRADE_FIELDS = {"startposition", "tradeid", "tid", "orderid", "oid", "ordid", "execid", "fillid", "closedpnl"}
_FEE_FIELDS = {"fee", "commission", "execfee"}


def refuse_other_kinds(table: Table, venue: Venue | None, has_equity: bool) -> None:
    """Trades and prices, which share most of a book's columns."""
    harmless = set(map(plain, venue.harmless)) if venue else set()
    fields = {plain(name): name for name in table.names if name and plain(name) not in harmless}
    signs = [name for key, name in fields.items() if key in _TRADE_FIELDS or (key in _FEE_FIELDS and not has_equity)]
    if signs:
        raise InputError(
            f"{table.name} is nearest to a list of trades, as it has '{signs[0]}'. A book needs the open positions, "
            "with each account's equity: export those. To rebuild them from fills, use adl fetch --from. "
            f"If each row is a whole position after all, pass --column {signs[0]}=ignore."
        )
    has_size = table.has("size") or table.has("contracts")
    if not has_size and not has_equity and (table.has("close") or table.has("time", "price")):
        raise InputError(
            f"{table.name} is nearest to a price history, which --history takes. A book needs account, coin, size, "
            "price and equity."
        )


def refuse_other_contracts(table: Table, venue: Venue | None) -> None:
    symbols = table.text("coin")
    distinct = symbols.unique()
    inverse = "|".join(filter(None, [_INVERSE_SYMBOLS, venue and venue.inverse_symbols]))
    for pattern, kind in ((inverse, "an inverse contract"), (_OPTION_SYMBOLS, "an option")):
        if distinct.str.contains(pattern).any():
            table.refuse(symbols.str.contains(pattern), "coin", f"is {kind}. {_ONLY_LINEAR}.")


def refuse_suspects(table: Table, venue: Venue | None, rows: Rows | None = None) -> None:
    """Judge each unread column by its name and its values. `rows` is given for the positions table."""
    harmless = set(map(plain, venue.harmless)) if venue else set()
    for index in table.unread():
        column, header = table.columns[index], table.headers[index]
        if index in table.declared or plain(header) in harmless or header.startswith("info."):
            continue
        if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary):
            continue
        cells = column.cast(pl.String).str.strip_chars().str.to_lowercase()
        name = re.sub(r"[\W_]+", " ", re.sub("(?<=[a-z])(?=[A-Z])", " ", header)).lower()
        values = set(cells.drop_nulls().unique(maintain_order=True).head(2000)) - {"", "nan", "none", "null"}
        doubt = _other_contract(table, name, values) or _other_unit(table, index, name, values)
        if rows and values and not doubt:
            doubt = _side(rows, index, name, cells, values) or _about_rows(rows, index, name, cells, values)
        if doubt:
            raise InputError(
                f"{table.name}, column '{header}' {doubt}. If it has no such meaning, pass "
                f"{option(table, index, 'ignore')}."
            )


def _other_contract(table: Table, name: str, values: set[str]) -> str | None:
    says_inverse = any(re.search(r"inverse|^coin[ _-]?(m$|margin|futures)|^reverse$", value) for value in values)
    says_true, says_false = values & {"true", "1", "yes"}, values & {"false", "0", "no"}
    if says_inverse or (re.search("inverse|quanto", name) and says_true) or ("linear" in name and says_false):
        return f"marks an inverse contract. {_ONLY_LINEAR}"
    if re.search("type|kind|category", name) and values & {"option", "call", "put", "quanto", "spot", "margin"}:
        return f"marks a position that is no linear future. {_ONLY_LINEAR}"
    if _CURRENCY_NAME.search(name) and not re.search("base|fee|time|date|price|px", name):
        others = sorted(value for value in values if value.isalpha() and not _DOLLARS.fullmatch(value))
        if others and (len(values) > 1 or others[0] not in ("eur", "gbp", "chf", "jpy", "krw")):
            return f"says that money is in {others[0].upper()}, as for an inverse contract. {_ONLY_LINEAR}"
    return None


def _numbers(values: set[str]) -> list[float]:
    try:
        return [float(value.replace(",", ".")) for value in values]
    except ValueError:
        return []


def _other_unit(table: Table, index: int, name: str, values: set[str]) -> str | None:
    if _FACTOR_NAME.search(name) and any(number != 1 for number in _numbers(values)):
        return f"may scale the sizes. If it is the coins in one contract, pass {option(table, index, 'contract_size')}"
    in_money = any(_DOLLARS.fullmatch(value) or value in ("quote", "cents") for value in values)
    if values & {"contracts", "cont", "lots"} or (
        _UNIT_NAME.search(name) and (in_money or values & {"contract", "lot"})
    ):
        return "says that sizes may not be in coins. Give them in coins, or with a contract_size"
    return None


def _side(rows: Rows, index: int, name: str, cells: pl.Series, values: set[str]) -> str | None:
    table = rows.table
    shorts = [value for value in values if value in _SHORTS or re.fullmatch(r"(open )?short( position)?", value)]
    has_words = bool(shorts) and len(values) <= 6
    contradicts = has_words and bool((cells.is_in(shorts).fill_null(False).to_numpy() & (rows.size > 0)).any())
    is_named = bool(_SIDE_NAME.search(name)) and len(values) <= 4 and "mode" not in name
    if (rows.size < 0).any() or table.has("side"):
        in_doubt = contradicts and is_named and "short" in shorts
    elif has_words:
        in_doubt = contradicts
    else:
        all_long = values <= _LONGS | {"both", "net"} or (values <= {"0", "1"} and name == "position idx")
        in_doubt = (is_named and not all_long) or set(_numbers(values)) == {1, -1}
    if in_doubt:
        return f"may say which positions are short. If so, pass {option(table, index, 'side')}; it takes long and short"
    return None


def _about_rows(rows: Rows, index: int, name: str, cells: pl.Series, values: set[str]) -> str | None:
    table = rows.table
    has_mode = any(map(table.has, ("leverage_type", "is_isolated", "is_cross")))
    if not has_mode and any(re.match(r"iso$|isol|逐仓", value) for value in values):
        return f"may give the margin mode. If so, pass {option(table, index, 'margin_mode')}"
    if not has_mode and re.search(r"\biso(lated)?\b", name) and not values <= {"0", "0.0", "false", "no", "n"}:
        return f"may mark isolated positions. If so, pass {option(table, index, 'is_isolated')}, or =isolated_equity"
    if re.search("status|state", name) and (cells.is_in(["closed", "liquidated"]) & pl.Series(rows.size != 0)).any():
        return "marks positions as closed, though they have a size. Keep only the open ones"
    if _PART_NAME.search(name) and _varies_within(cells, rows.holder):
        return "may split an account into parts with separate margin. Give each part its own account name"
    if plain(name) in ("markprice", "markpx", "mark") and table.has("price") and not table.is_declared("price"):
        marks = cells.cast(pl.Float64, strict=False).to_numpy()
        if (np.abs(marks / rows.mark - 1) > 0.01).any():
            return f"differs from '{table.header('price')}'. If it is today's, pass {option(table, index, 'price')}"
    numbers = np.array(_numbers(values))
    if len(numbers) and (0 < numbers).all() and (numbers < 1).any() and not _NO_FACTOR_NAME.search(name):  # noqa: SIM300
        are_round = np.allclose(np.log10(numbers), np.round(np.log10(numbers)))
        if are_round and (rows.size % 1 == 0).all() and not _varies_within(cells, rows.coin):
            return f"looks like the coins in one contract. If so, pass {option(table, index, 'contract_size')}"
    return None


def _varies_within(cells: pl.Series, group: np.ndarray) -> bool:
    pairs = pl.DataFrame({"group": group, "cell": cells}).drop_nulls().unique()
    return bool(pairs["group"].is_duplicated().any())
