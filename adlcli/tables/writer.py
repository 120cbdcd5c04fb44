"""Writing a table as Parquet, or as CSV that a spreadsheet will not execute."""

import io
from pathlib import Path

import polars as pl

from adlcli.core.errors import unknown_choice

SUFFIXES = (".csv", ".parquet")


def require_table_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise unknown_choice("file ending", path.suffix, SUFFIXES, str(path))


def table_bytes(frame: pl.DataFrame, suffix: str) -> bytes:
    """In CSV, text that a spreadsheet would take for a formula gets a leading apostrophe."""
    content = io.BytesIO()
    if suffix.lower() == ".csv":
        frame.with_columns(pl.col(pl.String).str.replace(r"^([=+\-@\t\r])", "'$1")).write_csv(content)
    else:
        frame.write_parquet(content, compression="zstd", compression_level=1, statistics=False)
    return content.getvalue()
