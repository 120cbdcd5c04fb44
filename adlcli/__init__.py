"""Replay auto-deleveraging events, and find the allocation that leaves the least risk. See docs/python.md."""

import lazy_loader

from adlcli import display

__version__ = "0.1.0"

# The public names are listed in __init__.pyi. Each is imported on first use, so `adl --help` loads nothing heavy.
__getattr__, _, __all__ = lazy_loader.attach_stub(__name__, __file__)

display.register_notebook_form()


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
