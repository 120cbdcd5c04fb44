"""A table of raw cells that hands out typed columns, and names the file, row and cause when it cannot."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from adlcli.arrays import Flags, Floats, Ints
from adlcli.config import TablesConfig
from adlcli.errors import InputError
from adlcli.tables import numbers, times
from adlcli.tables.columns import ALIASES, plain
from adlcli.tables.numbers import Mark
from adlcli.text import listed

_NO_VALUE = ["null", "none", "n/a", "na", "nan", "#n/a", "-", "\\n"]
_SIDES = dict.fromkeys(["long", "l", "buy", "b", "bid", "1", "+1"], 1.0) | dict.fromkeys(
    ["short", "s", "sell", "a", "ask", "-1"], -1.0
)
_FLAGS = dict.fromkeys(["true", "t", "yes", "y", "1"], 1.0) | dict.fromkeys(["false", "f", "no", "n", "0"], 0.0)


@dataclass(eq=False)
class Table:
    """Columns are asked for by documented name, or by index."""

    name: str
    headers: list[str]
    columns: list[pl.Series]
    row_numbers: Ints  # as the user's editor counts them
    options: TablesConfig = field(default_factory=TablesConfig)
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.headers = [unicodedata.normalize("NFC", header) for header in self.headers]  # as `text` gives names

    def __len__(self) -> int:
        return len(self.row_numbers)

    def where(self, keep: Flags) -> "Table":
        columns = [column.filter(keep) for column in self.columns]
        return Table(self.name, self.headers, columns, self.row_numbers[keep], self.options, self.delimiter, self.notes)

    def has(self, *names: str) -> bool:
        return all(self._matches(name) for name in names)

    def _matches(self, name: str) -> list[int]:
        aliases = ALIASES.get(name, (plain(name),))
        found = [index for index, header in enumerate(self.headers) if plain(header) in aliases]
        return [index for index in found if plain(self.headers[index]) == aliases[0]] or found

    def index(self, column: str | int) -> int:
        if isinstance(column, int):
            return column
        found = self._matches(column)
        if not found:
            raise InputError(
                f"{self.name} has no '{column}' column; it has {listed(self.headers, 15)}. Add or rename one."
            )
        if any(not self.columns[found[0]].equals(self.columns[other]) for other in found[1:]):
            names = " and ".join(f"'{self.headers[index]}'" for index in found)
            raise InputError(f"{self.name}: columns {names} could each be '{column}'. Remove or rename one.")
        return found[0]

    def place(self, row: int) -> str:
        return f"{self.name}, row {self.row_numbers[row]}"

    def refuse(self, wrong: Flags | pl.Series, column: str | int, cause: str) -> None:
        """Stop at the first `wrong` row, if there is one."""
        rows = np.flatnonzero(wrong.fill_null(False).to_numpy() if isinstance(wrong, pl.Series) else wrong)
        if len(rows):
            index = self.index(column)
            cell = self.columns[index][int(rows[0])]
            shown = "the empty cell" if cell is None else f"'{str(cell)[:80]}'"
            more = f" ({len(rows):,} rows are like this.)" if len(rows) > 1 else ""
            raise InputError(f"{self.place(rows[0])}, column '{self.headers[index]}': {shown} {cause}{more}")

    def _cells(self, column: str | int) -> pl.Series:
        index = self.index(column)
        try:
            return self.columns[index].cast(pl.String).str.strip_chars().replace("", None)
        except pl.exceptions.PolarsError:
            kind = self.columns[index].dtype
            raise InputError(f"{self.name}, column '{self.headers[index]}' holds {kind}; give plain values.") from None

    def text(self, column: str | int, required: bool = True) -> pl.Series:
        cells = self._cells(column).str.normalize("NFC")  # macOS writes an accent apart from its letter
        if required:
            self.refuse(cells.is_null(), column, "needs a value. Fill it in, or delete the row.")
        return cells

    def numbers(self, column: str | int, required: bool = True, positive: bool = False) -> Floats:
        """Finite floats. Unless `required`, NaN stands for an empty cell, or for all of an absent column."""
        if not required and isinstance(column, str) and not self.has(column):
            return np.full(len(self), np.nan)
        raw = self.columns[self.index(column)]
        if raw.dtype.is_numeric():
            parsed = raw.cast(pl.Float64)
            empty = parsed.fill_nan(None).is_null().to_numpy()
        else:
            cells = numbers.tidy(self._cells(column))
            parsed = numbers.parse(cells, self._decimal_mark(column, cells))
            empty = (cells.is_null() | cells.str.to_lowercase().is_in(_NO_VALUE)).to_numpy()
        values = np.array(parsed.to_numpy(), dtype=np.float64)
        self.refuse(~np.isfinite(values) & (required | ~empty), column, "is not a finite number. Correct it.")
        self.refuse(np.abs(values) > 1e30, column, "is beyond any real amount. Correct it.")
        if positive:
            self.refuse(values <= 0, column, "must be above zero. Correct it.")
        return values

    def _decimal_mark(self, column: str | int, cells: pl.Series) -> Mark:
        if self.options.decimal != "auto":
            return self.options.decimal
        proved = numbers.proofs(cells)
        if len(proved) == 2:
            first, second = sorted(proved.values())
            cause = f"has another decimal mark than '{cells[first]}' in row {self.row_numbers[first]}. Use one."
            self.refuse(np.arange(len(self)) == second, column, cause)
        unclear = numbers.either_way(cells).fill_null(False)
        if not unclear.any():
            return next(iter(proved), "point")
        marks = set(proved) or self._marks_in_file
        has_comma = cells.filter(unclear).str.contains(",").any()
        if not marks and not has_comma and self.delimiter != ";":
            return "point"
        fix = "Pass --set tables.decimal=point or --set tables.decimal=comma."
        ambiguous = f"is ambiguous: its mark could separate decimals or thousands. {fix}"
        if len(marks) != 1:
            self.refuse(unclear, column, ambiguous)
        (mark,) = marks
        thousands = unclear & cells.str.contains("," if mark == "point" else r"\.")
        if thousands.any():
            # In a file that groups thousands, every long number is grouped. A lone 1,234 among 67000s is a stray.
            if self._has_ungrouped_thousands(cells):
                self.refuse(thousands, column, ambiguous)
            row = int(thousands.arg_true()[0])
            self.notes.append(
                f"{self.place(row)}: '{cells[row]}' is read as thousands, since other cells have a decimal {mark}."
            )
        return mark

    @staticmethod
    def _has_ungrouped_thousands(cells: pl.Series) -> bool:
        return bool(cells.str.contains(r"^[+-]?[1-9]\d{3,}").any())

    @cached_property
    def _marks_in_file(self) -> set[Mark]:
        marks: set[Mark] = set()
        names = {index for name in ("account", "user", "coin") for index in self._matches(name)}
        for index, column in enumerate(self.columns):
            if column.dtype == pl.String and index not in names:
                cells = numbers.tidy(self._cells(index))
                if (numbers.fits(cells, "point") | numbers.fits(cells, "comma")).all():
                    marks.update(numbers.proofs(cells))
        return marks

    def times(self, column: str) -> Ints:
        """Epoch milliseconds."""
        raw = self.columns[self.index(column)]
        if raw.dtype in (pl.Datetime, pl.Date):
            values = raw.dt.epoch("ms").cast(pl.Float64).to_numpy()
        elif raw.dtype.is_numeric():
            values = times.from_epoch(self.numbers(column))
        elif (cells := self.text(column)).str.contains(r"^\+?[\d.,' \u00a0\u202f]+(?:[eE]\+?\d+)?$").all() and (
            not cells.str.contains(r"^\d\d?\.\d\d?\.\d{4}").any()
        ):
            rounded = cells.str.contains(r"^\d(?:[.,]\d{0,8})?[eE]")
            self.refuse(rounded, column, "was rounded by a spreadsheet. Export the time with all its digits.")
            values = times.from_epoch(self.numbers(column))
        else:
            values = self._written_times(column, cells)
        plausible = (values >= times.EARLIEST_MS) & (values < times.LATEST_MS)
        self.refuse(~plausible, column, "is not a time. Write ISO 8601, or epoch seconds, ms or microseconds.")
        return values.astype(np.int64)

    def _written_times(self, column: str, cells: pl.Series) -> Floats:
        distinct = cells.unique()
        both = np.array([times.readings(text) for text in distinct], dtype=np.float64).reshape(-1, 2)
        day_first, month_first = both[cells.replace_strict(distinct, range(len(distinct))).to_numpy()].T
        if self.options.date_order != "auto":
            return day_first if self.options.date_order == "day-first" else month_first
        if np.isfinite(both).all():
            fix = "Write it as 2025-10-10, or pass --set tables.date_order=day-first or month-first."
            self.refuse(day_first != month_first, column, f"is ambiguous: day or month could come first. {fix}")
        return day_first if np.isnan(day_first).sum() <= np.isnan(month_first).sum() else month_first

    def choice(self, column: str, meanings: dict[str, float], expected: str) -> Floats:
        cells = self.text(column).str.to_lowercase()
        self.refuse(~cells.is_in(list(meanings)), column, f"is not {expected}. Correct it.")
        return np.array(cells.replace_strict(meanings, return_dtype=pl.Float64).to_numpy())

    def flags(self, column: str) -> Flags:
        return self.choice(column, _FLAGS, "true or false") > 0

    def signed_sizes(self) -> Floats:
        """Sizes, positive for longs, whether the sign is on the size or in a side column."""
        size = self.numbers("size")
        if not self.has("side"):
            return size
        sign = np.zeros(len(self))
        sign[size != 0] = self.where(size != 0).choice("side", _SIDES, "long or short")
        self.refuse((size < 0) & (sign > 0), "size", "is negative, but its side is long. Correct one of them.")
        return np.abs(size) * sign

    def first_of_each(self, keys: Sequence[pl.Series]) -> Ints:
        """For each row, the first row with the same keys."""
        frame = pl.DataFrame({str(number): key for number, key in enumerate(keys)})
        first = frame.with_row_index().select(pl.col("index").min().over(frame.columns))
        return first.to_series().to_numpy().astype(np.int64)

    def require_unique(self, keys: Sequence[pl.Series], what: str) -> None:
        first = self.first_of_each(keys)
        for row in np.flatnonzero(first != np.arange(len(self)))[:1].tolist():
            key = ", ".join(str(series[row]) for series in keys)
            raise InputError(
                f"{self.place(row)}: the {what} ({key}) is repeated from row {self.row_numbers[first[row]]}. "
                "Merge the rows or delete one."
            )

    def require_agreement(self, keys: Sequence[pl.Series], column: str, values: Floats) -> Flags:
        """Rows with the same keys must hold the same value. Returns which rows are the first of their keys."""
        first = self.first_of_each(keys)
        differs = (values != values[first]) & ~(np.isnan(values) & np.isnan(values[first]))
        for row in np.flatnonzero(differs)[:1].tolist():
            key = ", ".join(str(series[row]) for series in keys)
            earlier = f"{values[first[row]]:.12g} in row {self.row_numbers[first[row]]}"
            self.refuse(differs, column, f"is a second {column} for {key}, after {earlier}. Keep one.")
        return first == np.arange(len(self))
