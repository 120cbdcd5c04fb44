"""How each result reads, as lines and tables, for a terminal and a notebook alike."""

from importlib import import_module
from typing import Any

from adlcli.display.views.parts import Parts

# Each has VIEWS, by the result's class name, so that showing one result does not import every stage.
_GROUPS = ("solution", "scores", "fetch", "event", "prices", "cascade", "report")


class NoViewError(LookupError):
    """The result is only ever a part of another."""


def view_of(result: Any) -> Parts:
    name = type(result).__name__
    for group in _GROUPS:
        views = import_module(f"{__name__}.{group}").VIEWS
        if name in views:
            return views[name](result)
    raise NoViewError(f"No view shows a {name}.")
