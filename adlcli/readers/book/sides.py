"""Which positions are short: by the size's sign, a side, or a flag."""

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.tables.table import Table
from adlcli.tables.words import BOOLEANS, LONGS, ONE_WAY, SHORTS, SIDES

_SIGNS = SIDES | dict.fromkeys([*LONGS, "1.0"], 1.0) | dict.fromkeys([*SHORTS, "-1.0"], -1.0)
_SIGNS |= dict.fromkeys(ONE_WAY, 0.0)


def side_column(table: Table) -> str | None:
    return next(filter(table.has, ("side", "is_long", "is_short")), None)


def stated_signs(table: Table, amount: Floats) -> Floats:
    """Return 1 for a long, -1 for a short, and 0 where the table leaves it to the size, as a side of BOTH does."""
    sign, column = np.zeros(len(table)), side_column(table)
    is_open = amount != 0
    if column == "side":
        sign[is_open] = table.where(is_open).choice(column, _SIGNS, "long, short or both")
    elif column:
        is_set = table.where(is_open).choice(column, BOOLEANS, "true or false") == 1
        sign[is_open] = np.where(is_set == (column == "is_long"), 1.0, -1.0)
    return sign
