"""What has been read so far: pieces of each input table, and counts of whatever was left out or repaired."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import polars as pl


@dataclass(frozen=True)
class Unread:
    """A file that was not read, and why."""

    name: str
    reason: str = ""  # a sentence that follows the name
    stands_for: str | None = None  # the table that it was plainly meant to give, and that the run cannot go without


@dataclass(frozen=True)
class SeenState:
    """One user's state, as the exchange reported it."""

    user: str
    time: int
    place: str
    is_empty: bool = False
    is_main_dex: bool = False  # known to be, from its request


@dataclass(eq=False)
class Collection:
    user: str | None = None  # whose the files are that name nobody
    pieces: dict[str, list[tuple[str, pl.DataFrame]]] = field(default_factory=lambda: defaultdict(list))
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)  # by table and what was counted
    notes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # by table; '' for none
    remarks: list[str] = field(default_factory=list)  # shown by this fetch, but no caveat on later results
    blocks: dict[str, dict[int, int]] = field(default_factory=lambda: defaultdict(dict))  # events per block, by table
    block_times: list[int] = field(default_factory=list)  # of the first and last block of each file of fills
    states: list[SeenState] = field(default_factory=list)
    named_after: dict[str, str] = field(default_factory=dict)  # a user called after a file, and that file's folder
    labels: dict[tuple[str, str, str], str] = field(default_factory=dict)  # the first of each file, table and user
    unread: list[Unread] = field(default_factory=list)
    files: list[dict[str, str | int]] = field(default_factory=list)
    marked_simulated: bool = False

    @property
    def current_states(self) -> list[tuple[str, int]]:
        return [(state.user, state.time) for state in self.states]

    def add(self, table: str, file: str, frame: pl.DataFrame) -> None:
        self.pieces[table].append((file, frame))

    def count(self, table: str, what: str, amount: int = 1) -> None:
        if amount:
            self.counts[table, what] += amount

    def note(self, table: str, *notes: str) -> None:
        self.notes[table] += notes

    def notes_on(self, table: str) -> list[str]:
        counts = [f"{what}: {amount:,}." for (name, what), amount in self.counts.items() if name == table]
        return list(dict.fromkeys([*self.notes[table], *counts]))
