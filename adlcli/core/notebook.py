"""The hook by which Jupyter shows a book or a result. The display, which sits above them, fills it in."""

from collections.abc import Callable

_renderers: list[Callable[[object], str]] = []


def render_with(as_html: Callable[[object], str]) -> None:
    """Use this function from now on to turn a book or a result into HTML."""
    _renderers.append(as_html)


class InNotebooks:
    """A base for the classes that a notebook shows as tables and charts."""

    def _repr_html_(self) -> str:
        return _renderers[-1](self)
