"""Reading a folder of files, each recognised by its content."""

import os
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from adlcli.core import progress
from adlcli.core.config import TablesConfig
from adlcli.core.errors import InputError
from adlcli.core.garbage import without_cycle_collection
from adlcli.core.storage import file_digest
from adlcli.core.text import counted, listed, marked_encoding
from adlcli.readers.bars.headers import with_one_header
from adlcli.readers.event import clone
from adlcli.readers.event.binance import BINANCE_FILE
from adlcli.readers.event.collection import Collection, Unread
from adlcli.readers.event.decoding import lines_of
from adlcli.readers.event.documents import read_document
from adlcli.readers.event.origin import Origin
from adlcli.readers.event.tabular import HEADERS, read_table
from adlcli.readers.event.tabular.nested import as_declared, as_document, holds_replies
from adlcli.readers.event.tape import read_tape
from adlcli.readers.event.wrappers import under_key
from adlcli.tables.columns import declarations_for, plain
from adlcli.tables.json_text import whole_document
from adlcli.tables.packing import Member, damaged, group_parts, unpack
from adlcli.tables.reader import PARQUET, WORKBOOK, sniff, tables_in
from adlcli.tables.zones import refuse_local_times

SIMULATED_MARKER = "SIMULATED.json"
OWN_BOOKS = "own-books"
_NOT_INPUT = re.compile(r"^(\.|~\$|spot_balances)|\.(md|partial|absent|CHECKSUM)$")
_MUST_BE_DATA = re.compile(r"\.(jsonl?|ndjson|parquet|xlsx?|lz4|xz|gz|zip|zst|bz2|tar|tgz)$", re.IGNORECASE)
_TAPE = re.compile(r'\s*(?:\[\s*"[^"]*"\s*,\s*\{|\{[^\[]*"events"\s*:\s*\[\s*(?:\[|\{[^{]*"inner"))')
_JSON = re.compile(r'\s*(?:\[\s*(?:[\[\]{"\d]|$)|\{\s*(?:["}]|$))')
_ONE_WORD = re.compile(r'\s*"[A-Za-z]{1,40}"\s*$')  # as userAbstraction answers
_HEADERLESS_BARS = re.compile(r"\d{10,16}(?:,[\d.eE-]+){5,}\s")  # a time, four prices and a volume, as Kraken has
_PYTHON = re.compile(r"[\s\[]*\{\s*'")
MOST_EXPLAINED = 5


def files_under(place: Path) -> list[Path]:
    """List the files to import.

    Results are no inputs, so these are passed over: a workspace within the folder, a simulation's own books, and all
    but data/raw of a clone of the mirror.
    """
    if not place.exists():
        raise InputError(f"{place} does not exist. Give --from a folder of the exchange's files, or one such file.")
    if not place.is_dir():
        return [place]
    files = []
    for folder, inner, names in os.walk(place):
        raw = clone.raw_folder(Path(folder))
        if raw:
            progress.announce(f"{folder} is a clone of the mirror, so only {raw} is read.")
            files += files_under(raw)
            inner.clear()
            continue
        inner[:] = [
            name
            for name in inner
            if name not in (OWN_BOOKS, "__MACOSX") and name[0] != "." and not _is_workspace(Path(folder, name))
        ]
        files += [Path(folder, name) for name in clone.without_copies(names) if not _NOT_INPUT.search(name)]
    return sorted(path for path in files if path.is_file() or path.is_symlink())


def _is_workspace(folder: Path) -> bool:
    return (folder / "manifest.json").exists() and (folder / "inputs").is_dir()


def import_files(paths: Sequence[Path], options: TablesConfig, into: Collection, more_follow: bool = False) -> None:
    """Read these files. Those of no known kind are reported at the end, or by the next call if `more_follow`."""
    groups = group_parts(paths)
    sizes = {path: path.stat().st_size for parts in groups.values() for path in parts}
    with (
        progress.task("Importing", sum(sizes.values())) as advance,
        ThreadPoolExecutor(1) as hasher,
        without_cycle_collection(),
    ):
        digests = {path: hasher.submit(file_digest, path) for path in sizes}
        try:
            for whole, parts in groups.items():
                for member in unpack(str(whole), parts, advance):
                    _read(member, options, into)
        except BaseException:
            hasher.shutdown(cancel_futures=True)
            raise
    into.files += [{"name": path.name, "bytes": size, "sha256": digests[path].result()} for path, size in sizes.items()]
    if not more_follow:
        _account_for_unread(into)


def _account_for_unread(into: Collection) -> None:
    """A file of no known kind is skipped, unless the run would go on without what it was meant to give."""
    unread, into.unread = into.unread, []
    for file in unread:
        if file.stands_for and file.stands_for not in into.pieces:
            raise InputError(f"{file.name} {file.reason}")
    explained = [file for file in unread if file.reason][:MOST_EXPLAINED]
    if explained and not into.pieces:
        raise InputError(" ".join(f"{file.name} {file.reason}" for file in explained))
    if unread:
        names = [Path(file.name).name for file in unread]
        into.note("", f"Skipped {counted(len(names), 'file')} of no known kind: {listed(names)}.")
        into.note("", *(f"{Path(file.name).name} {file.reason}" for file in explained))


def _is_tape(start: str) -> bool:
    has_blocks = start.lstrip().startswith("{") and '"block_number"' in start and '"events"' in start
    return has_blocks or bool(_TAPE.match(start))


def _read_json(member: Member, options: TablesConfig, into: Collection) -> None:
    content, note = whole_document(member, options.encoding)
    if note:
        into.note("", note)
    read_document(Origin(member.name), content, options, into)


def _read_tables(member: Member, options: TablesConfig, into: Collection) -> None:
    sheets = tables_in(member, options, HEADERS)
    for title, table in sheets.items():
        origin = Origin(member.name)
        if len(sheets) > 1:
            origin = under_key(title, origin, has_siblings=True)
        if holds_replies(as_declared(table)):
            refuse_local_times(table)
            read_document(origin, as_document(as_declared(table)), options, into)
        else:
            read_table(with_one_header(table), origin, into)


def _read(member: Member, options: TablesConfig, into: Collection) -> None:
    name = Path(member.name).name
    if name == SIMULATED_MARKER:
        into.marked_simulated = True
    if name == SIMULATED_MARKER or _NOT_INPUT.search(name) or f"/{OWN_BOOKS}/" in member.name:
        return
    start = member.head.decode(marked_encoding(member.head) or "utf-8", "replace").lstrip("\ufeff")
    if member.head.startswith((PARQUET, WORKBOOK)):
        _read_tables(member, options, into)
    elif _is_tape(start):
        read_tape(member.name, lines_of(member), into)
    elif _JSON.match(start) or _PYTHON.match(start) or _ONE_WORD.match(start):
        _read_json(member, options, into)
    elif _is_headerless_binance_file(member.name, start) or _is_a_table(member.name, start, options):
        _read_tables(member, options, into)
    elif _MUST_BE_DATA.search(name) or (name.lower().endswith(".csv") and start.strip()[:1] in ("", "<", "\0")):
        raise damaged(member.name, "it is empty" if not start.strip() else "its start is of no known format")
    elif _HEADERLESS_BARS.match(start):
        try:
            _read_tables(member, options, into)
        except InputError as error:
            into.unread.append(Unread(member.name, f"has no header, and could not be read as bars. {error}"))
    else:
        first_line = start.strip().splitlines()[0][:120] if name.lower().endswith((".csv", ".tsv")) else ""
        reason = f"has no header that adl knows: it begins '{first_line}'. Name its columns with --column HEADER=NAME."
        into.unread.append(Unread(member.name, reason if first_line else ""))


def _is_headerless_binance_file(name: str, start: str) -> bool:
    return bool(BINANCE_FILE.search(name) and re.match(r"\d{13,16},", start))


def _is_a_table(name: str, start: str, options: TablesConfig) -> bool:
    _, known_headers = sniff(start, HEADERS | set(map(plain, declarations_for(name, options.columns))))
    return known_headers >= 2 and not start.lstrip().startswith("<")
