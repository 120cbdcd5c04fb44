"""How a cascade and a trader's story read."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    pass


VIEWS: dict[str, object] = {}
