"""Reading a folder of files, each recognised by its content."""

import gc
import io
import os
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from adlcli import progress
from adlcli.config import TablesConfig
from adlcli.errors import InputError
from adlcli.formats.collection import Collection
from adlcli.formats.decoding import lines_of, whole_document
from adlcli.formats.documents import read_document
from adlcli.formats.tabular import BINANCE_FILE, read_table
from adlcli.formats.tape import read_tape
from adlcli.storage import file_digest
from adlcli.tables.packing import Member, damaged, group_parts, unpack
from adlcli.tables.reader import PARQUET, WORKBOOK, sniff, tables_in
from adlcli.text import counted, listed, marked_encoding

SIMULATED_MARKER = "SIMULATED.json"
OWN_BOOKS = "own-books"
_NOT_INPUT = re.compile(r"^(\.|~\$|spot_balances)|\.(md|partial|absent|CHECKSUM)$")
_MUST_BE_DATA = re.compile(r"\.(jsonl?|ndjson|parquet|xlsx?|lz4|xz|gz|zip|zst|bz2|tar|tgz)$", re.IGNORECASE)
_TAPE = re.compile(r'\s*(?:\[\s*"[^"]*"\s*,\s*\{|\{.*?"(?:block_number|events)"\s*:)', re.DOTALL)
_BINANCE_HEADER = (
    b"open_time,open,high,low,close,volume,close_time,quote_volume,count,taker_volume,taker_quote,ignore\n"
)


def files_under(place: Path) -> list[Path]:
    """Workspaces inside the folder are results, not inputs, and a simulation's own books are its answers."""
    if not place.exists():
        raise InputError(f"{place} does not exist. Give --from a folder of the exchange's files, or one such file.")
    if not place.is_dir():
        return [place]
    files = []
    for folder, inner, names in os.walk(place):
        inner[:] = [
            name
            for name in inner
            if name not in (OWN_BOOKS, "__MACOSX") and name[0] != "." and not _is_workspace(Path(folder, name))
        ]
        files += [Path(folder, name) for name in names if not _NOT_INPUT.search(name)]
    return sorted(path for path in files if path.is_file() or path.is_symlink())


def _is_workspace(folder: Path) -> bool:
    return (folder / "manifest.json").exists() and (folder / "inputs").is_dir()


@contextmanager
def _without_cycle_collection() -> Iterator[None]:
    """Decoded JSON has no cycles, and searching millions of objects for them takes as long as decoding does."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def import_files(paths: Sequence[Path], options: TablesConfig, into: Collection) -> None:
    groups, skipped = group_parts(paths), []
    sizes = {path: path.stat().st_size for parts in groups.values() for path in parts}
    with (
        progress.task("Importing", sum(sizes.values())) as advance,
        ThreadPoolExecutor(1) as hasher,
        _without_cycle_collection(),
    ):
        digests = {path: hasher.submit(file_digest, path) for path in sizes}
        try:
            for whole, parts in groups.items():
                for member in unpack(str(whole), parts, advance):
                    if not _read(member, options, into):
                        skipped.append(Path(member.name).name)
        except BaseException:
            hasher.shutdown(cancel_futures=True)
            raise
    into.files += [{"name": path.name, "bytes": size, "sha256": digests[path].result()} for path, size in sizes.items()]
    if skipped:
        into.note("", f"Skipped {counted(len(skipped), 'file')} of no known kind: {listed(skipped)}.")


def _read(member: Member, options: TablesConfig, into: Collection) -> bool:
    name = Path(member.name).name
    if name == SIMULATED_MARKER:
        into.marked_simulated = True
    if name == SIMULATED_MARKER or _NOT_INPUT.search(name) or f"/{OWN_BOOKS}/" in member.name:
        return True
    start = member.head.decode(marked_encoding(member.head) or "utf-8", "replace").lstrip("\ufeff")
    if not member.head.startswith((PARQUET, WORKBOOK)):
        if _TAPE.match(start):
            read_tape(member.name, lines_of(member), into)
            return True
        if re.match(r'\s*(?:\[\s*(?:[\[\]{"\d]|$)|\{\s*(?:["}]|$))', start):
            content, note = whole_document(member, options.encoding)
            into.note("", *filter(None, [note]))
            return read_document(member.name, content, options, into)
        if BINANCE_FILE.search(member.name) and re.match(r"\d{13,16},", start):
            member = replace(member, stream=io.BufferedReader(io.BytesIO(_BINANCE_HEADER + member.read_all())))
        elif sniff(start)[1] < 2 or start.lstrip().startswith("<"):
            if _MUST_BE_DATA.search(name) or (name.lower().endswith(".csv") and start.strip()[:1] in ("", "<", "\0")):
                raise damaged(member.name, "it is empty" if not start.strip() else "its start is of no known format")
            return False
    return any([read_table(table, into) for table in tables_in(member, options).values()])  # noqa: C419, reads them all
