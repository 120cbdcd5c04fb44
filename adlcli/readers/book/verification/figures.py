"""The figures that the checks share, and how far rounding and the passing of time may move them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adlcli.core.arrays import Flags, Floats, sum_by
from adlcli.readers.book.equity import Units
from adlcli.readers.book.rows import Rows, leverages, liquidation_prices, size_column
from adlcli.tables.table import Table

# A figure may be at the last price or the index, or hold fees. These are shares of the position's value.
MOMENT_APART = 0.01
MINUTES_APART = 0.1  # This applies once several rows show that the marks were taken at another time.
ROWS_THAT_SHOW_A_DELAY = 5
_UNDERLYING = r"^(.+?)(?:[-_/]|USD|PERP|$)"
_FLOAT_NOISE = 1e-6  # Single precision is about this exact.
_WHOLE_PRICE_ROUNDING = 5e-4  # A price of 150 has lost its zeros, and is not 150.4 rounded.


@dataclass(frozen=True)
class Figures:
    """Each array has a value per row of the positions table, or NaN. A rounding is the most that digits can hide."""

    rows: Rows
    units: Units

    @property
    def table(self) -> Table:
        return self.rows.table

    @cached_property
    def is_open(self) -> Flags:
        return self.rows.size != 0

    @cached_property
    def mark(self) -> Floats:
        """The table's own marks, since its figures are at those even where a markets table gives newer ones."""
        own = self.table.readable_numbers("price")
        return np.where(own > 0, own, self.rows.mark)

    @cached_property
    def value(self) -> Floats:
        return np.nan_to_num(np.abs(self.rows.size) * self.mark)

    @cached_property
    def value_at_entry(self) -> Floats:
        return np.abs(self.rows.size) * self.rows.entry_price

    @cached_property
    def equity(self) -> Floats:
        return self.units.equity[self.units.of_row]

    @cached_property
    def leverage(self) -> Floats:
        return leverages(self.table)

    @cached_property
    def liquidation_price(self) -> Floats:
        """A price is left out where the account also holds the other side, since it is then the net position's."""
        price = liquidation_prices(self.table, self.mark)
        return price if np.isnan(price).all() else np.where(self.is_open & ~self.is_hedged, price, np.nan)

    @cached_property
    def is_hedged(self) -> Flags:
        """Whether the account holds both sides of the row's underlying, in one contract or in two."""
        coin, size = self.rows.coin, self.rows.size
        row_of_coin = np.zeros(coin.max() + 1, dtype=np.int64)
        row_of_coin[coin] = np.arange(len(coin))
        names = self.table.text("coin").gather(row_of_coin).str.extract(_UNDERLYING).fill_null("")
        underlying = names.rank("dense").to_numpy().astype(np.int64)
        group = self.units.of_row * (len(underlying) + 1) + underlying[coin]
        longs, shorts = np.sort(group[size > 0]), np.sort(group[size < 0])
        return np.isin(group, longs[np.searchsorted(shorts, longs, "left") < np.searchsorted(shorts, longs, "right")])

    @cached_property
    def size_rounding(self) -> Floats:
        """The rounding of each size, relatively. An export rounds a column alike, and a count or a reply not at all."""
        column = size_column(self.table)
        amount, finest = np.abs(self.table.numbers(column)), self.table.last_places(column).min()
        if self.rows.venue or finest >= 1:
            return np.full(len(amount), _FLOAT_NOISE)
        return _FLOAT_NOISE + finest / 2 / np.where(amount > 0, amount, np.inf)

    @cached_property
    def mark_rounding(self) -> Floats:
        rounding = np.nan_to_num(self._price_rounding("price") / 2) + _FLOAT_NOISE * self.mark
        if not self.rows.is_mark_from_value.any():
            return rounding
        with np.errstate(all="ignore"):
            of_value = self.amount_rounding("notional") / np.abs(self.rows.size)
        return np.where(self.rows.is_mark_from_value, rounding + of_value, rounding)

    @cached_property
    def entry_rounding(self) -> Floats:
        return self._price_rounding("entry_price")

    @cached_property
    def loss_to_liquidation(self) -> Floats:
        """The dollars that each position loses before it is liquidated, which are negative if it is past that."""
        return self.rows.size * (self.mark - self.liquidation_price)

    @cached_property
    def loss_rounding(self) -> Floats:
        of_prices = (self.mark_rounding + self._price_rounding("liquidation_price")) * np.abs(self.rows.size)
        return of_prices + self.size_rounding * np.abs(self.loss_to_liquidation)

    def _price_rounding(self, column: str) -> Floats:
        """Return a whole unit of the last place, since venues cut an average price off where others would round it."""
        last_place, price = self.table.last_places(column), np.abs(self.table.readable_numbers(column))
        return np.where(last_place >= 1, np.minimum(1, _WHOLE_PRICE_ROUNDING * price), last_place)

    def amount_rounding(self, column: str) -> Floats:
        return self.table.last_places(column) / 2

    def sum_over_unit(self, per_row: Floats) -> Floats:
        return sum_by(self.units.of_row, per_row, len(self.units.equity))[self.units.of_row]

    def is_repeated_over_unit(self, per_row: Floats) -> Flags:
        """Mark the figures that stand on each of an account's several rows, as a flat table gives an account's own."""
        rows = self.sum_over_unit(np.isfinite(per_row).astype(float))
        return (rows > 1) & np.isclose(self.sum_over_unit(np.nan_to_num(per_row)), rows * per_row)

    def count_units(self, rows: Flags) -> int:
        return int(np.count_nonzero(np.bincount(self.units.of_row[rows])))

    def allowed_drift(self, is_slightly_off: Flags) -> Floats:
        """Return the dollars by which a figure may miss beyond its rounding, given the rows that miss by a little."""
        return self.value * (MINUTES_APART if is_slightly_off.sum() >= ROWS_THAT_SHOW_A_DELAY else MOMENT_APART)

    def position(self, row: int) -> str:
        size = self.rows.size[row]
        return f"a {'long' if size > 0 else 'short'} of {abs(size):,.10g} at {self.mark[row]:,.10g}"

    def refuse(self, wrong: Flags, column: str, cause: Callable[[int], str], fix: str) -> None:
        """Stop at the first contradiction. `cause` names the figures of its row."""
        if wrong.any():
            way_out = f"if this column is something else, pass {self.table.option(column, 'ignore')}."
            self.table.refuse(wrong, column, f"{cause(int(wrong.argmax()))}. {fix}; {way_out}")

    @property
    def if_contracts(self) -> str:
        header = self.table.header(size_column(self.table))
        return f"If '{header}' counts contracts, give their contract_size; an inverse contract cannot be read"


CORRECT_THE_SIDE = "Correct the side: sign the sizes, or name the side's column with --column HEADER=side"


def money(amount: float) -> str:
    """Write an amount with enough digits to compare with a file's, however small it is."""
    return f"{amount:,.2f}" if abs(amount) >= 1 else f"{amount:.4g}"
