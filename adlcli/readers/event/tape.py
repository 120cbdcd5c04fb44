"""The node's line formats: a block of fills or of other events per line, or one [user, fill] per line."""

from collections.abc import Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

import msgspec
import numpy as np
import polars as pl
from msgspec import Struct

from adlcli.core.errors import InputError
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.decoding import Amount, Count, Name, envelope_time
from adlcli.readers.event.fills import FillColumns, SplitFills, UserFill, add_fills
from adlcli.readers.event.ledger import CashRow, Delta, add_cash, cash_rows, dex_of
from adlcli.readers.event.schema import FUNDING
from adlcli.tables.json_text import FAILURES, unreadable

BATCH = 500  # More fills than this, held as objects, would fall out of the processor's cache.
FRAME_ROWS = 25_000  # Larger frames are no quicker, and their temporaries add to the peak memory.
STAKING = frozenset({"CDeposit", "CWithdrawal", "Delegation", "ValidatorRewards"})


class _Payment(Struct, gc=False):
    user: Name
    coin: Name
    funding_amount: Amount


class _Funding(Struct):
    deltas: list[_Payment] | None = None


class _LedgerUpdate(Struct):
    users: list[Name]
    delta: Delta


class _Event(Struct):
    inner: dict[str, msgspec.Raw]
    time: str | None = None


class _Block(Struct, gc=False):
    block_time: str
    block_number: Count
    events: list[UserFill | _Event]


_DECODER: msgspec.json.Decoder[Any] = msgspec.json.Decoder(_Block | UserFill, strict=False)
_FUNDING = msgspec.json.Decoder(_Funding, strict=False)
_LEDGER_UPDATE = msgspec.json.Decoder(_LedgerUpdate, strict=False)


class _Tape:
    """One file being read."""

    def __init__(self, name: str, unit: str, into: Collection, framer: Executor) -> None:
        self.name, self.unit, self.into, self.framer = name, unit, into, framer
        self.waiting: list[UserFill] = []
        self.columns = FillColumns()
        self.runs: list[tuple[int, int, int]] = []  # line, block or -1, and count, of the fills not yet in a frame
        self.fills: list[Future[SplitFills]] = []
        self.cash: list[CashRow] = []
        self.empty_blocks: list[int] = []
        self.ends: list[tuple[str, int]] = []  # the first and last block's time, and their lines

    def place(self, line: int) -> str:
        return f"{self.name}, {self.unit} {line}"

    def add_fills(self, fills: list[Any], line: int, block: int) -> None:
        self.waiting += fills
        self.runs.append((line, block, len(fills)))
        if len(self.waiting) >= BATCH:
            self.to_columns()
        if self.columns.rows >= FRAME_ROWS:
            self.flush()

    def to_columns(self) -> None:
        try:
            users, fills = [user for user, _ in self.waiting], [fill for _, fill in self.waiting]
        except TypeError:
            raise InputError(f"{self.name} has a block with both fills and other events. Keep them apart.") from None
        self.columns.add(users, fills)
        self.waiting = []

    def flush(self) -> None:
        if not self.runs:
            return
        self.to_columns()
        lines, blocks, counts = np.array(self.runs, dtype=np.int64).T
        numbers = pl.Series(np.repeat(blocks, counts)).replace(-1, None)
        self.fills.append(
            self.framer.submit(self.columns.split, numbers, lambda row: self.place(np.repeat(lines, counts)[row]))
        )
        self.columns, self.runs = FillColumns(), []

    def add_block(self, block: _Block, line: int) -> None:
        self.ends[1:] = [(block.block_time, line)]
        if not block.events:
            self.empty_blocks.append(block.block_number)
            return
        table = "fills" if isinstance(block.events[0], tuple) else "cash"
        seen = self.into.blocks[table].get(block.block_number)
        if seen == len(block.events):
            self.into.count(table, "Repeated blocks left out", is_routine=True)
            return
        if seen:
            raise InputError(
                f"{self.place(line)}: block {block.block_number} was read before, with other events. Keep one copy."
            )
        self.into.blocks[table][block.block_number] = len(block.events)
        if table == "fills":
            self.add_fills(block.events, line, block.block_number)
        else:
            for event in block.events:
                self.add_event(event, block, self.place(line))

    def add_event(self, event: UserFill | _Event, block: _Block, place: str) -> None:
        if not isinstance(event, _Event):
            raise InputError(f"{place} has both fills and other events. Keep them apart.")
        time, number = envelope_time(event.time or block.block_time, place), block.block_number
        for kind, body in event.inner.items():
            if kind == "LedgerUpdate":
                update = _LEDGER_UPDATE.decode(body)
                self.cash += cash_rows(update.delta, update.users, time, number, place, self.into)
            elif kind == "Funding" and (payments := _FUNDING.decode(body).deltas) is not None:
                dex = {coin: dex_of(coin) for coin in {payment.coin for payment in payments}}
                self.cash += [
                    (time, payment.user, payment.funding_amount, FUNDING, payment.coin, number, dex[payment.coin])
                    for payment in payments
                ]
            elif kind not in STAKING:
                self.into.count("cash", f"Events of the unknown kind or shape '{kind[:80]}', not applied")

    def add_line(self, line: Any, number: int) -> None:
        try:
            record = _DECODER.decode(line)
            if isinstance(record, _Block):
                self.add_block(record, number)
            else:
                self.add_fills([record], number, -1)
        except FAILURES as error:
            if bytes(line).strip(b" \t\r\n\x1a"):
                raise unreadable(self.place(number), error) from None


def read_tape(name: str, lines: Iterable[Any], into: Collection, unit: str = "line") -> None:
    """Read one file of the node's lines. Errors call a line by `unit`."""
    known_cash_blocks = len(into.blocks["cash"])
    with ThreadPoolExecutor(1) as framer:  # polars releases the interpreter's lock, so it runs beside decoding.
        tape = _Tape(name, unit, into, framer)
        for number, line in enumerate(lines, 1):
            tape.add_line(line, number)
        tape.flush()
    # Blocks without events look alike in both kinds of file; then only the name tells.
    holds_cash = len(into.blocks["cash"]) > known_cash_blocks or (not tape.fills and "misc" in name.lower())
    if holds_cash:
        add_cash(name, tape.cash, into)
    if tape.fills:
        main, other = zip(*(frames.result() for frames in tape.fills), strict=True)
        add_fills(name, SplitFills(main=pl.concat(main), other=pl.concat(other)), into)
    if tape.fills or not holds_cash:
        into.block_times += [envelope_time(text, tape.place(line)) for text, line in tape.ends]
    for number in tape.empty_blocks:
        into.blocks["cash" if holds_cash and not tape.fills else "fills"].setdefault(number, 0)
