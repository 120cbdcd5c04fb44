"""How each result reads, as lines and tables, for a terminal and a notebook alike.

A module of this package lists its views in `VIEWS`, by the name of the result's class.
"""

import pkgutil
from importlib import import_module
from typing import Any

from adlcli.display.views.parts import Parts


class NoViewError(LookupError):
    """The result is only ever a part of another."""


def view_of(result: Any) -> Parts:
    name = type(result).__name__
    modules = [module.name for module in pkgutil.iter_modules(__path__)]
    # A module named after the result is tried first, so that a small command does not import every stage.
    for module in sorted(modules, key=lambda module: not name.lower().startswith(module)):
        views = getattr(import_module(f"{__name__}.{module}"), "VIEWS", {})
        if name in views:
            return views[name](result)
    raise NoViewError(f"No view shows a {name}.")
