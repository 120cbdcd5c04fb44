"""A table of raw cells that hands out typed columns, and names the file, row and cause when it cannot."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Floats, Ints
from adlcli.core.config import TablesConfig
from adlcli.core.errors import InputError
from adlcli.core.limits import LARGEST_AMOUNT, SMALLEST_AMOUNT
from adlcli.core.text import counted, listed
from adlcli.tables import numbers, times
from adlcli.tables.columns import ALIASES, IGNORE, declarations_for, declared_columns, normalized, plain, trimmed
from adlcli.tables.numbers import Mark
from adlcli.tables.words import BOOLEANS, SIDES

NO_VALUE = ["null", "none", "n/a", "na", "nan", "#n/a", "-", "\\n"]


@dataclass(eq=False)
class Table:
    """Columns are asked for by documented name, or by index. `options.columns` says what a header stands for."""

    name: str
    headers: list[str]
    columns: list[pl.Series]
    row_numbers: Ints  # as the user's editor counts them
    options: TablesConfig = field(default_factory=TablesConfig)
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    assumed: dict[int, str] = field(default_factory=dict)  # what a format's reader knows its columns to be
    used: set[int] = field(default_factory=set)  # the columns handed out so far
    above: list[list[str]] = field(default_factory=list)  # the cells of the rows above the header

    def __post_init__(self) -> None:
        self.headers = [unicodedata.normalize("NFC", header) for header in self.headers]  # as `text` gives names
        self.declared = declared_columns(self.headers, declarations_for(self.name, self.options.columns))
        self._texts: dict[int, pl.Series] = {}
        self._numbers: dict[int, tuple[pl.Series, Flags]] = {}

    def __len__(self) -> int:
        return len(self.row_numbers)

    def where(self, keep: Flags) -> "Table":
        """Return some of the rows. They share their notes, and what is known of the columns, with the whole."""
        mask = pl.Series(keep)
        columns = [column.filter(mask) for column in self.columns]
        part = replace(self, columns=columns, row_numbers=self.row_numbers[keep])
        part.declared = self.declared
        return part

    @property
    def _keys(self) -> list[str]:
        return [plain(header) for header in self.headers]

    @property
    def names(self) -> list[str | None]:
        """Each column's header, or what the user declared it to be; None if that is `ignore`."""
        names = [self.declared.get(index, header) for index, header in enumerate(self.headers)]
        return [None if self.declared.get(index) == IGNORE else name for index, name in enumerate(names)]

    def has(self, *names: str) -> bool:
        return all(self._matches(name) for name in names)

    def header(self, column: str | int) -> str:
        return self.headers[column if isinstance(column, int) else self._matches(column)[0]]

    def is_declared(self, name: str) -> bool:
        """Tell whether the user said which column this is."""
        return any(index in self.declared for index in self._matches(name))

    def assume(self, name: str, *headers: str) -> None:
        """Read the first of these headers that is there as `name`, unless it or `name` has a meaning already."""
        meanings = self.assumed | self.declared
        if name != IGNORE and name in meanings.values():
            return
        for header in map(plain, headers):
            found = [index for index, key in enumerate(self._keys) if key == header and index not in meanings]
            if found:
                self.assumed.update(dict.fromkeys(found, name))
                return

    def _matches(self, name: str) -> list[int]:
        aliases = ALIASES.get(name, (plain(name),))
        meanings = self.assumed | self.declared
        for said in (self.declared, meanings):
            found = [index for index, meaning in said.items() if plain(meaning) == plain(name)]
            if found:
                return found
        keys = [plain(meanings[index]) if index in meanings else key for index, key in enumerate(self._keys)]
        found = [index for index, key in enumerate(keys) if key in aliases]
        return [index for index in found if keys[index] == aliases[0]] or found

    def unread(self) -> list[int]:
        """Return the columns that hold something, were never handed out, and were not declared `ignore`."""
        return [
            index
            for index, column in enumerate(self.columns)
            if index not in self.used and self.declared.get(index) != IGNORE and column.null_count() < len(column)
        ]

    def note_unread(self) -> None:
        """Name the columns that were ignored. Call it once everything has been read."""
        ignored = [self.headers[index] or f"number {index + 1}" for index in self.unread()]
        if ignored:
            self.notes.append(f"{self.name}: ignored the column{'s' if ignored[1:] else ''} {listed(ignored, 80)}.")

    def option(self, column: str | int, name: str) -> str:
        """Return the option that declares a column to be `name`, quoted for a shell."""
        header = self.header(column)
        is_one_word = header.replace("_", "").casefold() == plain(header)
        return f"--column {header}={name}" if is_one_word else f'--column "{header}={name}"'

    def index(self, column: str | int) -> int:
        """Find a column, and count it as read. Several that could be it must hold the same cells."""
        found = [column] if isinstance(column, int) else self._matches(column)
        if not found:
            raise InputError(
                f"{self.name} has no '{column}' column; it has {listed(self.headers, 15)}. "
                f"Add one, or say which it is with --column HEADER={column}."
            )
        if any(not self.columns[found[0]].equals(self.columns[other]) for other in found[1:]):
            names = " and ".join(f"'{self.headers[index]}'" for index in found)
            raise InputError(
                f"{self.name}: columns {names} could each be '{column}'. "
                f"Say which with --column HEADER={column}, or rename one."
            )
        self.used.update(found)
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
        if self.delimiter:  # Its reader has trimmed them.
            return self.columns[index]
        try:
            return trimmed(self.columns[index].cast(pl.String))
        except pl.exceptions.PolarsError:
            kind = self.columns[index].dtype
            raise InputError(f"{self.name}, column '{self.headers[index]}' holds {kind}; give plain values.") from None

    def text(self, column: str | int, required: bool = True) -> pl.Series:
        index = self.index(column)
        if index not in self._texts:
            self._texts[index] = normalized(self._cells(index), "NFC")  # macOS writes accents apart from letters.
        cells = self._texts[index]
        if required and cells.has_nulls():
            self.refuse(cells.is_null(), column, "needs a value. Fill it in, or delete the row.")
        return cells

    def numbers(self, column: str | int, required: bool = True, positive: bool = False) -> Floats:
        """Return finite floats. Unless they are `required`, NaN stands for an empty cell or an absent column."""
        if not required and isinstance(column, str) and not self.has(column):
            return np.full(len(self), np.nan)
        parsed, empty = self._parsed(column)
        values = np.array(parsed.to_numpy(), dtype=np.float64)
        self.refuse(~np.isfinite(values) & (required | ~empty), column, "is not a finite number. Correct it.")
        magnitude = np.abs(values)
        self.refuse(magnitude > LARGEST_AMOUNT, column, "is beyond any real amount. Correct it.")
        is_negligible = (magnitude < SMALLEST_AMOUNT) & (values != 0)
        if positive:
            self.refuse(values <= 0, column, "must be above zero. Correct it.")
            self.refuse(is_negligible, column, "is below any real amount. Correct it.")
        if is_negligible.any():
            values[is_negligible] = 0.0
            self.notes.append(
                f"{self.place(int(is_negligible.argmax()))}, column '{self.header(column)}': took "
                f"{counted(is_negligible.sum(), 'value')} below {SMALLEST_AMOUNT:g} as zero."
            )
        return values

    def readable_numbers(self, column: str) -> Floats:
        """Return a column that only serves as a check. A cell that is no number, such as '--', is NaN and no error."""
        if not self.has(column) or self.columns[self.index(column)].dtype.is_nested():
            return np.full(len(self), np.nan)
        values = np.array(self._parsed(column)[0].to_numpy(), dtype=np.float64)
        magnitude = np.abs(values)
        return np.where(magnitude < SMALLEST_AMOUNT, 0.0, np.where(magnitude <= LARGEST_AMOUNT, values, np.nan))

    def last_places(self, column: str) -> Floats:
        """Return the worth of the last digit given in each cell, or NaN where there is no number."""
        is_text = self.has(column) and self.columns[self.index(column)].dtype == pl.String
        return numbers.last_places(self.readable_numbers(column), self._cells(column) if is_text else None)

    def replace_column(self, column: str, cells: pl.Series) -> None:
        for index in self._matches(column):
            self.columns[index] = cells
            self._texts.pop(index, None)
            self._numbers.pop(index, None)

    def _parsed(self, column: str | int) -> tuple[pl.Series, Flags]:
        index = self.index(column)
        if index not in self._numbers:
            self._numbers[index] = self._parse(index)
        return self._numbers[index]

    def _parse(self, column: str | int) -> tuple[pl.Series, Flags]:
        """Return the numbers, null where a cell is none, and which cells are empty."""
        raw = self.columns[self.index(column)]
        if raw.dtype.is_numeric():
            parsed = raw.cast(pl.Float64)
            return parsed, parsed.fill_nan(None).is_null().to_numpy()
        cells = self._cells(column)
        bare = numbers.parse_bare(cells, self.options.decimal)
        if bare is not None:
            return bare, cells.is_null().to_numpy()
        cells = numbers.tidy(cells)
        empty = cells.is_null() | cells.str.to_lowercase().is_in(NO_VALUE)
        return numbers.parse(cells, self._decimal_mark(column, cells)), empty.to_numpy()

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
                marks.update(numbers.marks_proved_by(trimmed(column)))
        return marks

    def times(self, column: str) -> Ints:
        """Return a column of times in epoch milliseconds."""
        raw = self.columns[self.index(column)]
        if raw.dtype in (pl.Datetime, pl.Date):
            values = raw.dt.epoch("ms").cast(pl.Float64).to_numpy()
        elif raw.dtype.is_numeric():
            values = times.from_epoch(self.numbers(column))
        elif times.are_numbers(self.text(column)):
            rounded = self.text(column).str.contains(r"^\d(?:[.,]\d{0,8})?[eE]")
            self.refuse(rounded, column, "was rounded by a spreadsheet. Export the time with all its digits.")
            values = times.from_epoch(self.numbers(column))
        else:
            values = self._written_times(column, self.text(column))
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
        """Translate a column of words by `meanings`. `expected` names the valid ones in the error for any other."""
        cells = self.text(column).str.to_lowercase()
        self.refuse(~cells.is_in(list(meanings)), column, f"is not {expected}. Correct it.")
        return np.array(cells.replace_strict(meanings, return_dtype=pl.Float64).to_numpy())

    def flags(self, column: str) -> Flags:
        return self.choice(column, BOOLEANS, "true or false") > 0

    def signed_sizes(self) -> Floats:
        """Return the sizes, positive for longs, whether the sign is on the size or in a side column."""
        size = self.numbers("size")
        if not self.has("side"):
            return size
        sign = np.zeros(len(self))
        sign[size != 0] = self.where(size != 0).choice("side", SIDES, "long or short")
        self.refuse((size < 0) & (sign > 0), "size", "is negative, but its side is long. Correct one of them.")
        return np.abs(size) * sign

    def first_of_each(self, keys: Sequence[pl.Series]) -> Ints:
        """Return, for each row, the first row with the same keys."""
        frame = pl.DataFrame({str(number): key for number, key in enumerate(keys)})
        first = frame.with_row_index().select(pl.col("index").min().over(frame.columns))
        return first.to_series().to_numpy().astype(np.int64)

    def require_unique(self, keys: Sequence[pl.Series], what: str, fix: str = "Merge the rows or delete one.") -> None:
        first = self.first_of_each(keys)
        is_repeat = first != np.arange(len(self))
        if is_repeat.any():
            row = int(is_repeat.argmax())
            key = ", ".join(str(series[row]) for series in keys)
            earlier = self.row_numbers[first[row]]
            raise InputError(f"{self.place(row)}: the {what} ({key}) is repeated from row {earlier}. {fix}")

    def require_agreement(self, keys: Sequence[pl.Series], column: str, values: Floats) -> Flags:
        """Rows with the same keys must hold the same value. Return which rows are the first of their keys."""
        first = self.first_of_each(keys)
        differs = (values != values[first]) & ~(np.isnan(values) & np.isnan(values[first]))
        if differs.any():
            row = int(differs.argmax())
            key = ", ".join(str(series[row]) for series in keys)
            earlier = f"{values[first[row]]:.12g} in row {self.row_numbers[first[row]]}"
            self.refuse(differs, column, f"is a second {column} for {key}, after {earlier}. Keep one.")
        return first == np.arange(len(self))
