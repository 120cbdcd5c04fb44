"""Whole JSON documents: finding the API's replies in one, however they are wrapped, and whose each is."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from msgspec import Raw

from adlcli.core import limits
from adlcli.core.config import TablesConfig
from adlcli.core.errors import InputError
from adlcli.core.text import listed
from adlcli.readers.event.collection import Collection, Unread
from adlcli.readers.event.origin import Origin
from adlcli.readers.event.replies import candles, fills, ledger, markets, meta, spot
from adlcli.readers.event.replies.state import States
from adlcli.readers.event.tabular import read_table
from adlcli.readers.event.tape import read_tape
from adlcli.readers.event.wrappers import Fields, paired_with, told_by, under_key
from adlcli.tables.columns import declarations_for, declared_columns
from adlcli.tables.json_records import frame_records, records_table
from adlcli.tables.json_text import Json, as_one_document, opening, parse, unquoted

WRAPPER_DEPTH = 16
_SHARING_MODE = re.compile(rb'"(?:unifiedAccount|portfolioMargin|dexAbstraction)"')
_MARKS_A_REPLY = re.compile(
    rb'"(?:assetPositions|marginSummary|universe|startPosition|start_position|delta|fundingRate|szi|T|close|balances)'
    rb'\\?"\s*:|' + _SHARING_MODE.pattern
)
_HOLDS_A_LIST = re.compile(rb'"(?:assetPositions|marginSummary|universe)\\?"\s*:|(?<!"positions"):\s*"?\[\s*\{')
_ARRAY_OF_TAPE_LINES = re.compile(rb'\s*\[\s*\[\s*"[^"]*"\s*,\s*\{(?![^\[]*"(?:assetPositions|marginSummary)")')
_OF_A_REQUEST = {"type", "user", "dex", "startTime", "endTime", "aggregateByTime", "req"}
_TELLING_COLUMNS = ({"coin", "startPosition"}, {"time", "delta"}, {"coin", "usdc"}, {"t", "c"}, {"coin", "szi"})
_HEAD_BYTES = 1 << 18  # of a list, which show what it is
_NESTED_AS_TEXT = re.compile(rb'"(?:liquidation|delta|fill)"\s*:\s*"')

# A list is the first of these replies whose fields are all that its entries have. Any other is read as a table.
_LISTS: list[tuple[Callable[[set[str]], bool], Callable[[Origin, Json, Collection], None]]] = [
    (fills.fits, fills.read),
    (fills.fits_slices, fills.read_slices),
    (ledger.fits, ledger.read),
    (candles.fits, candles.read),
]


def _is_a_data_frame(fields: Fields) -> bool:
    """Tell a reply that went through a data frame by its keys alone, so that no other reply is decoded twice."""
    if {"columns", "data"} <= fields.keys() <= {"columns", "data", "index"}:
        return True
    is_telling = any(columns <= fields.keys() for columns in _TELLING_COLUMNS)
    return is_telling and all(opening(value) in (b"{", b"[") for value in fields.values())


class _Document:
    """One file being searched. Each method says whether it found something of a known kind."""

    def __init__(self, options: TablesConfig, into: Collection) -> None:
        self.options, self.into, self.states = options, into, States(options, into)

    def read(self, content: Json, origin: Origin, depth: int = 0) -> bool:
        limits.require_at_most(depth, WRAPPER_DEPTH, f"{origin.file}: the depth of its wrappers", "Save the reply.")
        content = unquoted(content, origin.place)
        if opening(content) == b"{":
            return self.read_object(content, origin, depth)
        if opening(content) == b"[":
            return self.read_list(content, origin, depth)
        return spot.read_mode(origin, content, self.into)

    def read_object(self, content: Json, origin: Origin, depth: int) -> bool:
        fields = parse(content, dict[str, Raw], origin.place)
        if _is_a_data_frame(fields):
            rows = frame_records(parse(content, Any, origin.place), origin.place, is_frame=True)
            return self.read_records(rows or [], origin)
        if fields.keys() & {"startPosition", "delta", "T"} or ("positions" in fields and "accountValue" in fields):
            return self.read_list(b"[%b]" % bytes(content), origin, depth + 1)
        origin = told_by(fields, origin)
        if "assetPositions" in fields or "marginSummary" in fields:
            self.states.read(origin, content)
            for mode in filter(_SHARING_MODE.fullmatch, fields.values()):
                spot.read_mode(origin, mode, self.into)
            return True
        if spot.fits(fields, origin):
            spot.read_balances(origin, fields, self.into)
            return True
        if "universe" in fields or "marginTables" in fields:
            return "tokens" not in fields and meta.read(origin, content, self.into)  # spotMeta has tokens
        return self.read_wrapper(fields, origin, depth)

    def read_wrapper(self, fields: Fields, origin: Origin, depth: int) -> bool:
        found, passed_over = False, []
        holding = {key for key, value in fields.items() if _MARKS_A_REPLY.search(value)}
        for key, value in fields.items():
            if key in holding and self.read(value, under_key(key, origin, has_siblings=len(holding) > 1), depth + 1):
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
        first = parse(entries[0], dict[str, Raw], origin.place) if opening(entries[0]) == b"{" else {}
        if _ARRAY_OF_TAPE_LINES.match(content) or {"block_number", "events"} <= first.keys():
            read_tape(origin.place, entries, self.into, unit="entry")
            return True
        if markets.fits(first):
            return self.read_records(markets.records(origin, content), origin)
        head = memoryview(content)[:_HEAD_BYTES]
        has_pages = any(opening(entry) == b"[" for entry in entries[:8])
        if not first or has_pages or (_HOLDS_A_LIST.search(head) and _MARKS_A_REPLY.search(head)):
            return self.read_each(entries, origin, depth)
        records = parse(content, list[dict[str, Any]], origin.place)
        keys = {key for keys in set(map(tuple, records)) for key in keys}
        is_as_sent = not isinstance(records[0].get("time"), str) and not _NESTED_AS_TEXT.search(content)
        if is_as_sent and not declared_columns(list(keys), declarations_for(origin.file, self.options.columns)):
            for fits, read in _LISTS:
                if fits(keys):
                    read(origin, content, self.into)
                    return True
        return self.read_records(records, origin)

    def read_each(self, entries: list[Raw], origin: Origin, depth: int) -> bool:
        """Read pages, wrapped replies, requests each before its reply, or a pair of a user and a reply."""
        if opening(entries[0]) == b'"' and not _MARKS_A_REPLY.search(entries[0]):
            origin = paired_with(parse(entries[0], str, origin.place), origin)
        found, without_reply, asked = False, 0, origin
        for number, entry in enumerate(entries, 1):
            if _MARKS_A_REPLY.search(entry):
                found |= self.read(entry, replace(asked, path=f"{origin.path} entry {number}".strip()), depth + 1)
            elif opening(entry) == b"{":
                fields = parse(entry, dict[str, Raw], origin.place)
                if "type" in fields and fields.keys() <= _OF_A_REQUEST:
                    asked = told_by(fields, origin)
                else:
                    without_reply += 1
        if found:
            self.into.count("", f"Entries of {origin.file} that hold no reply, or an empty one", without_reply)
        return found

    def read_records(self, records: list[dict[str, Any]], origin: Origin) -> bool:
        return read_table(records_table(origin.place, records, self.options), origin, self.into)


def read_document(origin: Origin, content: bytes, options: TablesConfig, into: Collection) -> bool:
    """Read a file of JSON or JSON lines, and return whether it holds something of a known kind."""
    name = origin.file
    content = as_one_document(name, content.lstrip())
    document, explained = _Document(options, into), len(into.unread)
    found = document.read(content, origin)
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
