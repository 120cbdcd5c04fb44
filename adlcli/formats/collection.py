"""What has been read so far: pieces of each input table, and counts of whatever was left out or repaired."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import polars as pl


@dataclass(eq=False)
class Collection:
    pieces: dict[str, list[tuple[str, pl.DataFrame]]] = field(default_factory=lambda: defaultdict(list))
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)  # by table and what was counted
    notes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # by table; '' for none
    blocks: dict[str, dict[int, int]] = field(default_factory=lambda: defaultdict(dict))  # events per block, by table
    block_times: list[int] = field(default_factory=list)  # of the first and last block of each file of fills
    current_states: list[tuple[str, int]] = field(default_factory=list)  # user and time of clearinghouseState replies
    files: list[dict[str, str | int]] = field(default_factory=list)
    marked_simulated: bool = False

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
