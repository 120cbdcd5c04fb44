"""HTML for the page and for notebooks: users' text is escaped, and charts are inlined."""

import base64
from typing import Any

import jinja2
from matplotlib.figure import Figure

from adlcli.core.text import printable
from adlcli.display.charts.canvas import image_bytes
from adlcli.display.text_table import TextTable

# In ems. A table whose container is narrower than its step is laid out as one card per row.
WIDTH_STEPS = tuple(range(13, 100, 4))
_EMS_PER_CHARACTER, _EMS_BETWEEN_COLUMNS = 0.6, 0.7
_WRAPPED_TEXT_CHARACTERS = 12  # names break at their hyphens


def width_step(table: TextTable) -> int:
    """Estimate the room that the table needs if no figure is broken over two lines."""
    characters = 0
    for column, header in enumerate(table.headers):
        widest = max((len(row[column]) for row in table.rows), default=0)
        if column in table.text_columns:
            widest = min(widest, _WRAPPED_TEXT_CHARACTERS)
        characters += max([widest, *map(len, header.replace("-", "- ").split())])
    ems = _EMS_PER_CHARACTER * characters + _EMS_BETWEEN_COLUMNS * (len(table.headers) - 1)
    return next((step for step in WIDTH_STEPS if step >= ems), WIDTH_STEPS[-1])


def image_source(figure: Figure, simulated: bool) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(image_bytes(figure, "svg", simulated)).decode()


def _inert(value: Any) -> Any:
    """Markup, a kind of string, is the templates' own and has been through here already."""
    return printable(value) if type(value) is str else value


def filled(template: str, **values: Any) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("adlcli.display"),
        autoescape=True,
        finalize=_inert,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.globals.update(width_step=width_step, width_steps=WIDTH_STEPS)
    return templates.get_template(template).render(**values)
