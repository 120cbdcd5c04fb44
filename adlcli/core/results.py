"""The base of every result: its JSON form, and how a notebook shows it."""

import dataclasses
import math
from collections.abc import Mapping
from importlib import import_module
from pathlib import PurePath
from typing import Any

import numpy as np
import polars as pl

NOT_IN_JSON = {"json": False}  # field metadata, for what is too large or is stored as a table


def plain_data(value: Any) -> Any:
    """Dicts, lists and scalars. A frame becomes a list of rows, and NaN becomes null."""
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


class InNotebooks:
    def _repr_html_(self) -> str:
        """Jupyter calls this. The views sit above every result, so they are imported only when one is shown."""
        return str(import_module("adlcli.display.notebook").as_html(self))


class Result(InNotebooks):
    def to_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        return dict(plain_data(self))
