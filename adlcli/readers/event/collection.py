"""What has been read so far: pieces of each input table, and counts of whatever was left out or repaired."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import polars as pl

from adlcli.core.text import routine


@dataclass(frozen=True)
class Unread:
    """A file that was not read, and the reason."""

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
    is_main_dex: bool = False  # True only if its request shows it


@dataclass(eq=False)
class Collection:
    """The readers add to this as they go, and `merging` turns it into tables."""

    user: str | None = None  # whose the files are that name nobody
    pieces: dict[str, list[tuple[str, pl.DataFrame]]] = field(default_factory=lambda: defaultdict(list))
    counts: Counter[tuple[str, str, bool]] = field(default_factory=Counter)  # by table, text and being routine
    notes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # by table; '' for none
    remarks: list[str] = field(default_factory=list)  # shown by this fetch, but no caveat on later results
    blocks: dict[str, dict[int, int]] = field(default_factory=lambda: defaultdict(dict))  # events per block, by table
    block_times: list[int] = field(default_factory=list)  # of the first and last block of each file of fills
    states: list[SeenState] = field(default_factory=list)
    named_after: dict[str, str] = field(default_factory=dict)  # a user called after a file, and that file's folder
    labels: dict[tuple[str, str, str], str] = field(default_factory=dict)  # the first of each file, table and user
    unread: list[Unread] = field(default_factory=list)
    files: list[dict[str, str | int]] = field(default_factory=list)
    modes: dict[str, str] = field(default_factory=dict)  # by user, where they came apart from the account values
    spot_balances: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))  # USDC, by user
    on_other_dexes: set[str] = field(default_factory=set)  # unified users known to hold positions there
    missing: dict[str, list[str]] = field(default_factory=dict)  # by table, why a source did not give it in full
    marked_simulated: bool = False

    @property
    def current_states(self) -> list[tuple[str, int]]:
        return [(state.user, state.time) for state in self.states]

    def add(self, table: str, file: str, frame: pl.DataFrame) -> None:
        self.pieces[table].append((file, frame))

    def count(self, table: str, what: str, amount: int = 1, *, is_routine: bool = False) -> None:
        """Add to a count that becomes the note "`what`: N."."""
        if amount:
            self.counts[table, what, is_routine] += amount

    def note(self, table: str, *notes: str) -> None:
        self.notes[table] += notes

    def note_missing(self, table: str, note: str) -> None:
        """Record that a source failed to give this table in full, so that a later run asks again."""
        self.missing.setdefault(table, []).append(note)

    def notes_on(self, table: str) -> list[str]:
        notes = list(self.notes[table])
        for (name, what, is_routine), amount in self.counts.items():
            if name == table:
                notes.append(routine(f"{what}: {amount:,}.") if is_routine else f"{what}: {amount:,}.")
        return list(dict.fromkeys(notes))
