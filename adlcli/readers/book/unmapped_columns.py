"""Unread columns that would change what a book means if they were passed over, judged by name and by values."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats, Ints
from adlcli.core.errors import InputError
from adlcli.readers.book.crosschecks import is_opposite_profit
from adlcli.readers.book.kinds import ONLY_LINEAR
from adlcli.readers.book.rows import Rows, option
from adlcli.readers.book.sides import BOOLEANS, LONGS, ONE_WAY, SHORTS
from adlcli.readers.book.venues.venue import Venue
from adlcli.tables import numbers
from adlcli.tables.columns import plain
from adlcli.tables.table import Table

_DISTINCT_VALUES = 2000
_SIDE_NAME = r"\b(side|dir|direction|sign|longs?|shorts?|buy|sell|richtung|seite|sens|position idx)\b|方向"
_CODED_SIDE_NAME = r"^((pos|position|hold|trade) (type|flag|kind)|type|[lb] ?s( flag)?)$"
_FACTOR_NAME = r"mult(?!i )|\b(contracts? ?(size|val|value|unit)|per (contract|lot)|ct val|point value)"
_VAGUE_FACTOR_NAME = r"\b(factor|scale|face)"
_NO_FACTOR_NAME = r"tick|step|lev|rate|ratio|fee|margin|min|max|prec|pct|id\b|price|px|mmr|imr|lot|fund|pnl"
_UNIT_NAME = r"\b(units?|denom\w*|(size|qty|quantity|ct val|contract (size|value)) (type|in|ccy|currency))\b"
_CURRENCY_NAME = r"settle|\b(ccy|currency)\b|(margin|collateral) (coin|asset)"
_VALUE_NAME = r"\b(value|val|exposure|worth|notional|ntl|mv|(size|position|amount) usd[tc]?)\b"
_MARK_NAME = r"^(mark|(mark|current|last|latest|market|fair|oracle|index) ?(price|px))( usd[tc]?)?$"
_BALANCE_NAME = r"\b(balance|equity|nav|cash|net (asset|liq\w*|worth)|account (value|margin|collateral))\b"
_DOLLARS = re.compile(r"\w*usd\w*|dai|bnfcr|\$")
_SHORT_LABEL = re.compile(r"(?!.*long).{0,40}(?<![a-z])short(?![a-z]|.term)")
_FIAT = ("eur", "gbp", "chf", "jpy", "krw")


@dataclass(frozen=True)
class Suspect:
    table: Table
    index: int

    @cached_property
    def name(self) -> str:
        """The header as lower-case words."""
        spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", self.table.headers[self.index].replace("%", " pct"))
        return re.sub(r"[\W_]+", " ", spaced).lower().strip()

    @cached_property
    def cells(self) -> pl.Series:
        return self.table.columns[self.index].cast(pl.String).str.strip_chars().str.to_lowercase()

    @cached_property
    def values(self) -> set[str]:
        distinct = self.cells.drop_nulls().unique(maintain_order=True).head(_DISTINCT_VALUES)
        return set(distinct) - {"", "nan", "none", "null"}

    @cached_property
    def distinct_numbers(self) -> Floats:
        """Empty unless all values are numbers."""
        try:
            return np.array([float(value.replace(",", ".")) for value in self.values])
        except ValueError:
            return np.empty(0)

    @cached_property
    def amounts(self) -> Floats:
        """Per row, NaN where a cell is no number."""
        cells = numbers.tidy(self.cells)
        mark: numbers.Mark = "comma" if "comma" in numbers.proofs(cells) or self.table.delimiter == ";" else "point"
        return numbers.parse(cells, mark).fill_null(cells.cast(pl.Float64, strict=False)).to_numpy()

    def is_named(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.name))

    def holds(self, pattern: str) -> bool:
        return any(re.search(pattern, value) for value in self.values)

    def varies_within(self, group: Ints) -> bool:
        pairs = pl.DataFrame({"group": group, "cell": self.cells}).drop_nulls().unique()
        return bool(pairs["group"].is_duplicated().any())

    def as_(self, meaning: str) -> str:
        return option(self.table, self.index, meaning)


def refuse_suspects(table: Table, venue: Venue | None, rows: Rows | None = None) -> None:
    """`rows` is given for the positions table."""
    harmless = set(map(plain, venue.harmless)) if venue else set()
    for index in table.unread():
        header, kind = table.headers[index], table.columns[index].dtype
        if index in table.declared or plain(header) in harmless or header.startswith("info."):
            continue
        if kind.is_nested() or kind in (pl.Object, pl.Binary):
            continue
        column = Suspect(table, index)
        doubt = _doubt(column, rows) if column.values else None
        if doubt:
            raise InputError(
                f"{table.name}, column '{header}' {doubt}. If it has no such meaning, pass {column.as_('ignore')}."
            )


def _doubt(column: Suspect, rows: Rows | None) -> str | None:
    doubt = _other_contract(column) or _other_unit(column) or _other_equity(column)
    if rows:
        for judge in (_side, _shorts_by_figures, _margin_mode, _other_rows, _other_price, _contract_size):
            doubt = doubt or judge(column, rows)
    return doubt


def _other_contract(column: Suspect) -> str | None:
    values = column.values
    says_inverse = column.holds(r"inverse|^coin[ _-]?(m$|margin|futures)|^reverse$")
    flags_inverse = column.is_named("inverse|quanto") and values & {"true", "1", "yes"}
    denies_linear = column.is_named("linear") and values & {"false", "0", "no"}
    if says_inverse or flags_inverse or denies_linear:
        return f"marks an inverse contract. {ONLY_LINEAR}"
    is_product = column.is_named("type|kind|category|product") and not column.is_named("acc|client|user")
    if is_product and values & {"option", "call", "put", "quanto", "spot", "margin"}:
        return f"marks a position that is no linear future. {ONLY_LINEAR}"
    if column.is_named(_CURRENCY_NAME) and not column.is_named(f"base|fee|time|date|price|px|{_UNIT_NAME}"):
        others = sorted(value for value in values if value.isalpha() and not _DOLLARS.fullmatch(value))
        if others and (len(values) > 1 or others[0] not in _FIAT):
            return f"says that money is in {others[0].upper()}, as for an inverse contract. {ONLY_LINEAR}"
    return None


def _other_unit(column: Suspect) -> str | None:
    if column.is_named(_FACTOR_NAME) and not column.is_named("lev") and (column.distinct_numbers != 1).any():
        return f"may scale the sizes. If it is the coins in one contract, pass {column.as_('contract_size')}"
    is_unit = column.is_named(_UNIT_NAME) and not column.is_named("price|px|equity|margin|pnl|fee")
    if is_unit and any(_DOLLARS.fullmatch(value) or value in ("quote", "cents") for value in column.values):
        return f"says that sizes are in money, as for an inverse contract. {ONLY_LINEAR}"
    in_contracts = column.values & {"contracts", "cont", "lots", "张"} or (is_unit and column.holds("^(contract|lot)$"))
    if in_contracts and not column.table.has("contract_size"):
        return "says that sizes are not in coins. Give them in coins, or with a contract_size"
    return None


def _other_equity(column: Suspect) -> str | None:
    """Beside an account's balance, a margin is likely to be one position's."""
    table = column.table
    if not table.has("margin") or table.is_declared("margin") or table.has("equity") or table.has("cross_equity"):
        return None
    is_balance = column.is_named(_BALANCE_NAME) and not column.is_named("avail|free|withdraw|pct|ratio|position")
    if is_balance and table.index("margin") in table.used and np.nan_to_num(column.amounts).any():
        return (
            f"may be the account's money, and '{table.header('margin')}' only one position's. If so, pass "
            f"{column.as_('equity')} if it holds unrealised profit, or {column.as_('margin')} if it does not"
        )
    return None


def _side(column: Suspect, rows: Rows) -> str | None:
    values = column.values
    shorts = [value for value in values if value in SHORTS or _SHORT_LABEL.match(value)]
    has_words = bool(shorts) and (len(values) <= 6 or all(re.search("long|short", value) for value in values))
    contradicts = has_words and (column.cells.is_in(shorts).fill_null(False).to_numpy() & (rows.size > 0)).any()
    is_named = column.is_named(_SIDE_NAME) and len(values) <= 4 and not column.is_named("mode")
    if not rows.may_lack_signs:
        in_doubt = contradicts and (is_named or values <= LONGS | SHORTS) and "short" in shorts
    elif has_words:
        in_doubt = contradicts
    else:
        all_long = values <= LONGS | ONE_WAY or (values <= {"0", "1"} and column.name == "position idx")
        is_coded = column.is_named(_CODED_SIDE_NAME) and len(values) <= 2 and values <= {"0", "1", "2", "-1", "b", "a"}
        in_doubt = (is_named and not all_long) or is_coded or set(column.distinct_numbers) == {1, -1}
    if column.is_named(r"\bshorts?\b") and column.is_named(r"qty|size|quantity|amount|\bpos") and column.holds("[1-9]"):
        return "may hold the shorts apart from the longs. Give one column of sizes, negative for shorts"
    if not in_doubt:
        return None
    if values <= LONGS | SHORTS | ONE_WAY | {"b", "a"} or set(column.distinct_numbers) == {1, -1}:
        how = f"pass {column.as_('side')}"
    elif values <= BOOLEANS.keys():
        how = f"pass {column.as_('is_long')} if it is true for longs, or {column.as_('is_short')}"
    else:
        how = "add a column 'side' that says long or short"
    return f"may say which positions are short. If so, {how}"


def _shorts_by_figures(column: Suspect, rows: Rows) -> str | None:
    """Where nothing is signed, a position's other figures can still give a short away."""
    if not rows.may_lack_signs:
        return None
    if column.is_named(r"pnl|profit|\bp ?l\b"):
        is_short = is_opposite_profit(rows, column.amounts)
    elif column.is_named(r"\bliq\w* (price|px)|^liq$"):
        is_short = column.amounts > 1.02 * rows.mark
    elif column.is_named(_VALUE_NAME):
        is_short = (rows.size > 0) & np.isclose(column.amounts, -rows.size * rows.mark, rtol=0.02)
    else:
        return None
    if is_short.any():
        row = rows.table.row_numbers[is_short.argmax()]
        return f"fits a short in row {row}, though no size is negative. Sign the sizes, or add a column 'side'"
    return None


def _margin_mode(column: Suspect, rows: Rows) -> str | None:
    if any(map(rows.table.has, ("leverage_type", "is_isolated", "is_cross"))):
        return None
    if column.holds(r"^iso$|\bisol|逐仓"):
        return f"may give the margin mode. If so, pass {column.as_('margin_mode')}"
    flags = {BOOLEANS.get(value) for value in column.values}
    if column.is_named(r"\biso(lated)?\b") and column.holds("[^0.,]") and flags != {0.0}:
        meaning = "is_isolated" if None not in flags else "isolated_equity"
        without_profit = f", or {column.as_('isolated_collateral')} if it leaves out profit" if None in flags else ""
        return f"may mark isolated positions. If so, pass {column.as_(meaning)}{without_profit}"
    if column.is_named(r"^(is )?cross(ed)?( margin| mode)?$") and 0.0 in flags and None not in flags:
        return f"may mark the positions that are not isolated. If so, pass {column.as_('is_cross')}"
    is_mode = column.is_named(r"\b(trade|td|margin|mgn|open) (mode|type|kind)\b")
    if is_mode and all(len(value) == 1 for value in column.values) and not column.values <= {"0", "c"}:
        return "may give the margin mode in a code. If so, add a column 'margin_mode' that says cross or isolated"
    return None


def _other_rows(column: Suspect, rows: Rows) -> str | None:
    if column.holds("^close (long|short)$"):
        return "marks rows as trades. A book needs the open positions: export those"
    is_closed = None
    if column.is_named("status|state"):
        is_closed = column.cells.is_in(["closed", "liquidated"])
    elif column.name in ("is open", "open", "is active", "closed", "is closed"):
        is_closed = column.cells.is_in(["true", "yes", "1"] if "closed" in column.name else ["false", "no", "0"])
    if is_closed is not None and (is_closed & pl.Series(rows.size != 0)).any():
        return "marks positions as closed, though they have a size. Keep only the open ones"
    if column.is_named(r"\b(sub ?(account|acct|uid)|exchange|venue|dex)\b") and column.varies_within(rows.holder):
        return "may split an account into parts with separate margin. Give each part its own account name"
    return None


def _other_price(column: Suspect, rows: Rows) -> str | None:
    """Beside a mark, a column that is only called price may be the entry price."""
    table = rows.table
    if not column.is_named(_MARK_NAME) or not table.has("price") or table.is_declared("price"):
        return None
    if "mark" in plain(table.header("price")) and not column.is_named(r"^mark\b"):
        return None
    if ((column.amounts > 0) & (np.abs(column.amounts / rows.mark - 1) > 0.01)).any():
        return f"differs from '{table.header('price')}'. If it is today's, pass {column.as_('price')}"
    return None


def _contract_size(column: Suspect, rows: Rows) -> str | None:
    if column.is_named(_VALUE_NAME) and not column.is_named("lev|limit|max|acc|order|risk|bid|ask|pnl|margin"):
        with np.errstate(all="ignore"):
            powers = np.log10(np.abs(column.amounts / rows.size / rows.mark))
            in_dollars = np.isclose(np.abs(column.amounts), np.abs(rows.size), rtol=1e-3) & (np.abs(powers) > 0.3)
            in_contracts = (np.abs(powers - np.round(powers)) < 0.01) & (np.round(powers) != 0)
        is_off, tells = in_dollars | in_contracts, np.isfinite(powers)
        if (is_off & ~np.isin(rows.coin, rows.coin[tells & ~is_off])).any():
            return "is not the size times the price. Give sizes in coins, or add a column contract_size"
    if rows.table.has("contract_size"):
        return None
    each = column.distinct_numbers
    if not len(each) or not (np.isfinite(each) & (each > 0)).all() or (each == 1).all():
        return None
    are_round = (each < 1).any() and np.allclose(np.log10(each), np.round(np.log10(each)))
    by_values = are_round and not column.is_named(_NO_FACTOR_NAME) and (rows.size % 1 == 0).all()
    if (by_values or column.is_named(_VAGUE_FACTOR_NAME)) and not column.varies_within(rows.coin):
        return f"looks like the coins in one contract. If so, pass {column.as_('contract_size')}"
    return None
