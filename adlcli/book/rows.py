"""What each row of a positions table says: its size in coins with a sign, its mark, and its profit."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from adlcli.arrays import Flags, Floats, Ints
from adlcli.errors import InputError
from adlcli.tables.columns import plain
from adlcli.tables.table import SIDES, Table
from adlcli.text import listed

_ONE_WAY = dict.fromkeys(["both", "net", "oneway", "one-way", "one_way", "merged"], 0.0)
_WORTH_TOLERANCE = 1.25  # a value may be at the last price or the index; a contract's size is off by far more
_WORTH_AT_UNKNOWN_ENTRY = 1.9


@dataclass(frozen=True)
class Rows:
    """Per row of the table. NaN means unknown."""

    table: Table
    holder: Ints
    coin: Ints
    size: Floats
    entry_price: Floats
    mark: Floats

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
    if not table.has("side"):
        return amount
    sign = np.zeros(len(table))
    sign[amount != 0] = table.where(amount != 0).choice("side", SIDES | _ONE_WAY, "long, short or both")
    table.refuse((amount < 0) & (sign > 0), column, "is negative, but its side is long. Correct one of them.")
    return np.where(sign == 0, amount, np.abs(amount) * sign)


def contract_sizes(table: Table) -> Floats:
    sizes = table.numbers("contract_size", required=False, positive=True)
    if table.has("contract_size", "contract_factor"):
        sizes = sizes * np.nan_to_num(table.numbers("contract_factor", required=False, positive=True), nan=1.0)
    return sizes


def sizes_in_coins(table: Table, amount: Floats, listed_size: Floats, price: Floats) -> Floats:
    """`listed_size` is the contract size that a markets table gives for each row, and `price` any known price."""
    column = size_column(table)
    if column == "size" and table.has("contracts"):  # both are given, so the size is not a count of contracts
        contract_sizes(table)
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
    fix = f"Add a column contract_size with the coins in one; if it counts coins, pass {option(table, column, 'size')}."
    table.refuse(np.isnan(each) & (amount != 0), column, f"counts contracts of unknown size. {fix}")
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


def require_consistent(rows: Rows) -> None:
    """A stated value or profit is a check on the size's unit and sign."""
    table, is_open = rows.table, rows.size != 0
    column = size_column(table)
    unsigned = not table.has("side") and not (rows.size < 0).any()
    add_side = "Is it a short? Sign the sizes, or name the side with --column HEADER=side"
    if table.has("notional"):
        value = table.numbers("notional", required=False)
        ignore = f"if this column is something else, pass {option(table, 'notional', 'ignore')}."
        table.refuse(unsigned & is_open & (value < 0), "notional", f"is negative. {add_side}; {ignore}")
        with np.errstate(all="ignore"):
            at_mark, at_entry = (np.abs(np.log(np.abs(value / rows.size / p))) for p in (rows.mark, rows.entry_price))
        allowed = np.log(np.where(np.isnan(rows.entry_price), _WORTH_AT_UNKNOWN_ENTRY, _WORTH_TOLERANCE))
        table.refuse(
            is_open & (value != 0) & (np.fmin(at_mark, at_entry) > allowed),
            "notional",
            f"is not the size times the price. If '{table.header(column)}' counts contracts, give their contract_size; "
            f"an inverse contract cannot be read; {ignore}",
        )
    if unsigned and table.has("unrealized_pnl"):
        stated = table.numbers("unrealized_pnl", required=False)
        opposite = (stated != 0) & np.isclose(stated, rows.size * (rows.entry_price - rows.mark), rtol=0.02)
        table.refuse(opposite, "unrealized_pnl", f"is the profit of the opposite side. {add_side}.")


def option(table: Table, column: str | int, name: str) -> str:
    """The option that declares a column, ready for a shell."""
    header = table.header(column)
    is_one_word = header.replace("_", "").casefold() == plain(header)
    return f"--column {header}={name}" if is_one_word else f'--column "{header}={name}"'


def require_columns(table: Table, needs: dict[str, bool], kind: str) -> None:
    lacking = [name for name, is_there in needs.items() if not is_there]
    if lacking:
        raise InputError(
            f"{table.name} is nearest to {kind}, but has no {' and no '.join(map(repr, lacking))} column; it has "
            f"{listed(table.headers, 15)}. Name one with --column HEADER={lacking[0]}, or add it."
        )
