"""Tables about coins: marks, lot sizes and margin tiers."""

import polars as pl

from adlcli.readers.event.collection import Collection
from adlcli.readers.event.origin import Origin
from adlcli.readers.event.schema import conform
from adlcli.readers.event.tabular.kind import Kind, coins_of, has_header, positive_or_unknown, split_by_dex
from adlcli.tables.table import Table


def _read_marks(table: Table, origin: Origin, into: Collection) -> None:
    table, others = split_by_dex(table)
    into.count("marks", "Marks of other dexes left out", len(others), is_routine=True)
    if table.has("oracle_px"):  # asset_ctxs goes on listing a delisted coin
        priced = table.numbers("price", required=False) > 0
        into.count("marks", "asset_ctxs rows without a mark left out", int((~priced).sum()), is_routine=True)
        table = table.where(priced)
    coins, time, price = coins_of(table), table.times("time"), table.numbers("price", positive=True)
    first = table.require_agreement([coins, pl.Series(time)], "price", price)
    into.add("marks", table.name, conform("marks", {"time": time, "coin": coins, "price": price}).filter(first))


def _holds_marks(table: Table) -> bool:
    """A trade's price is no mark. Nor is a bar's, which is known only after the time that it opens."""
    if has_header(table, "open", "high", "low"):
        return False
    return not (table.has("size") or table.has("user") or table.has("side") or has_header(table, "dir", "fee", "tid"))


def _read_lots(table: Table, origin: Origin, into: Collection) -> None:
    table.require_unique([coins_of(table)], "coin")
    if table.has("lot_size"):
        lots = table.numbers("lot_size", required=False, positive=True).tolist()
    else:
        decimals = table.numbers("sz_decimals")
        table.refuse((decimals < 0) | (decimals > 12) | (decimals % 1 != 0), "sz_decimals", "must be from 0 to 12.")
        lots = [float(f"1e-{int(count)}") for count in decimals]
    columns = {"coin": coins_of(table), "lot_size": lots, "max_leverage": positive_or_unknown(table, "max_leverage")}
    into.add("lots", table.name, conform("lots", columns))


def _read_tiers(table: Table, origin: Origin, into: Collection) -> None:
    coins, bounds = coins_of(table), table.numbers("lower_bound")
    table.refuse(bounds < 0, "lower_bound", "is a notional, so it cannot be negative. Correct it.")
    table.require_unique([coins, pl.Series(bounds)], "tier")
    columns = {"coin": coins, "lower_bound": bounds, "max_leverage": table.numbers("max_leverage", positive=True)}
    into.add("margin_tiers", table.name, conform("margin_tiers", columns))


MARKS = Kind(
    title="marks",
    gives="marks",
    needs=("time", "coin", "price"),
    takes=("dex", "oracle_px"),
    read=_read_marks,
    accepts=_holds_marks,
)
LOTS = Kind(title="lot sizes", gives="lots", needs=("coin", "lot_size"), takes=("max_leverage",), read=_read_lots)
UNIVERSE = Kind(
    title="lot sizes",
    gives="lots",
    needs=("coin", "sz_decimals"),
    takes=("max_leverage",),
    read=_read_lots,
    spellings={"name": "coin"},
)
MARGIN_TIERS = Kind(
    title="margin tiers",
    gives="margin_tiers",
    needs=("coin", "lower_bound", "max_leverage"),
    takes=(),
    read=_read_tiers,
)
