"""What each row of a positions table says: its size in coins with a sign, its mark, and its profit."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Floats, Ints
from adlcli.core.text import listed
from adlcli.readers.book.sides import stated_signs
from adlcli.tables.table import Table


@dataclass(frozen=True)
class Rows:
    """Per row of the table. NaN means unknown."""

    table: Table
    holder: Ints
    coin: Ints
    size: Floats
    entry_price: Floats
    mark: Floats
    may_lack_signs: bool  # nothing in the table tells a short from a long

    def profit(self, needed: Flags) -> Floats:
        """Unrealised, where `needed`, and else zero."""
        profit = np.where(self.size == 0, 0.0, self.size * (self.mark - self.entry_price))
        if (np.isnan(profit) & needed).any():
            profit = np.where(np.isnan(profit), self.table.numbers("unrealized_pnl", required=False), profit)
        if (np.isnan(profit) & needed).any():
            self.table.refuse(np.isnan(profit) & needed, "entry_price", "is needed to add profit to margin. Give it.")
        return np.where(needed, profit, 0.0)


def size_column(table: Table) -> str:
    return "contracts" if table.has("contracts") and not table.has("size") else "size"


def signed_amounts(table: Table) -> Floats:
    """Positive for longs. In one-way mode the side is BOTH or net, and the sign is the size's."""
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
    if cells.dtype == pl.String and cells.cast(pl.Float64, strict=False).null_count() > cells.null_count():
        fix = "Give sizes in coins: a linear contract's value divided by its price. An inverse one cannot be read."
        fix += f" Only if these are coins, whatever their sign says, pass {table.option(column, column)}."
        table.refuse(cells.str.contains(r"\$|USD|%"), column, f"is no size in coins. {fix}")


def contract_sizes(table: Table) -> Floats:
    sizes = table.numbers("contract_size", required=False, positive=True)
    if table.has("contract_size", "contract_factor"):
        sizes = sizes * np.nan_to_num(table.numbers("contract_factor", required=False, positive=True), nan=1.0)
    return sizes


def sizes_in_coins(table: Table, amount: Floats, listed_size: Floats, price: Floats) -> Floats:
    """`listed_size` is the contract size that a markets table gives for each row, and `price` any known price."""
    column = size_column(table)
    if column == "size" and table.has("contracts"):  # both are given, so the size is not a count of contracts
        in_coins = np.abs(table.numbers("contracts", required=False)) * contract_sizes(table)
        fix = f"If it is something else, pass {table.option(column, 'ignore')}."
        differs = np.abs(np.abs(amount) - in_coins) > 0.01 * in_coins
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
    """A contract's size is a round number, and a dollar value is off by a stablecoin's price. NaN if none is near."""
    with np.errstate(all="ignore"):
        implied = np.abs(table.numbers("notional", required=False) / amount / price)
        unit = 10.0 ** np.floor(np.log10(implied))
        rounded = np.round(implied / unit) * unit
        return np.where(np.abs(implied / rounded - 1) < 0.02, rounded, np.nan)


def implied_marks(table: Table, size: Floats, entry_price: Floats) -> Floats:
    """From the position's value or its profit. Where they disagree the value is at entry, as some venues give it."""
    with np.errstate(all="ignore"):
        from_value = np.abs(table.numbers("notional", required=False) / size)
        from_profit = entry_price + table.numbers("unrealized_pnl", required=False) / size
    at_entry = np.isclose(from_value, entry_price, rtol=1e-6, atol=0) & np.isfinite(from_profit)
    mark = np.where(np.isnan(from_value) | at_entry, from_profit, from_value)
    return np.where((size != 0) & (mark > 0) & np.isfinite(mark), mark, np.nan)
