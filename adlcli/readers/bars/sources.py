"""The tables in what a user gives as a history: files, folders, archives, workbooks, JSON replies and data frames."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from adlcli.core import limits
from adlcli.core.config import TablesConfig
from adlcli.core.errors import InputError
from adlcli.readers.bars.columns import HEADERS
from adlcli.readers.bars.headers import with_one_header
from adlcli.readers.bars.replies import reply_tables
from adlcli.readers.bars.symbols import WELL_KNOWN, pair_in_name, symbols_by_coin, underlying
from adlcli.tables.json_text import is_json
from adlcli.tables.packing import Member, unpack
from adlcli.tables.reader import table_of, tables_in
from adlcli.tables.table import Table

MOST_FILES = 100_000  # a month of Binance's daily files for 200 coins is 6,000
_TABLE_FILE = re.compile(r"\.(?:csv|tsv|txt|parquet|xlsx|jsonl?|ndjson|gz|zip|lz4|xz|bz2|zst|tar|tgz)$", re.IGNORECASE)
_MAY_BE_NO_TABLE = re.compile(r"\.(?:txt|json)$", re.IGNORECASE)
_STARTS_WITH_EPOCH = re.compile(rb"\d{10,19}[,;\t]")


@dataclass(frozen=True)
class Document:
    """One file or data frame, with its tables by sheet title or JSON key."""

    name: str
    tables: Mapping[str, Table]  # none if it was not read
    file: PurePath | None = None
    is_optional: bool = False  # it lay in a folder or an archive, and so need not hold bars


def _sources(history: Any) -> list[Any]:
    """A list of records is one table, and any other list is several sources."""
    is_several = isinstance(history, list | tuple) and not any(map(_is_record, history))
    if is_several and not history:
        raise InputError("history is empty. Give a path, a data frame, or several of them.")
    return list(history) if is_several else [history]


def _is_record(source: Any) -> bool:
    return isinstance(source, Mapping) and all(
        isinstance(cell, str) or not hasattr(cell, "__len__") for cell in source.values()
    )


def history_paths(history: Any) -> list[Path]:
    """List the files that a history is read from."""
    paths = [Path(source).expanduser() for source in _sources(history) if isinstance(source, str | os.PathLike)]
    return [file for path in paths for file in (_files_under(path) if path.is_dir() else [path])]


def _files_under(folder: Path) -> list[Path]:
    """Hidden files are passed over, and so is a stored event, whose candles are not the user's history."""
    files: list[Path] = []
    for place, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not (_is_hidden(name) or Path(place, name, "manifest.json").exists())]
        files += [Path(place, name) for name in names if _TABLE_FILE.search(name) and not _is_hidden(name)]
        _require_few_enough(len(files))
    return sorted(file for file in files if file.is_file())


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX"))


def _require_few_enough(files: int) -> None:
    limits.require_at_most(files, MOST_FILES, "The number of files in the history", "Give a smaller folder.")


def documents_in(history: Any, coins: Sequence[str], options: TablesConfig) -> Iterator[Document]:
    """Yield one at a time, so that only one file's text is in memory. A file that is named twice is read once."""
    sources, seen, members = _sources(history), set[Path](), 0
    for number, source in enumerate(sources, 1):
        if not isinstance(source, str | os.PathLike):
            name = "history" if len(sources) == 1 else f"history number {number}"
            yield Document(name, {"": _frame_table(source, name, options)})
            continue
        path = Path(source).expanduser()
        if not path.exists():
            raise InputError(f"--history {source} does not exist. Give a table of bars, or a folder of them.")
        files = history_paths(path)
        if not files:
            raise InputError(f"--history {source} holds no table. Put a file per coin in it, such as BTC-USD.csv.")
        for file in files:
            if file.resolve() in seen:
                continue
            seen.add(file.resolve())
            for member in unpack(str(file), [file]):
                members += 1
                _require_few_enough(members)
                yield _document(member, coins, options, is_optional=file != path or member.name != str(file))


def _frame_table(frame: Any, name: str, options: TablesConfig) -> Table:
    """pandas keeps the times in its index, and yfinance heads each column with a field and a ticker."""
    if hasattr(frame, "iloc"):
        frame = frame.to_frame() if frame.ndim == 1 else frame
        if frame.columns.nlevels > 1:
            frame = frame.set_axis([" ".join(map(str, levels)) for levels in frame.columns], axis="columns")
        if frame.index.nlevels > 1:
            frame = frame.reset_index()
        elif frame.index.dtype.kind == "M" and frame.index.name is None:
            frame = frame.rename_axis("time")
    return table_of(frame, name, options)


def _document(member: Member, coins: Sequence[str], options: TablesConfig, *, is_optional: bool) -> Document:
    file = PurePath(member.name)
    tables: Mapping[str, Table] = {}
    if not (is_optional and _is_for_another_coin(member, coins)):
        try:
            tables = _tables(member, coins, options)
        except InputError:
            is_a_readme = _MAY_BE_NO_TABLE.search(member.name) or not _TABLE_FILE.search(member.name)
            if not (is_optional and is_a_readme) or symbols_by_coin([pair_in_name(file, coins) or ""], coins):
                raise
    return Document(name=member.name, tables=tables, file=file, is_optional=is_optional)


def _is_for_another_coin(member: Member, coins: Sequence[str]) -> bool:
    """An exchange's archive holds thousands of pairs. Their files have no header, so the name says all."""
    pair = pair_in_name(PurePath(member.name), coins)
    return bool(pair and _STARTS_WITH_EPOCH.match(member.head) and not symbols_by_coin([pair], coins))


def _tables(member: Member, coins: Sequence[str], options: TablesConfig) -> dict[str, Table]:
    if is_json(member.head):
        return reply_tables(member, options)
    sheets = tables_in(member, options, [*coins, *map(underlying, coins), *WELL_KNOWN, *HEADERS])
    return {title: with_one_header(table) for title, table in sheets.items()}
