"""Numbers as people write them. Which mark is the decimal one is proved from the file, never guessed."""

from typing import Literal

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats, Ints

Mark = Literal["point", "comma"]

_SAMPLE = 2000
_MOST_DECIMALS = 14
_PLACES = 10.0 ** -np.arange(_MOST_DECIMALS + 1)
_EXPONENT = r"(?:[eE][+-]?\d+)?"


def _pattern(decimal: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return rf"^[+-]?(?:(?:\d+|{grouped})(?:{decimal}\d*)?|{decimal}\d+){_EXPONENT}%?$"


_PATTERNS: dict[Mark, str] = {"point": _pattern(r"\.", ","), "comma": _pattern(",", r"\.")}


def tidy(cells: pl.Series) -> pl.Series:
    """Drop currency signs, and spell the minus and the space between thousands in one way."""
    if not cells.str.contains(r"[^0-9.,eE+-]|.-$").any():
        return cells
    return (
        cells.str.normalize("NFKC")
        .str.replace_all("[\u2010-\u2015\u2212]", "-")
        .str.replace_all("\u2019", "'")
        .str.replace_all(r"\s*(?:US\$|\$|\bUSDC?\b)\s*|[\u200e\u200f]", "")
        .str.replace(r"^\(\s*(.*?)\s*\)$", "-$1")
        .str.replace(r"^([\d.,' ]*\d)-$", "-$1")
        .str.replace(r"^([+-])\s+", "$1")
        .str.replace(r"\s+%$", "%")
    )


def fits(cells: pl.Series, mark: Mark) -> pl.Series:
    return cells.str.contains(_PATTERNS[mark])


def proofs(cells: pl.Series) -> dict[Mark, int]:
    """Return, for each decimal mark that some cell can only be read with, the first such cell."""
    point, comma = fits(cells, "point"), fits(cells, "comma")
    only: dict[Mark, pl.Series] = {"point": point & ~comma, "comma": comma & ~point}
    return {mark: int(rows.arg_true()[0]) for mark, rows in only.items() if rows.any()}


def marks_proved_by(cells: pl.Series) -> set[Mark]:
    """Return the marks that a column proves, if all of it is numbers."""
    for part in (cells.head(_SAMPLE), cells):  # The start rules out a column of words at once.
        distinct = tidy(part.unique())
        if not (fits(distinct, "point") | fits(distinct, "comma")).all():
            return set()
    return set(proofs(distinct))


def parse_bare(cells: pl.Series, stated: str) -> pl.Series | None:
    """Quickly parse digits whose decimal mark is stated or proved early. Return None for any other column."""
    marks = [stated] if stated != "auto" else list(proofs(cells.head(_SAMPLE)))
    if marks == ["comma"]:
        if cells.str.contains(".", literal=True).any():
            return None
        cells = cells.str.replace(",", ".", literal=True)
    elif marks != ["point"] and cells.str.contains(".", literal=True).any():
        return None
    values = cells.cast(pl.Float64, strict=False)
    return values if values.null_count() == cells.null_count() and values.is_finite().all() else None


def either_way(cells: pl.Series) -> pl.Series:
    """Find cells like 1,234 or 1.234, whose value depends on the decimal mark."""
    return cells.str.contains("[.,]") & fits(cells, "point") & fits(cells, "comma")


def parse(cells: pl.Series, mark: Mark) -> pl.Series:
    """Return floats, with null where a cell is no number."""
    digits = cells.str.replace_all("[, '%]" if mark == "point" else "[. '%]", "").str.replace(",", ".", literal=True)
    value = digits.cast(pl.Float64, strict=False)
    return pl.select(
        pl.when(fits(cells, mark)).then(pl.when(cells.str.ends_with("%")).then(value / 100).otherwise(value))
    ).to_series()


def last_places(values: Floats, cells: pl.Series | None) -> Floats:
    """Return the worth of each number's last digit: 0.01 for 2.50 and 1 for 150. It is NaN where the number is.

    A float has lost its closing zeros, which its text in `cells` may still show.
    """
    if cells is not None and not cells.str.contains("[^0-9.+-]").any():
        decimals = (cells.str.len_bytes() - cells.str.find(".", literal=True) - 1).fill_null(0).to_numpy()
    else:
        decimals = _decimals_needed(values)
        if cells is not None:
            written = cells.str.extract(r"^[^.,]*[.,](\d*0)$").str.len_bytes().fill_null(0).to_numpy()
            decimals = np.maximum(decimals, written)
    return np.where(np.isfinite(values), _PLACES[np.minimum(decimals, _MOST_DECIMALS)], np.nan)


def _decimals_needed(values: Floats) -> Ints:
    decimals = np.full(len(values), _MOST_DECIMALS)
    left = np.flatnonzero(np.isfinite(values))
    for count in range(_MOST_DECIMALS):
        ends_here = np.round(values[left], count) == values[left]
        decimals[left[ends_here]] = count
        left = left[~ends_here]
    return decimals
