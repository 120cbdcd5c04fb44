"""The base of every result: its JSON form, and how its fields show themselves."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import polars as pl

from adlcli.core.notebook import InNotebooks

NOT_IN_JSON = {"json": False}  # field metadata, for what is too large or is stored as a table


@dataclasses.dataclass(frozen=True)
class Shown:
    """How one field appears in a table."""

    label: str
    form: Callable[[Any], str]
    group: str
    order: float


def shown(label: str, form: Callable[[Any], str] = str, *, group: str = "", order: float = 0) -> dict[str, Shown]:
    """Make the metadata that puts a dataclass's field in the tables of `display.field_tables`.

    Args:
        label: The heading. It may name the record's attributes in braces, as in "{measure}, nothing closed".
        form: Turns the value into text, as `core.text.dollars` does. It is never given None.
        group: The table that the field belongs to, where a record has several.
        order: Lower comes first. Equals keep the order of the fields.
    """
    return {"shown": Shown(label=label, form=form, group=group, order=order)}


def plain_data(value: Any) -> Any:
    """Convert a value to dicts, lists and scalars. A frame becomes a list of rows, and NaN becomes null."""
    if dataclasses.is_dataclass(value):
        shown = [field.name for field in dataclasses.fields(value) if field.metadata.get("json", True)]
        return {name: plain_data(getattr(value, name)) for name in shown}
    if isinstance(value, Mapping):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, pl.DataFrame):
        return plain_data(value.to_dicts())
    if isinstance(value, np.ndarray | np.generic):
        return plain_data(value.tolist())
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value


class Result(InNotebooks):
    """The base of what the public functions return."""

    def to_json(self) -> dict[str, Any]:
        """Return the object that `--json` prints, as dicts, lists and scalars."""
        return dict(plain_data(self))
