"""Tables made from the fields that a result marks with `shown`, so that a new field needs no change here."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from adlcli.core.results import Shown
from adlcli.display.text_table import TextTable

MISSING = "-"


class _Attributes:
    """Lets `str.format_map` read a record's attributes."""

    def __init__(self, record: object) -> None:
        self._record = record

    def __getitem__(self, name: str) -> object:
        return getattr(self._record, name)


def _cells(record: Any, group: str) -> list[tuple[str, str | None]]:
    """List the label and the text of each of the group's fields. A field that is None has no text."""
    marked: list[tuple[str, Shown]] = [
        (field.name, field.metadata["shown"]) for field in dataclasses.fields(record) if "shown" in field.metadata
    ]
    cells = []
    for name, shown in sorted(marked, key=lambda each: each[1].order):
        if shown.group == group:
            value = getattr(record, name)
            cells.append((shown.label.format_map(_Attributes(record)), None if value is None else shown.form(value)))
    return cells


def figures_table(title: str, record: Any, *, group: str = "") -> TextTable:
    """Show one record, with a row for each field that has a value."""
    rows = [[label, text] for label, text in _cells(record, group) if text is not None]
    return TextTable(title=title, headers=["Figure", "Value"], rows=rows)


def records_table(title: str, name_header: str, records: Mapping[str, Any], *, group: str = "") -> TextTable:
    """Show named records of one class, with a row for each record and a column for each field that any of them has."""
    headers, rows = [name_header], [[name] for name in records]
    for column in zip(*(_cells(record, group) for record in records.values()), strict=True):
        if all(text is None for _, text in column):
            continue
        headers.append(column[0][0])
        for row, (_, text) in zip(rows, column, strict=True):
            row.append(MISSING if text is None else text)
    return TextTable(title=title, headers=headers, rows=rows)
