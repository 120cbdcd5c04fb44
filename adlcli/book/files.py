"""Books from files and data frames, and back."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from adlcli.book.build import book_from_tables
from adlcli.book.model import Book
from adlcli.book.price_models import covariance_table
from adlcli.config import Config, TablesConfig, load_config, shipped
from adlcli.errors import InputError, unknown_choice
from adlcli.storage import require_known_format
from adlcli.tables.reader import only_table, read_tables, table_of
from adlcli.tables.table import Table
from adlcli.text import listed

TABLES = ("accounts", "positions", "markets", "realized", "covariance", "scenarios")
ENDINGS = {"parquet", "csv", "tsv", "txt", "xlsx", "gz", "zip", "lz4", "xz", "bz2", "zst"}
EXAMPLE_PREFIX = "example:"
STAMP, CALIBRATION_STAMP = "book.json", "calibration.json"


def read_book(path: str | Path, config: str | Path | Config = "default") -> Book:
    """Read a folder of tables, a workbook with a sheet per table, one flat table, or `example:NAME`."""
    options, place = load_config(config).tables, _locate(str(path))
    if place.is_dir():
        stamps = [require_known_format(place / name) for name in (STAMP, CALIBRATION_STAMP) if (place / name).exists()]
        caveats = [note for stamp in stamps for note in stamp.get("notes", [])]
        book = book_from_tables(_folder_tables(place, options))
        return replace(book, notes=(*caveats, *book.notes))
    sheets = read_tables(place, options)
    titled = {title.strip().casefold(): title for title in sheets}
    if "positions" not in titled:
        return book_from_tables({"positions": only_table(sheets, str(place))})
    if "scenarios" in titled:
        sheets = read_tables(place, options, sheets[titled.get("markets", titled["positions"])].text("coin").unique())
    tables = {name: sheets[titled[name]] for name in TABLES if name in titled}
    if others := [title for name, title in titled.items() if name not in TABLES]:
        tables["positions"].notes.append(f"{place}: did not read the sheets {listed(others)}.")
    return book_from_tables(tables)


def _locate(path: str) -> Path:
    if path.startswith(EXAMPLE_PREFIX):
        examples = {EXAMPLE_PREFIX + folder.name: folder for folder in sorted(shipped("data/examples").glob("*/"))}
        if path not in examples:
            raise unknown_choice("example", path, examples)
        return examples[path]
    place = Path(path).expanduser()
    if not place.exists():
        raise InputError(f"{path} does not exist. Give a book's folder, a flat table, or example:four-shorts.")
    return place


def _folder_tables(folder: Path, options: TablesConfig) -> dict[str, Table]:
    files: dict[str, Path] = {}
    unread = []
    for path in sorted(folder.iterdir()):
        name, *endings = path.name.casefold().split(".")
        if not name or not endings or not ENDINGS.issuperset(endings):
            continue
        if name in files:
            raise InputError(f"{folder} has both {files[name].name} and {path.name}. Keep one.")
        if name in TABLES:
            files[name] = path
        elif not (folder / STAMP).exists():  # a wave keeps its results beside its book
            unread.append(path.name)
    if "positions" not in files:
        raise InputError(
            f"{folder} has no positions table. A book has accounts, positions and markets (.csv, .parquet)."
        )
    tables: dict[str, Table] = {}
    for name in filter(files.__contains__, TABLES):
        by_coin = name in ("covariance", "scenarios")
        coins = tables.get("markets", tables["positions"]).text("coin").unique().to_list() if by_coin else []
        tables[name] = only_table(read_tables(files[name], options, coins), str(files[name]))
    for name, columns in (("accounts", ("equity", "margin")), ("markets", ("price",))):
        if name not in tables and not any(map(tables["positions"].has, columns)):
            raise InputError(f"{folder} has no {name} table. Add {name}.csv, or a column '{columns[0]}' to positions.")
    if unread:
        tables["positions"].notes.append(f"{folder}: did not read {listed(unread)}; a book has {listed([*TABLES])}.")
    return tables


def make_book(
    positions: Any,
    accounts: Any = None,
    markets: Any = None,
    *,
    realized: Any = None,
    covariance: Any = None,
    scenarios: Any = None,
    targets: Mapping[str, float] | None = None,
) -> Book:
    """Build a book from polars or pandas frames, or mappings of column names to arrays.

    `positions` alone may be a flat table. `covariance` and `scenarios` may be 2-D arrays, with coins in the order
    of `markets`, or else of their first appearance in `positions`.
    """
    given = {"positions": positions, "accounts": accounts, "markets": markets, "realized": realized}
    tables = {name: table_of(frame, name) for name, frame in given.items() if frame is not None}
    coins = tables.get("markets", tables["positions"]).text("coin").unique(maintain_order=True).to_list()
    for name, model in (("covariance", covariance), ("scenarios", scenarios)):
        square = name == "covariance"
        if isinstance(model, np.ndarray | list):
            matrix = np.asarray(model, dtype=np.float64)
            if matrix.ndim != 2 or matrix.shape[1] != len(coins) or (square and len(matrix) != len(coins)):
                raise InputError(f"{name} has shape {matrix.shape}, but the book has {len(coins)} coins.")
            model = ({"coin": coins} if square else {}) | dict(zip(coins, matrix.T, strict=True))
        elif square and hasattr(model, "iloc") and not table_of(model, name).has("coin"):
            model = model.rename_axis("coin")  # as DataFrame.cov() returns it
        if model is not None:
            tables[name] = table_of(model, name)
    return book_from_tables(tables).with_targets(targets or {})


def book_frames(book: Book) -> dict[str, pl.DataFrame]:
    """The book's tables, by name."""
    coins = pl.Series(book.coins, dtype=pl.String)
    markets = {"coin": coins, "price": book.price, "target": book.target, "lot_size": book.lot_size}
    positions = {
        "account": book.accounts.gather(book.holder),
        "coin": coins.gather(book.coin),
        "size": book.size,
        "entry_price": book.entry_price,
    }
    frames = {
        "accounts": pl.DataFrame({"account": book.accounts, "equity": book.equity, "user": book.users}),
        "positions": pl.DataFrame(positions, nan_to_null=True),
        "markets": pl.DataFrame(markets, nan_to_null=True).with_columns(simulated=book.simulated),
    }
    if book.realized is not None:
        frames["realized"] = book.allocation_table(book.realized).drop("notional")
    if book.covariance is not None:
        frames["covariance"] = covariance_table(book.coins, book.covariance)
    if book.scenarios is not None:
        returns = dict(zip(book.coins, book.scenarios.by_coin, strict=True))
        frames["scenarios"] = pl.DataFrame(returns | {"weight": book.scenarios.weights})
    return frames
