"""A module per command. Each returns its library function's result, which is then printed as tables or JSON."""

import pkgutil
from importlib import import_module

from adlcli.cli.app import app

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")  # which registers its commands

__all__ = ["app"]
