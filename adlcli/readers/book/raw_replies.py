"""The venue's own reply, which ccxt keeps beside each position. It can contradict what ccxt made of it."""

from contextlib import suppress

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Floats
from adlcli.core.errors import InputError
from adlcli.tables.json_records import RAW_REPLY
from adlcli.tables.json_text import Record, parse_cell
from adlcli.tables.table import Table
from adlcli.tables.unmapped import ONLY_LINEAR
from adlcli.tables.words import LONGS, SHORTS

RawReply = dict[str, str]
_SIGNED_SIZES = ("szi", "positionAmt", "pos", "positions", "size", "currentQty", "position_qty", "netQuantity")
_SIDES = ("posSide", "positionSide", "holdSide", "side", "direction")
_ISOLATED = {
    "marginType": ("isolated",),
    "marginMode": ("isolated", "fixed"),
    "margin_mode": ("isolated",),
    "mgnMode": ("isolated",),
    "tradeMode": ("1",),
    "isolated": ("true",),
}
_OF_A_CLOSED_POSITION = ("avgExitPrice", "closedSize", "closeTotalPos", "closeAvgPx", "closePositionAmt")


def raw_replies(table: Table) -> list[RawReply]:
    """Return each row's raw fields, from one cell or from a column for each. Return an empty list without any."""
    replies: list[RawReply] = []
    for header, name, column in zip(table.headers, table.names, table.columns, strict=True):
        outer, _, field = header.replace(".position.", ".").partition(".")
        if name is None or outer != RAW_REPLY:
            continue
        replies = replies or [{} for _ in range(len(table))]
        for reply, cell in zip(replies, column.to_list(), strict=True):
            fields = {field: cell} if field else _fields_in(cell)
            reply |= {key: str(value) for key, value in fields.items() if isinstance(value, str | int | float)}
    return replies


def _fields_in(cell: object) -> Record:
    """Hyperliquid nests its fields under `position`. Other nested objects are orders, with sides of their own."""
    if isinstance(cell, str):
        with suppress(InputError):  # A cell that a spreadsheet cut short can check nothing.
            cell = parse_cell(cell, RAW_REPLY)
    if not isinstance(cell, dict):
        return {}
    return cell | cell["position"] if isinstance(cell.get("position"), dict) else cell


def raw_numbers(replies: list[RawReply], field: str) -> Floats:
    cells = pl.Series([reply.get(field) for reply in replies], dtype=pl.String)
    return cells.str.strip_chars().cast(pl.Float64, strict=False).to_numpy()


def refuse_contradicting_replies(table: Table, size: Floats) -> None:
    """Stop where the raw reply says that a row is closed, is on spot margin, or is on the other side."""
    replies = raw_replies(table)
    if not replies:
        return

    def refuse(wrong: Flags, field: str, cause: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(f"{table.place(row)}: the venue's own reply has {field} {replies[row][field]}, {cause}.")

    def says(field: str, words: set[str]) -> Flags:
        return np.array([reply.get(field, "").lower() in words for reply in replies])

    for field in _OF_A_CLOSED_POSITION:
        cause = "as closed positions do. A book needs the open ones, as fetch_positions() gives them"
        refuse(raw_numbers(replies, field) > 0, field, cause)
    refuse(says("instType", {"margin", "spot", "option"}), "instType", f"so it is no linear future. {ONLY_LINEAR}")
    other_side = "which is not the side that the row gives. Correct the side, or fetch it again with a newer ccxt"
    for field in _SIGNED_SIZES:
        refuse((raw_numbers(replies, field) < 0) & (size > 0), field, other_side)
    refuse((raw_numbers(replies, "szi") > 0) & (size < 0), "szi", other_side)  # The other sizes may be unsigned.
    is_settled = np.zeros(len(replies), dtype=bool)
    for field in _SIDES:
        is_long, is_short = says(field, LONGS), says(field, SHORTS)
        refuse(~is_settled & ((is_long & (size < 0)) | (is_short & (size > 0))), field, other_side)
        is_settled |= is_long | is_short


def isolated_by_reply(table: Table) -> Flags:
    """Mark the rows that the raw reply calls isolated, which ccxt leaves unsaid for some venues."""
    replies = raw_replies(table)
    if not replies:
        return np.zeros(len(table), dtype=bool)
    return np.array([any(reply.get(field, "").lower() in _ISOLATED[field] for field in _ISOLATED) for reply in replies])
