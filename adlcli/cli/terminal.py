"""Printing. Results go to standard output, progress and notes to standard error, and users' text is never markup."""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Self

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from adlcli.core import progress
from adlcli.core.text import printable, without_credentials

if TYPE_CHECKING:
    from rich.progress import Progress

    from adlcli.display.text_table import TextTable

LONG_SECONDS = 2  # in a log, only work that takes this long gets a line
PIPE_WIDTH = 200
WARNING = "Warning: "  # a note that starts so needs no other prefix


class Terminal:
    def __init__(self) -> None:
        self._out = Console(
            markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else PIPE_WIDTH
        )
        self._err = Console(markup=False, highlight=False, emoji=False, stderr=True, soft_wrap=True)
        self._depth, self._logged = 0, set[str]()
        self._changing_bars = threading.Lock()  # a solver's threads may each be waiting for the compiler

    @cached_property
    def _bars(self) -> "Progress":
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        return Progress(*columns, console=self._err, transient=True, redirect_stdout=False, refresh_per_second=4)

    def __enter__(self) -> Self:
        self._token = progress.display.set(self)
        return self

    def __exit__(self, *failure: object) -> None:
        progress.display.reset(self._token)

    @contextmanager
    def task(self, description: str, total: float | None) -> Iterator[progress.Advance]:
        if not self._err.is_terminal:
            timer = threading.Timer(LONG_SECONDS, self._log_once, [description])
            timer.start()
            try:
                yield lambda amount: None
            finally:
                timer.cancel()
            return
        with self._changing_bars:
            bar = self._bars.add_task(description, total=total)
            self._depth += 1
            self._bars.start()
        try:
            yield lambda amount: self._bars.advance(bar, amount)
        finally:
            with self._changing_bars:
                self._bars.remove_task(bar)
                self._depth -= 1
                if not self._depth:
                    self._bars.stop()

    def _log_once(self, description: str) -> None:
        if description not in self._logged:
            self._logged.add(description)
            self.announce(f"{description}...")

    def announce(self, message: str) -> None:
        self._err.print(Text(printable(without_credentials(message))))

    def notes(self, notes: Sequence[str], *, set_apart: bool = False) -> None:
        if notes and set_apart:
            self._err.print()
        for note in notes:
            prefix = WARNING if note.startswith(WARNING) else "Note: "
            text = printable(without_credentials(note.removeprefix(WARNING)))
            self._err.print(Text.assemble((prefix, "yellow"), text))

    def say(self, text: str, style: str = "") -> None:
        self._out.print(Text(printable(text), style), soft_wrap=True)

    def table(self, table: "TextTable") -> None:
        drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for number, header in enumerate(table.headers):
            # A figure or an id cut short would mislead, so cells fold and are never cropped.
            wordy = number in table.text_columns and number > 0
            unbroken = [*header.replace("-", "- ").split(), *(printable(row[number]) for row in table.rows)]
            drawn.add_column(
                Text(printable(header)),
                justify="left" if number in table.text_columns else "right",
                overflow="fold",
                min_width=None if wordy else max(map(len, unbroken), default=0),
            )
        for row in table.rows:
            drawn.add_row(*(Text(printable(cell)) for cell in row))
        self._out.print()
        self.say(table.title, "bold")
        self._out.print(drawn, crop=False)
