"""The commands. Each returns its library function's result, which is then printed as tables or JSON."""

from importlib import import_module

from adlcli.cli.app import app

# Importing a group registers its commands, and `adl --help` lists them in this order.
for _group in ("reporting", "fetching", "event", "solving", "scoring", "cascading", "prices"):
    import_module(f"{__name__}.{_group}")

__all__ = ["app"]
