"""Whole JSON documents: finding the API's replies in one, however they are wrapped, and whose each is."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from msgspec import Raw

from adlcli import limits
from adlcli.config import TablesConfig
from adlcli.errors import InputError
from adlcli.formats.collection import Collection, Unread
from adlcli.formats.decoding import parse
from adlcli.formats.origin import ADDRESS, USER_KEYS, Origin
from adlcli.formats.replies import candles, fills, ledger, markets, meta
from adlcli.formats.replies.state import States
from adlcli.formats.tabular import read_table
from adlcli.formats.tabular.nested import records_table
from adlcli.formats.tape import read_tape
from adlcli.tables.columns import declared_columns, plain
from adlcli.text import listed

WRAPPER_DEPTH = 16
Json = bytes | Raw
Fields = Mapping[str, Raw]
_MARKS_A_REPLY = re.compile(
    rb'"(?:assetPositions|marginSummary|universe|startPosition|start_position|delta|fundingRate|T|close)"\s*:'
)
_HOLDS_A_LIST = re.compile(rb'"(?:assetPositions|marginSummary|universe)"\s*:|:\s*\[\s*\{')
_ARRAY_OF_TAPE_LINES = re.compile(rb'\s*\[\s*\[\s*"[^"]*"\s*,\s*\{(?![^\[]*"(?:assetPositions|marginSummary)")')
_HEAD_BYTES = 1 << 18  # of a list, which show what it is
_REQUEST_KEYS = ("request", "req", "params", "payload", "body", "query", "subscription", "metadata", "meta")
_TIME_KEYS = ("time", "timestamp", "ts", "datetime", "fetchedat", "savedat", "snapshottime")

# A list is the first of these replies whose fields are all that its entries have. Any other is read as a table.
_LISTS: list[tuple[Callable[[set[str]], bool], Callable[[Origin, Json, Collection], None]]] = [
    (fills.fits, fills.read),
    (fills.fits_slices, fills.read_slices),
    (ledger.fits, ledger.read),
    (candles.fits, candles.read),
]


def _opening(content: Json) -> bytes:
    return bytes(memoryview(content)[:4096]).lstrip()[:1]


def _scalars(fields: Fields, place: str) -> dict[str, Any]:
    kept = {key: value for key, value in fields.items() if _opening(value) not in (b"{", b"[")}
    return {plain(key): parse(value, Any, place) for key, value in kept.items()}


def _told_by(fields: Fields, origin: Origin) -> Origin:
    """What an object, or the request in it, says of the replies that it holds."""
    said = _scalars(fields, origin.place)
    for key, value in fields.items():
        if plain(key) in _REQUEST_KEYS and _opening(value) == b"{":
            said |= _scalars(parse(value, dict[str, Raw], origin.place), origin.place)
    users = [said[key] for key in USER_KEYS if isinstance(said.get(key), str) and said[key]]
    users.sort(key=lambda user: not ADDRESS.fullmatch(user))  # an address wins over a nickname
    times = [said[key] for key in _TIME_KEYS if said.get(key) is not None]
    dex = origin.dex
    if "dex" in said or said.get("type") == "clearinghouseState":
        dex = str(said.get("dex") or "")
    return replace(origin, user=users[0] if users else origin.user, dex=dex, time=times[0] if times else origin.time)


class _Document:
    """One file being searched. Each method says whether it found something of a known kind."""

    def __init__(self, options: TablesConfig, into: Collection) -> None:
        self.options, self.into, self.states = options, into, States(options, into)

    def read(self, content: Json, origin: Origin, depth: int = 0) -> bool:
        limits.require_at_most(depth, WRAPPER_DEPTH, f"{origin.file}: the depth of its wrappers", "Save the reply.")
        if _opening(content) == b"{":
            return self.read_object(content, origin, depth)
        return _opening(content) == b"[" and self.read_list(content, origin, depth)

    def read_object(self, content: Json, origin: Origin, depth: int) -> bool:
        fields = parse(content, dict[str, Raw], origin.place)
        origin = _told_by(fields, origin)
        if "assetPositions" in fields or "marginSummary" in fields:
            self.states.read(origin, content)
            return True
        if "universe" in fields or "marginTables" in fields:
            return "tokens" not in fields and meta.read(origin, content, self.into)  # spotMeta has tokens
        if fields.keys() & {"startPosition", "delta", "T"}:
            return self.read_list(b"[%b]" % bytes(content), origin, depth + 1)
        return self.read_wrapper(fields, origin, depth)

    def read_wrapper(self, fields: Fields, origin: Origin, depth: int) -> bool:
        found, passed_over = False, []
        for key, value in fields.items():
            inner = replace(origin, path=f"{origin.path}.{key[:60]}".lstrip("."))
            if ADDRESS.fullmatch(key):
                inner = replace(inner, user=key)
            if _MARKS_A_REPLY.search(value) and self.read(value, inner, depth + 1):
                found = True
            elif re.match(rb"\[\s*\{", value):
                passed_over.append(key[:60])
            elif origin.user and re.fullmatch(rb"\[\s*\]", value):  # the reply for a user with nothing to report
                found = True
        if found and passed_over:
            self.into.note("", f"{origin.file}: did not read {listed(passed_over)}, of no known kind.")
        return found

    def read_list(self, content: Json, origin: Origin, depth: int) -> bool:
        entries = parse(content, list[Raw], origin.place)
        if not entries:  # the API's reply for an address with nothing to report
            return True
        first = parse(entries[0], dict[str, Raw], origin.place) if _opening(entries[0]) == b"{" else {}
        if _ARRAY_OF_TAPE_LINES.match(content) or {"block_number", "events"} <= first.keys():
            read_tape(origin.place, entries, self.into, unit="entry")
            return True
        if markets.fits(first):
            return self.read_records(markets.records(origin, content), origin)
        head = memoryview(content)[:_HEAD_BYTES]
        if not first or (_HOLDS_A_LIST.search(head) and _MARKS_A_REPLY.search(head)):
            return self.read_each(entries, origin, depth)
        records = parse(content, list[dict[str, Any]], origin.place)
        keys = {key for keys in set(map(tuple, records)) for key in keys}
        if not isinstance(records[0].get("time"), str) and not declared_columns(list(keys), self.options.columns):
            for fits, read in _LISTS:
                if fits(keys):
                    read(origin, content, self.into)
                    return True
        return self.read_records(records, origin)

    def read_each(self, entries: list[Raw], origin: Origin, depth: int) -> bool:
        """Pages, wrapped replies, or a pair of a user and a reply."""
        if _opening(entries[0]) == b'"':
            origin = replace(origin, user=parse(entries[0], str, origin.place))
        found, without_reply = False, 0
        for number, entry in enumerate(entries, 1):
            if _MARKS_A_REPLY.search(entry):
                found |= self.read(entry, replace(origin, path=f"{origin.path} entry {number}".strip()), depth + 1)
            else:
                without_reply += _opening(entry) == b"{"
        if found:
            self.into.count("", f"Entries of {origin.file} that hold no reply, or an empty one", without_reply)
        return found

    def read_records(self, records: list[dict[str, Any]], origin: Origin) -> bool:
        return read_table(records_table(origin.place, records, self.options), origin, self.into)


def _is_json_lines(content: bytes) -> bool:
    """Only between two documents does a line end in a closing bracket, and the next begin with an opening one."""
    ends = [end for end in (content.find(b"\n"), content.find(b"\r")) if end > 0]
    if not ends:
        return False
    end = min(ends)
    before, after = content[max(end - 200, 0) : end].rstrip(), content[end : end + 200].lstrip()
    return before.endswith((b"}", b"]")) and after.startswith((b"{", b"["))


def _as_one_array(name: str, content: bytes) -> bytes:
    lines = []
    for number, line in enumerate(content.splitlines(), 1):
        if line.strip():
            lines.append(bytes(parse(line, Raw, f"{name}, line {number}")))
    return b"[%b]" % b",".join(lines)


def read_document(name: str, content: bytes, options: TablesConfig, into: Collection) -> bool:
    """Whether the document, which must be valid JSON or JSON lines, holds something of a known kind."""
    content = content.lstrip()
    if _is_json_lines(content):
        content = _as_one_array(name, content)
    document, explained = _Document(options, into), len(into.unread)
    found = document.read(content, Origin(name))
    document.states.add_to_collection(name)
    if not found and len(into.unread) == explained:
        into.unread.append(Unread(name, _why_not(name, content)))
    return found


def _why_not(name: str, content: bytes) -> str:
    try:
        keys = list(parse(content, dict[str, Raw], name))
    except InputError:
        keys = []
    has = f"has {listed([key[:40] for key in keys])}, but" if keys else "has"
    return f"{has} no reply in it: a state has marginSummary, a fill startPosition, a payment delta, a candle T and c."
