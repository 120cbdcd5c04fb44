"""The guard against columns that a reader does not read, and that would change what the others mean.

A rule looks at one such column, and returns what it could be and what to do about it, or None. The rules here hold for
any table of positions or trades. A reader adds those that only it can judge.
"""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Floats, Ints
from adlcli.core.errors import InputError
from adlcli.tables import numbers
from adlcli.tables.table import Table
from adlcli.tables.words import BOOLEANS, DOLLARS, LONGS, MARGIN_MODE_COLUMNS, ONE_WAY, SHORTS

ONLY_LINEAR = (
    "adl reads linear contracts, with sizes in coins and equity in dollars. Leave out the accounts that hold others"
)
SIZE_UNIT_NAME = r"\b(units?|denom\w*|(size|qty|quantity|ct val|contract (size|value)) (type|in|ccy|currency))\b"

_MOST_DISTINCT_VALUES = 2000
_MOST_SIDE_LABELS = 6
_MOST_SIDE_CODES = 4
_SIDE_NAME = (
    r"\b((pos|position|order|trade|hold)?side|dir|direction|sign|(is)?(longs?|shorts?|buy|sell)|is ?(bid|ask)"
    r"|richtung|seite|sens|position idx)\b|方向"
)
_CODED_SIDE_NAME = r"^((pos|position|hold|trade) (type|flag|kind)|type|[lb] ?s( flag)?)$"
_SHORT_LABEL = re.compile(r"(?!.*long).{0,40}(?<![a-z])short(?![a-z]|.term)")
_OF_A_SIZE = "(size|qty|quantity|lot|contract|ct|quanto|position|pos|unit|base|price|px)"
_MULTIPLIER_NAME = (
    rf"^({_OF_A_SIZE} ?)?(mult|multiple|multiplier|multiplikator)$|^({_OF_A_SIZE} )?(factor|scale)$|^face( value)?$"
    r"|\b(contracts? ?(size|val|value|unit|mult)|per (contract|lot)|ct ?val|point value)"
)
_LINEAR_CONTRACT = re.compile("linear|perp|swap|future|quarter|month|week|deliver|usd")
_COIN_UNITS = {"1", "1.0", "base", "coin", "coins", "token", "tokens", "unit", "units", "asset", "underlying", "crypto"}
_CONTRACT_UNITS = {"contracts", "cont", "lots", "张"}


@dataclass(frozen=True)
class Unmapped:
    """A column that no reader asked for. `meanings` are the names that its reader would take for it."""

    table: Table
    index: int
    meanings: Collection[str]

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
        """The first distinct cells that hold something, in lower case."""
        distinct = self.table.columns[self.index].drop_nulls().unique(maintain_order=True).head(_MOST_DISTINCT_VALUES)
        return {cell.strip().lower() for cell in distinct.cast(pl.String)} - {"", "nan", "none", "null"}

    @cached_property
    def distinct_numbers(self) -> Floats:
        """The values as numbers, or none of them if any is no number."""
        try:
            return np.array([float(value.replace(",", ".")) for value in self.values])
        except ValueError:
            return np.empty(0)

    @cached_property
    def amounts(self) -> Floats:
        """The number in each row, or NaN where a cell is none."""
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

    def option(self, meaning: str) -> str:
        return self.table.option(self.index, meaning)


Rule = Callable[[Unmapped], str | None]


def refuse_doubtful_columns(
    table: Table, indices: Iterable[int], rules: Sequence[Rule], meanings: Collection[str]
) -> None:
    """Stop at the first of these columns that a rule doubts."""
    for index in indices:
        kind = table.columns[index].dtype
        column = Unmapped(table, index, meanings)
        if kind.is_nested() or kind in (pl.Object, pl.Binary, pl.Duration) or not column.values:
            continue
        doubt = next(filter(None, (rule(column) for rule in rules)), None)
        if doubt:
            raise InputError(
                f"{table.name}: the column '{table.headers[index]}' {doubt}. "
                f"If it has no such meaning, pass {column.option('ignore')}."
            )


def inverse_contract(column: Unmapped) -> str | None:
    says_inverse = column.holds(r"inverse|^coin[ _-]?(m$|margin|futures)|^reverse$")
    flags_inverse = column.is_named("inverse|quanto") and any(map(BOOLEANS.get, column.values))
    denies_linear = column.is_named("linear") and 0.0 in map(BOOLEANS.get, column.values)
    is_other_type = column.is_named("^contract ?type$") and not all(map(_LINEAR_CONTRACT.search, column.values))
    if says_inverse or flags_inverse or denies_linear or is_other_type:
        return f"could be the mark of an inverse contract, or of another that is not linear. {ONLY_LINEAR}"
    return None


def size_in_money(column: Unmapped) -> str | None:
    is_unit = column.is_named(SIZE_UNIT_NAME) and not column.is_named("price|px|equity|margin|pnl|fee")
    if is_unit and any(DOLLARS.fullmatch(value) or value in ("quote", "cents") for value in column.values):
        return f"could be the unit of the sizes, and says money, as for an inverse contract. {ONLY_LINEAR}"
    if column.is_named("^(price|px) ?unit$") and not all(map(DOLLARS.search, column.values)):
        return "could be the unit of the prices. Give prices in dollars"
    return None


def size_in_contracts(column: Unmapped) -> str | None:
    can_be_read = "contract_size" in column.meanings
    if column.is_named(_MULTIPLIER_NAME) and (column.distinct_numbers != 1).any():
        fix = f"If it is the coins in one contract, pass {column.option('contract_size')}"
        return f"could be a multiplier of the sizes. {fix if can_be_read else 'Give sizes in coins'}"
    if can_be_read and column.table.has("contract_size"):
        return None
    names_contracts = column.is_named(SIZE_UNIT_NAME) and column.holds("^(contract|lot)$")
    names_other_unit = column.is_named("^((size|qty) ?)?unit$") and not _names_the_coins(column)
    if column.values & _CONTRACT_UNITS or names_contracts or names_other_unit:
        fix = "Give them in coins, or with a contract_size" if can_be_read else "Give them in coins"
        return f"could be the unit of the sizes, and says that they are not in coins. {fix}"
    return None


def _names_the_coins(column: Unmapped) -> bool:
    symbols = " ".join(column.table.text("coin").unique()).lower() if column.table.has("coin") else ""
    return all(value in _COIN_UNITS or value in symbols for value in column.values)


def side(column: Unmapped) -> str | None:
    """Doubt a column that could tell the shorts from the longs, in a table where nothing else is known to."""
    values = column.values
    is_all_long = values <= LONGS | ONE_WAY or (values <= {"0", "1"} and column.name == "position idx")
    is_coded = column.is_named(_CODED_SIDE_NAME) and len(values) <= 2 and values <= {"0", "1", "2", "-1", "b", "a"}
    if _short_labels(column) or (_is_named_as_side(column) and not is_all_long) or is_coded or _holds_signs(column):
        return doubt_about_side(column)
    return None


def contradicting_side(column: Unmapped, is_long: Flags) -> str | None:
    """Doubt a column that calls a position short, in a table whose signs or sides say that it is long."""
    labels = _short_labels(column)
    if "short" not in labels or not (_is_named_as_side(column) or column.values <= LONGS | SHORTS):
        return None
    says_short = column.cells.is_in(labels).fill_null(False).to_numpy()
    return doubt_about_side(column) if (says_short & is_long).any() else None


def doubt_about_side(column: Unmapped) -> str:
    if column.values <= LONGS | SHORTS | ONE_WAY | {"b", "a"} or _holds_signs(column):
        fix = f"pass {column.option('side')}"
    elif column.values <= BOOLEANS.keys() and "is_long" in column.meanings:
        fix = f"pass {column.option('is_long')} if it is true for longs, or {column.option('is_short')}"
    else:
        fix = "add a column 'side' that says long or short"
    return f"could be the side, which says which positions are short. If so, {fix}"


def _short_labels(column: Unmapped) -> list[str]:
    """Return the values that say short, unless they are a few words among many others."""
    if len(column.values) > _MOST_SIDE_LABELS and not all(re.search("long|short", value) for value in column.values):
        return []
    return [value for value in column.values if value in SHORTS or _SHORT_LABEL.match(value)]


def _is_named_as_side(column: Unmapped) -> bool:
    return column.is_named(_SIDE_NAME) and len(column.values) <= _MOST_SIDE_CODES and not column.is_named("mode")


def _holds_signs(column: Unmapped) -> bool:
    return set(column.distinct_numbers) == {1, -1}


def shorts_apart(column: Unmapped) -> str | None:
    if column.is_named(r"\bshorts?\b") and column.is_named(r"qty|size|quantity|amount|\bpos") and column.holds("[1-9]"):
        return "could be the sizes of the shorts apart from the longs'. Give one column of sizes, negative for shorts"
    return None


def margin_mode(column: Unmapped) -> str | None:
    if any(map(column.table.has, MARGIN_MODE_COLUMNS)):
        return None
    if column.holds(r"^iso$|\bisol|逐仓"):
        return f"could be the margin mode. If so, pass {column.option('margin_mode')}"
    flags = set(map(BOOLEANS.get, column.values))
    if column.is_named(r"\biso\b|isolated") and column.holds("[^0.,]") and flags != {0.0}:
        return _doubt_about_isolation(column, is_a_flag=None not in flags)
    if column.is_named(r"^(is ?)?cross(ed)?( ?margin(ed)?| ?mode)?$") and 0.0 in flags and None not in flags:
        return f"could be the margin mode, true for cross positions. If so, pass {column.option('is_cross')}"
    is_mode = column.is_named(r"\b(trade|td|margin|mgn|open) (mode|type|kind)\b")
    if is_mode and all(len(value) == 1 for value in column.values) and not column.values <= {"0", "c"}:
        return "could be the margin mode in a code. If so, add a column 'margin_mode' that says cross or isolated"
    return None


def _doubt_about_isolation(column: Unmapped, is_a_flag: bool) -> str:
    if is_a_flag:
        fix = f"pass {column.option('is_isolated')}"
    elif "isolated_equity" in column.meanings:
        with_profit, without = column.option("isolated_equity"), column.option("isolated_collateral")
        fix = f"pass {with_profit}, or {without} if it leaves out profit"
    else:
        fix = "add a column 'margin_mode' that says cross or isolated"
    return f"could be the mark of isolated positions. If so, {fix}"
