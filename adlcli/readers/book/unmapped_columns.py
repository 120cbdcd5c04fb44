"""The rules by which a book doubts an unread column, beyond those that hold for any table."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags
from adlcli.readers.book.names import NAMES
from adlcli.readers.book.rows import Rows
from adlcli.readers.book.venues.venue import Venue
from adlcli.tables import unmapped
from adlcli.tables.columns import plain
from adlcli.tables.json_records import RAW_REPLY
from adlcli.tables.table import Table
from adlcli.tables.unmapped import ONLY_LINEAR, SIZE_UNIT_NAME, Rule, Unmapped, refuse_doubtful_columns
from adlcli.tables.words import DOLLARS

_NO_FACTOR_NAME = r"tick|step|lev|rate|ratio|fee|margin|min|max|prec|pct|id\b|price|px|mmr|imr|lot|fund|pnl|risk|health"
_CURRENCY_NAME = r"settle|\b(ccy|currency)\b|(margin|collateral) (coin|asset)"
_VALUE_NAME = r"\b(value|val|exposure|worth|notional|ntl|mv|(size|position|amount) usd[tc]?)\b"
_OTHER_VALUE_NAME = "lev|limit|max|acc|order|risk|bid|ask|pnl|margin"
_PROFIT_NAME = r"pnl|profit|\bp ?l\b"
_OTHER_PROFIT_NAME = r"\breali[sz]ed|closed|take|pct|percent|rat(e|io)|roe|day|daily|24"
_MARK_NAME = r"^(mark|(mark|current|last|latest|market|fair|oracle|index) ?(price|px))( usd[tc]?)?$"
_BALANCE_NAME = r"\b(balance|equity|nav|cash|net (asset|liq\w*|worth)|account (value|margin|collateral))\b"
_FIAT = ("eur", "gbp", "chf", "jpy", "krw")
_SAME_PRICE = 0.01  # Two prices of one coin may be this far apart, relatively.
_SAME_VALUE = 0.02


def account_for_unread_columns(tables: Mapping[str, Table], rows: Rows, is_size_confirmed: Flags) -> None:
    """Refuse a column that could change what the book means, and name the others in a note."""
    are_sizes_confirmed = bool(is_size_confirmed[rows.size != 0].all())
    _refuse_doubtful(rows.table, rows.venue, _rules_for_positions(rows, are_sizes_confirmed))
    for name, table in tables.items():
        if name in ("accounts", "markets"):
            _refuse_doubtful(table, rows.venue, [*_ABOUT_MONEY, unmapped.size_in_contracts])
        table.note_unread()


def _refuse_doubtful(table: Table, venue: Venue | None, rules: list[Rule]) -> None:
    harmless = set(map(plain, venue.harmless)) if venue else set()
    indices = [
        index
        for index in table.unread()
        if index not in table.declared
        and plain(table.headers[index]) not in harmless
        and not table.headers[index].startswith(f"{RAW_REPLY}.")
    ]
    refuse_doubtful_columns(table, indices, rules, NAMES)


def _rules_for_positions(rows: Rows, are_sizes_confirmed: bool) -> list[Rule]:
    """Choose the rules. Once figures have confirmed every size, no name is a reason to doubt the sizes' unit."""
    rules = [*_ABOUT_MONEY, unmapped.shorts_apart]
    if not are_sizes_confirmed:
        rules += [
            unmapped.size_in_contracts,
            partial(_value_of_another_size, rows=rows),
            partial(_profit_of_another_size, rows=rows),
            partial(_round_factor, rows=rows),
        ]
    if rows.may_lack_signs:
        rules += [unmapped.side, partial(_figure_of_a_short, rows=rows)]
    else:
        rules.append(partial(unmapped.contradicting_side, is_long=rows.size > 0))
    rules.append(unmapped.margin_mode)
    about_rows = (_closed_rows, _parts_of_an_account, _other_price)
    return rules + [partial(rule, rows=rows) for rule in about_rows]


def _other_product(column: Unmapped) -> str | None:
    is_product = column.is_named("type|kind|category|product") and not column.is_named("acc|client|user")
    if is_product and column.values & {"option", "call", "put", "quanto", "spot", "margin"}:
        return f"marks a position that is no linear future. {ONLY_LINEAR}"
    return None


def _other_currency(column: Unmapped) -> str | None:
    if not column.is_named(_CURRENCY_NAME) or column.is_named(f"base|fee|time|date|price|px|{SIZE_UNIT_NAME}"):
        return None
    others = sorted(value for value in column.values if value.isalpha() and not DOLLARS.fullmatch(value))
    if others and (len(column.values) > 1 or others[0] not in _FIAT):
        return f"says that money is in {others[0].upper()}, as for an inverse contract. {ONLY_LINEAR}"
    return None


def _other_equity(column: Unmapped) -> str | None:
    """Beside an account's balance, a margin is likely to be one position's."""
    table = column.table
    if not table.has("margin") or table.is_declared("margin") or table.has("equity") or table.has("cross_equity"):
        return None
    is_balance = column.is_named(_BALANCE_NAME) and not column.is_named("avail|free|withdraw|pct|ratio|position")
    if is_balance and table.index("margin") in table.used and np.nan_to_num(column.amounts).any():
        return (
            f"could be the account's money, and '{table.header('margin')}' only one position's. If so, pass "
            f"{column.option('equity')} if it holds unrealised profit, or {column.option('margin')} if it does not"
        )
    return None


_ABOUT_MONEY: list[Rule] = [
    unmapped.inverse_contract,
    _other_product,
    _other_currency,
    unmapped.size_in_money,
    _other_equity,
]


def _figure_of_a_short(column: Unmapped, rows: Rows) -> str | None:
    """Where nothing is signed, a loosely named profit or value can still give a short away."""
    if column.is_named(_PROFIT_NAME):
        as_a_short = rows.size * (rows.entry_price - rows.mark)
        is_short = (column.amounts != 0) & np.isclose(column.amounts, as_a_short, rtol=_SAME_VALUE)
    elif column.is_named(_VALUE_NAME):
        is_short = (rows.size > 0) & np.isclose(column.amounts, -rows.size * rows.mark, rtol=_SAME_VALUE)
    else:
        return None
    if is_short.any():
        row = rows.table.row_numbers[is_short.argmax()]
        return f"fits a short in row {row}, though no size is negative. Sign the sizes, or add a column 'side'"
    return None


def _closed_rows(column: Unmapped, rows: Rows) -> str | None:
    if column.holds("^close (long|short)$"):
        return "marks rows as trades. A book needs the open positions: export those"
    if column.is_named("status|state"):
        is_closed = column.cells.is_in(["closed", "liquidated"])
    elif column.name in ("is open", "open", "is active", "closed", "is closed"):
        is_closed = column.cells.is_in(["true", "yes", "1"] if "closed" in column.name else ["false", "no", "0"])
    else:
        return None
    if (is_closed & pl.Series(rows.size != 0)).any():
        return "marks positions as closed, though they have a size. Keep only the open ones"
    return None


def _parts_of_an_account(column: Unmapped, rows: Rows) -> str | None:
    if column.is_named(r"\b(sub ?(account|acct|uid)|exchange|venue|dex)\b") and column.varies_within(rows.holder):
        return "could split an account into parts with separate margin. Give each part its own account name"
    return None


def _other_price(column: Unmapped, rows: Rows) -> str | None:
    """Beside a mark, a column that is only called price may be the entry price."""
    table = rows.table
    if not column.is_named(_MARK_NAME) or not table.has("price") or table.is_declared("price"):
        return None
    if "mark" in plain(table.header("price")) and not column.is_named(r"^mark\b"):
        return None
    if ((column.amounts > 0) & (np.abs(column.amounts / rows.mark - 1) > _SAME_PRICE)).any():
        return f"differs from '{table.header('price')}'. If it is today's, pass {column.option('price')}"
    return None


def _value_of_another_size(column: Unmapped, rows: Rows) -> str | None:
    """Doubt a loosely named value that is the size itself, or a power of ten from the size times the price."""
    if not column.is_named(_VALUE_NAME) or column.is_named(_OTHER_VALUE_NAME):
        return None
    with np.errstate(all="ignore"):
        powers = np.log10(np.abs(column.amounts / rows.size / rows.mark))
        in_dollars = np.isclose(np.abs(column.amounts), np.abs(rows.size), rtol=1e-3) & (np.abs(powers) > np.log10(2))
        in_contracts = (np.abs(powers - np.round(powers)) < np.log10(1 + _SAME_VALUE)) & (np.round(powers) != 0)
    if _fills_a_coin(rows, is_off=in_dollars | in_contracts, is_given=np.isfinite(powers)):
        return "is not the size times the price. Give sizes in coins, or add a column contract_size"
    return None


def _profit_of_another_size(column: Unmapped, rows: Rows) -> str | None:
    """Doubt a loosely named profit that is a power of ten from the size times the move since entry."""
    if not column.is_named(_PROFIT_NAME) or column.is_named(_OTHER_PROFIT_NAME):
        return None
    with np.errstate(all="ignore"):
        powers = np.log10(column.amounts / (rows.size * (rows.mark - rows.entry_price)))
        in_contracts = (np.abs(powers - np.round(powers)) < np.log10(1 + _SAME_VALUE)) & (np.round(powers) != 0)
    if _fills_a_coin(rows, is_off=in_contracts, is_given=np.isfinite(powers)):
        return "is not the size times the move since entry. Give sizes in coins, or add a column contract_size"
    return None


def _fills_a_coin(rows: Rows, *, is_off: Flags, is_given: Flags) -> bool:
    """A contract's size scales every row of its coin, so one row that agrees clears the coin."""
    coins_that_agree = rows.coin[is_given & ~is_off]
    return bool((is_off & ~np.isin(rows.coin, coins_that_agree)).any())


def _round_factor(column: Unmapped, rows: Rows) -> str | None:
    """Doubt a column with one power of ten for each coin, beside sizes that are all whole numbers."""
    each = column.distinct_numbers
    if (
        rows.table.has("contract_size")
        or column.is_named(_NO_FACTOR_NAME)
        or not (np.isfinite(each) & (each > 0)).all()
    ):
        return None
    are_round = (each < 1).any() and np.allclose(np.log10(each), np.round(np.log10(each)))
    if are_round and (rows.size % 1 == 0).all() and not column.varies_within(rows.coin):
        return f"looks like the coins in one contract. If so, pass {column.option('contract_size')}"
    return None
