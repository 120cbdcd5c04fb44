"""Progress reports from long work. Silent unless a display is installed, as the command line does."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Protocol

Advance = Callable[[float], None]


class Display(Protocol):
    def task(self, description: str, total: float | None) -> AbstractContextManager[Advance]: ...

    def announce(self, message: str) -> None: ...


display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def task(description: str, total: float | None = None) -> Iterator[Advance]:
    """Show a bar while the block runs; call what it yields with each amount done."""
    shown = display.get()
    if shown is None:
        yield lambda amount: None
    else:
        with shown.task(description, total) as advance:
            yield advance


def announce(message: str) -> None:
    """Say something that the user needs before the work goes on, such as a download's size."""
    if shown := display.get():
        shown.announce(message)
