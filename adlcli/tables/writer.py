"""Writing a table as Parquet, or as CSV that a spreadsheet will not execute."""

import io
from pathlib import Path

import polars as pl

from adlcli.core.errors import unknown_choice

SUFFIXES = (".csv", ".parquet")
# Text that already has apostrophes before such a start gets one more, so that taking one off always restores it.
_FORMULA_START = r"'*[=+\-@\t\r]"


def require_table_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise unknown_choice("file ending", path.suffix, SUFFIXES, str(path))


def _escaped(texts: pl.Series) -> pl.Series:
    return texts.str.replace(f"^({_FORMULA_START})", "'$1")


def unescaped(texts: pl.Series) -> pl.Series:
    """Take off the apostrophe that `table_bytes` puts before text that looks like a formula."""
    return texts.str.replace(f"^'({_FORMULA_START})", "$1")


def table_bytes(frame: pl.DataFrame, suffix: str) -> bytes:
    """Encode a table. In CSV, a cell or header that a spreadsheet would run gets a leading apostrophe."""
    content = io.BytesIO()
    if suffix.lower() == ".csv":
        frame = frame.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))
        columns = [_escaped(column) if column.dtype == pl.String else column for column in frame.get_columns()]
        headers = _escaped(pl.Series(frame.columns, dtype=pl.String))
        pl.DataFrame(dict(zip(headers, columns, strict=True))).write_csv(content)
    else:
        frame.write_parquet(content, compression="zstd", compression_level=1, statistics=False)
    return content.getvalue()
