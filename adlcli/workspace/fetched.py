"""What the command `fetch` returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from adlcli.core.results import Result


@dataclass(frozen=True)
class Fetched(Result):
    """What a fetch stored in an event's folder or, for a dry run, what it would take."""

    date: str
    source: str
    folder: Path  # the event's
    dry_run: bool = False
    simulated: bool = False
    files: tuple[str, ...] = ()  # that had to be downloaded or read
    bytes: int | None = 0  # of those files; None if the source does not say
    cost_usd: float = 0.0  # an estimate, in dollars
    licence: str | None = None
    attribution: tuple[str, ...] = ()  # the credit that the sources ask for
    tables: dict[str, int] = field(default_factory=dict)  # rows per input table
    tape: dict[str, Any] = field(default_factory=dict)  # its totals, which docs/importing.md lists
    current_book: Path | None = None  # the book of the users' present state, if any state came
    notes: tuple[str, ...] = ()
