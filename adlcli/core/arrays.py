"""Array type names, and small helpers for rows grouped by an owner."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def sum_by(group: Ints, values: Floats, groups: int) -> Floats:
    return np.bincount(group, weights=values, minlength=groups).astype(np.float64, copy=False)


def offsets(counts: Ints) -> Ints:
    """Where each group starts in a flat array, followed by the total."""
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(counts, dtype=np.int64)])


def fill_in_order(room: Floats, amount: float) -> Floats:
    """Give `amount` to the entries first to last, each up to its room."""
    before = np.zeros(len(room))
    room[:-1].cumsum(out=before[1:])
    return np.minimum(np.maximum(amount - before, 0.0), room)


def is_whole(size: Any, lot_size: Any) -> Any:
    """Whether sizes are whole lots, but for what float arithmetic leaves. Takes numbers, arrays or expressions."""
    lots = size / lot_size
    return abs(lots - (lots + 0.5) // 1) <= 1e-6 + 1e-13 * abs(lots)
