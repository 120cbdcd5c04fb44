"""What each row of a positions table says: its size in coins with a sign, its mark, and its profit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Floats, Ints
from adlcli.core.liquidation import is_liquidation_price
from adlcli.core.text import listed
from adlcli.readers.book.sides import stated_signs
from adlcli.readers.book.venues.venue import Venue
from adlcli.tables.columns import plain
from adlcli.tables.table import Table

_SAME_SIZE = 0.01  # A size in coins may be rounded by this share of its contracts times their size.
_STABLECOIN_PRICE = 0.02  # A value in dollars may differ by this share from one in a stablecoin.
_SAME_PRICE = 1e-6


@dataclass(frozen=True)
class Rows:
    """The positions as the table gives them. Each array has a value per row, and NaN means unknown."""

    table: Table
    venue: Venue | None
    holder: Ints
    coin: Ints
    size: Floats
    entry_price: Floats
    mark: Floats
    is_mark_from_value: Flags  # A figure that gave the mark cannot also check it.
    is_mark_from_profit: Flags
    may_lack_signs: bool  # Nothing in the table tells a short from a long.

    @cached_property
    def known_profit(self) -> Floats:
        """The unrealised profit from the prices, or else as the table states it."""
        profit = np.where(self.size == 0, 0.0, self.size * (self.mark - self.entry_price))
        if np.isnan(profit).any():
            return np.where(np.isnan(profit), self.table.numbers("unrealized_pnl", required=False), profit)
        return profit

    def profit(self, needed: Flags) -> Floats:
        """Return the unrealised profit where it is `needed`, and zero elsewhere."""
        if not needed.any():
            return np.zeros(len(needed))
        is_lacking = needed & np.isnan(self.known_profit)
        self.table.refuse(is_lacking, "entry_price", "is needed to add profit to margin. Give it.")
        return np.where(needed, self.known_profit, 0.0)


def size_column(table: Table) -> str:
    return "contracts" if table.has("contracts") and not table.has("size") else "size"


def signed_amounts(table: Table) -> Floats:
    """Return the sizes or contracts, positive for longs. A side of BOTH or net leaves the sign to the size."""
    column = size_column(table)
    amount = table.numbers(column)
    _refuse_money(table, column)
    sign = stated_signs(table, amount)
    table.refuse((amount < 0) & (sign > 0), column, "is negative, but its side is long. Correct one of them.")
    return np.where(sign == 0, amount, np.abs(amount) * sign)


def _refuse_money(table: Table, column: str) -> None:
    """Other numbers may carry a currency sign. On a size it changes the meaning."""
    cells = table.columns[table.index(column)]
    if table.is_declared(column):
        return
    if cells.dtype == pl.String and cells.str.contains_any(["$", "USD", "%"]).any():
        fix = "Give sizes in coins: a linear contract's value divided by its price. An inverse one cannot be read."
        fix += f" Only if these are coins, whatever their sign says, pass {table.option(column, column)}."
        table.refuse(cells.str.contains(r"\$|USD|%"), column, f"is no size in coins. {fix}")


def contract_sizes(table: Table) -> Floats:
    sizes = table.numbers("contract_size", required=False, positive=True)
    if table.has("contract_size", "contract_factor"):
        sizes = sizes * np.nan_to_num(table.numbers("contract_factor", required=False, positive=True), nan=1.0)
    return sizes


def sizes_in_coins(table: Table, amount: Floats, listed_size: Floats, price: Floats) -> Floats:
    """Turn counts of contracts into coins. `listed_size` is the contract size that a markets table gives each row."""
    column = size_column(table)
    if column == "size" and table.has("contracts"):  # With both, the size is no count of contracts.
        in_coins = np.abs(table.numbers("contracts", required=False)) * contract_sizes(table)
        fix = f"If it is something else, pass {table.option(column, 'ignore')}."
        differs = np.abs(np.abs(amount) - in_coins) > _SAME_SIZE * in_coins
        table.refuse(differs, column, f"is not the contracts times their size. {fix}")
        return amount
    each = contract_sizes(table)
    each = np.where(np.isnan(each), listed_size, each)
    if column == "size" and np.isnan(each).all():
        return amount
    unknown = np.isnan(each) & (amount != 0)
    source = ""
    if unknown.any() and column == "contracts":
        each = np.where(unknown, _implied_contract_sizes(table, amount, price), each)
        source = ", as their values imply"
    fix = "Give the coins in one contract in a column contract_size"
    if not table.has("contract_size"):
        fix += f"; only if one contract is one coin, pass {table.option(column, 'size')}"
    table.refuse(np.isnan(each) & (amount != 0), column, f"counts contracts of unknown size. {fix}.")
    scaled = (each != 1) & (amount != 0)
    if scaled.any():
        coins = pl.DataFrame({"coin": table.text("coin"), "each": each}).filter(scaled).unique(maintain_order=True)
        table.notes.append(
            f"{table.name}: '{table.header(column)}' counts contracts, of "
            f"{listed([f'{size:g} {coin}' for coin, size in coins.rows()])}{source}. Targets and results are in coins."
        )
    return amount * np.nan_to_num(each)


def _implied_contract_sizes(table: Table, amount: Floats, price: Floats) -> Floats:
    """Return the round number of coins that each value implies for one contract, or NaN if none is near."""
    with np.errstate(all="ignore"):
        implied = np.abs(table.numbers("notional", required=False) / amount / price)
        unit = 10.0 ** np.floor(np.log10(implied))
        rounded = np.round(implied / unit) * unit
        return np.where(np.abs(implied / rounded - 1) < _STABLECOIN_PRICE, rounded, np.nan)


def implied_marks(table: Table, size: Floats, entry_price: Floats) -> tuple[Floats, Flags]:
    """Work out marks from each position's value or profit, and say which are from the profit.

    Some venues give the value at the entry price, which then says nothing of the mark.
    """
    with np.errstate(all="ignore"):
        from_value = np.abs(table.numbers("notional", required=False) / size)
        from_profit = entry_price + table.numbers("unrealized_pnl", required=False) / size
        rounding = table.last_places("notional") / np.abs(size)
    is_at_entry = np.abs(from_value - entry_price) <= rounding + _SAME_PRICE * entry_price
    is_at_mark = np.abs(from_value - from_profit) <= rounding
    is_from_profit = np.isnan(from_value) | (is_at_entry & ~is_at_mark & np.isfinite(from_profit))
    mark = np.where(is_from_profit, from_profit, from_value)
    return np.where((size != 0) & (mark > 0) & np.isfinite(mark), mark, np.nan), is_from_profit


def leverages(table: Table) -> Floats:
    """Return each position's leverage, written as 10 or 10x. It is NaN where a cell has none, or a zero for cross."""
    if not table.has("leverage") or table.columns[table.index("leverage")].dtype.is_nested():
        return np.full(len(table), np.nan)
    digits = table.text("leverage", required=False).str.extract(r"^[^\d-]*(\d{1,4}(?:[.,]\d+)?)[^\d%]*$")
    leverage = digits.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).to_numpy()
    return np.where(leverage >= 1, leverage, np.nan)


def liquidation_prices(table: Table, mark: Floats) -> Floats:
    """Return each position's liquidation price, or NaN where the venue gives none or only a placeholder."""
    column = "liquidation_price"
    price = table.readable_numbers(column)
    is_vague = table.has(column) and plain(table.header(column)) == "liq" and not table.is_declared(column)
    if is_vague and not (price > mark).any():  # It may as well be a flag or a distance, which would prove false equity.
        table.used.discard(table.index(column))
        return np.full(len(table), np.nan)
    return np.where(is_liquidation_price(price, mark), price, np.nan)
