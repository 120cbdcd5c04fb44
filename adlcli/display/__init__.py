"""How results are shown: in a terminal, in a notebook, as charts and as the report."""

from adlcli.core.notebook import render_with


def _as_html(shown: object) -> str:
    from adlcli.display.notebook import as_html  # matplotlib is slow to import

    return as_html(shown)


def register_notebook_form() -> None:
    """Tell books and results how Jupyter shows them, so that they need not import the display."""
    render_with(_as_html)
