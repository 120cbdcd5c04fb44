"""Books from files and data frames, and back."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from adlcli.core.book import Book, with_bankrupt_restored
from adlcli.core.config import Config, TablesConfig, load_config, shipped
from adlcli.core.errors import InputError, unknown_choice
from adlcli.core.storage import file_digest, read_record, require_known_format
from adlcli.core.text import listed
from adlcli.readers.book.bankrupt import with_stored_bankrupt
from adlcli.readers.book.build import book_from_tables
from adlcli.readers.book.names import known_headers, recognise
from adlcli.readers.book.price_models import covariance_table
from adlcli.readers.book.replies import json_tables
from adlcli.readers.book.summary import summary
from adlcli.risk.guesses import guessed_coins_in_record
from adlcli.tables.json_text import is_json
from adlcli.tables.packing import Member
from adlcli.tables.reader import only_table, read_one_file, table_of, tables_in
from adlcli.tables.table import Table

TABLES = ("accounts", "positions", "markets", "realized", "covariance", "scenarios")
ENDINGS = {"parquet", "csv", "tsv", "txt", "xlsx", "json", "jsonl", "gz", "zip", "lz4", "xz", "bz2", "zst"}
EXAMPLE_PREFIX = "example:"
BOOK_RECORD, CALIBRATION_RECORD = "book.json", "calibration.json"


def read_book(path: str | Path, config: str | Path | Config = "default") -> Book:
    """Read a folder of tables, a workbook with a sheet per table, one flat table, a venue's reply, or `example:NAME`.

    The book's notes end with how it was understood, and how much of that could be checked.
    """
    options, place = load_config(config).tables, _locate(str(path))
    if place.is_dir():
        book, checked = _book_in_folder(place, options)
        book = replace(book, notes=(*_changes_since_recorded(place), *book.notes))
    else:
        book, checked = book_from_tables(_file_tables(place, options))
    is_written_by_adl = str(path).startswith(EXAMPLE_PREFIX) or (place / BOOK_RECORD).exists()
    return replace(book, notes=(*book.notes, *summary(book), *([] if is_written_by_adl else [checked])))


def read_folder(folder: Path) -> Book:
    """Read a wave's stored book. It gets no summary, since the wave's coverage gives one."""
    book, _ = _book_in_folder(folder, TablesConfig())
    return book


def _book_in_folder(folder: Path, options: TablesConfig) -> tuple[Book, str]:
    records = [read_record(folder / name) for name in (BOOK_RECORD, CALIBRATION_RECORD) if (folder / name).exists()]
    tables = _folder_tables(folder, options)
    if (folder / BOOK_RECORD).exists():
        for table in tables.values():  # A wave's own extra columns need no note.
            table.used.update(range(len(table.columns)))
    book, checked = book_from_tables(tables)
    if (folder / BOOK_RECORD).exists():
        book = with_stored_bankrupt(book, folder)
    caveats = [note for record in records for note in record.get("notes", [])]
    guessed_coins = book.guessed_coins or _guessed_when_calibrated(folder)
    return replace(book, notes=(*caveats, *book.notes), guessed_coins=guessed_coins), checked


def _guessed_when_calibrated(folder: Path) -> tuple[str, ...]:
    """A wave's record names the coins whose volatility is a guess. It says nothing of a covariance put there since."""
    path = folder / "covariance.parquet"
    if not (path.is_file() and (folder / CALIBRATION_RECORD).is_file()):
        return ()
    record = read_record(folder / CALIBRATION_RECORD)
    if record.get("sha256", {}).get(path.name) != file_digest(path):
        return ()
    return guessed_coins_in_record(record)


def _changes_since_recorded(folder: Path) -> Iterator[str]:
    """A table that was edited or removed on purpose is still read, but is no longer the stored wave's."""
    for record in filter(Path.exists, (folder / BOOK_RECORD, folder / CALIBRATION_RECORD)):
        for name, digest in require_known_format(record).get("sha256", {}).items():
            path = folder / Path(name).name
            if table_named_by(path) and not (path.is_file() and file_digest(path) == digest):
                yield (
                    f"Warning: {path} differs from its checksum in {record.name}: it was edited, damaged or removed. "
                    "--wave rebuilds it."
                )


def table_named_by(path: Path) -> str | None:
    """Return the table that a file of this name holds in a book's folder."""
    name, *endings = path.name.casefold().split(".")
    return name if name in TABLES and endings and ENDINGS.issuperset(endings) else None


def _tables_in_file(path: Path, options: TablesConfig, wanted: str, coins: Collection[str] = ()) -> dict[str, Table]:
    def read(member: Member) -> dict[str, Table]:
        if is_json(member.head):
            return json_tables(member, options, wanted, TABLES)
        return tables_in(member, options, [*coins, *known_headers()])

    return read_one_file(path, read)


def _coins(tables: Mapping[str, Table]) -> list[str]:
    table = tables.get("markets", tables["positions"])
    recognise(table)
    return table.text("coin").unique(maintain_order=True).to_list()


def _file_tables(path: Path, options: TablesConfig) -> dict[str, Table]:
    def by_name(sheets: dict[str, Table]) -> dict[str, Table]:
        return {title.strip().casefold(): table for title, table in sheets.items()}

    sheets = _tables_in_file(path, options, "positions")
    if "positions" not in by_name(sheets):
        return {"positions": only_table(sheets, str(path))}
    if "scenarios" in by_name(sheets):
        sheets = _tables_in_file(path, options, "positions", _coins(by_name(sheets)))
    tables = {name: table for name, table in by_name(sheets).items() if name in TABLES}
    others = [title for title in sheets if title.strip().casefold() not in TABLES]
    if others:
        tables["positions"].notes.append(f"{path}: did not read the sheets {listed(others)}.")
    return tables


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
    names = [path.name.casefold() for path in folder.iterdir()]
    for path in sorted(folder.iterdir()):
        name, *endings = path.name.casefold().split(".")
        if not name or not endings or not ENDINGS.issuperset(endings):
            continue
        is_json_twin = "json" in endings and any(
            other.startswith(f"{name}.") and ".json" not in other for other in names
        )
        if name in files and not is_json_twin:
            raise InputError(f"{folder} has both {files[name].name} and {path.name}. Keep one.")
        if name in TABLES and not is_json_twin:
            files[name] = path
        elif not (folder / BOOK_RECORD).exists():  # A wave keeps its results beside its book.
            unread.append(path.name)
    if "positions" not in files:
        raise InputError(
            f"{folder} has no positions table. A book has accounts, positions and markets (.csv, .parquet)."
        )
    tables: dict[str, Table] = {}
    for name in filter(files.__contains__, TABLES):
        by_coin = name in ("covariance", "scenarios")
        sheets = _tables_in_file(files[name], options, name, _coins(tables) if by_coin else [])
        if name == "positions" and name in sheets and ".json" in files[name].name.casefold():
            tables = sheets | tables  # A reply may bring its own accounts.
        else:
            tables[name] = only_table(sheets, str(files[name]))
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
    columns: Mapping[str, str] | None = None,
) -> Book:
    """Build and verify a book from polars or pandas frames, or from mappings of column names to arrays.

    Args:
        positions: Has `account`, `coin`, `size` (in coins, positive for longs) and optionally `entry_price`. Given
            alone, it also has the columns of `accounts` and `markets`.
        accounts: Has `account`, `equity` (in dollars, with unrealised profit) and optionally `user`.
        markets: Has `coin`, `price` (in dollars) and optionally `target` and `lot_size` (both in coins) and
            `maintenance_margin` (a share of notional).
        realized: Has `account`, `coin` and the signed `size` that the exchange closed.
        covariance: The annualised covariance of log returns, as a table with `coin` and a column per coin, or as a
            matrix. A matrix has the coins in the order of `markets`, or else of their first rows in `positions`.
        scenarios: Simple returns (-0.05 is 5% down) with a row per scenario, as a table with a column per coin and
            optionally `weight`, or as a matrix.
        targets: The signed size to close in each coin. A negative one closes shorts.
        columns: Maps a header to the column that it stands for, or to "ignore".

    Returns:
        The book. Its notes say what was left out, repaired or assumed.

    Example:
        >>> import adlcli
        >>> positions = {"account": ["a", "b"], "coin": "BTC", "size": [-8, -10], "price": 67_000}
        >>> book = adlcli.make_book(positions | {"equity": [67_000, 335_000]}, targets={"BTC": -3})
        >>> book.gross_leverage.tolist(), book.target_notional
        ([8.0, 2.0], 201000.0)
    """
    options = TablesConfig(columns=dict(columns or {}))
    given = {"positions": positions, "accounts": accounts, "markets": markets, "realized": realized}
    tables = {name: table_of(frame, name, options) for name, frame in given.items() if frame is not None}
    coins = _coins(tables) if covariance is not None or scenarios is not None else []
    for name, model in (("covariance", covariance), ("scenarios", scenarios)):
        square = name == "covariance"
        if isinstance(model, np.ndarray | list):
            matrix = np.asarray(model, dtype=np.float64)
            if matrix.ndim != 2 or matrix.shape[1] != len(coins) or (square and len(matrix) != len(coins)):
                raise InputError(f"{name} has shape {matrix.shape}, but the book has {len(coins)} coins.")
            model = ({"coin": coins} if square else {}) | dict(zip(coins, matrix.T, strict=True))
        elif square and hasattr(model, "iloc") and not table_of(model, name).has("coin"):
            model = model.rename_axis("coin")  # DataFrame.cov() leaves the index unnamed.
        if model is not None:
            tables[name] = table_of(model, name, options)
    book, _ = book_from_tables(tables)
    return book.with_targets(targets or {})


def book_frames(book: Book) -> dict[str, pl.DataFrame]:
    """Return the book's tables by name. They include the accounts that it keeps aside."""
    book = with_bankrupt_restored(book)
    coins = pl.Series(book.coins, dtype=pl.String)
    markets = {"coin": coins, "price": book.price, "target": book.target, "lot_size": book.lot_size}
    if book.maintenance_margin is not None:
        markets["maintenance_margin"] = book.maintenance_margin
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
        frames["covariance"] = covariance_table(book.coins, book.covariance, book.guessed_coins)
    if book.scenarios is not None:
        returns = dict(zip(book.coins, book.scenarios.by_coin, strict=True))
        frames["scenarios"] = pl.DataFrame(returns | {"weight": book.scenarios.weights})
    return frames
