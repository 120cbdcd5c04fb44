"""Merging the pieces that were read into one checked table of each kind."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from adlcli.core.arrays import is_whole
from adlcli.core.errors import InputError
from adlcli.core.text import counted, iso_time, listed
from adlcli.readers.event.account_modes import with_modes_and_spot_balances
from adlcli.readers.event.binance import name_binance_bars
from adlcli.readers.event.coins import spelled_two_ways, under_held_names
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.replies.state import check_empty_states
from adlcli.readers.event.schema import COMPANIONS, IS_ADL, SIMULATED_PREFIX, Inputs, conform
from adlcli.readers.event.tabular.positions import VALUES_BESIDE_POSITIONS
from adlcli.readers.event.tape_order import merge_fills, merge_other_fills, position_breaks
from adlcli.tables.columns import lookalikes

# Per table: the columns that identify a row, and the one on which two files must then agree.
_KEYS = {
    "snapshot_accounts": (["user", "time"], "account_value"),
    "snapshot_positions": (["user", "time", "coin"], "size"),
    "marks": (["coin", "time"], "price"),
    "candles": (["coin", "source", "close_time"], "close"),
    "lots": (["coin"], "lot_size"),
    "margin_tiers": (["coin", "lower_bound"], "max_leverage"),
    "other_positions": (["user", "time", "coin"], "size"),
}
FINER_LOT_STEPS = 8  # The tape's lots are sought down to this many powers of ten below the given ones.


def _distinct_payments(rows: pl.DataFrame, file_count: int) -> pl.DataFrame:
    """Equal payments within one file are separate, while in two files they are one that was read twice."""
    may_overlap = file_count > 1 and rows.filter(pl.col("kind") != "withdraw")["block"].has_nulls()
    if not may_overlap:
        return rows
    second = pl.col("time") // 1000  # A copy saved as a table may have lost its milliseconds.
    identity = [second, *map(pl.col, ("user", "amount", "kind", "coin"))]
    nth = pl.int_range(pl.len()).over("file", *identity).alias("nth")
    return rows.filter(pl.struct(nth, *identity).is_first_distinct())


def _distinct_rows(name: str, rows: pl.DataFrame, files: list[str]) -> pl.DataFrame:
    """Drop repeated rows, and refuse two that have the same key but disagree."""
    keys, value = _KEYS[name]
    kept = rows.unique([*keys, value], keep="first", maintain_order=True)
    clashes = kept.filter(~pl.struct(keys).is_first_distinct())
    if clashes.height:
        clash = clashes.row(0, named=True)
        first = kept.filter(**{key: clash[key] for key in keys}).row(0, named=True)
        key = ", ".join(iso_time(clash[key]) if key.endswith("time") else str(clash[key]) for key in keys)
        raise InputError(
            f"{files[clash['file']]} gives {value} {clash[value]} for ({key}), but "
            f"{files[first['file']]} gives {first[value]}. Keep one."
        )
    return kept


def _merged(name: str, collection: Collection) -> pl.DataFrame:
    if name == "fills":
        return merge_fills(collection)
    if name == "other_fills":
        return merge_other_fills(collection)
    pieces = collection.pieces.pop(name)
    rows = pl.concat(frame.with_columns(file=pl.lit(number, pl.UInt32)) for number, (_, frame) in enumerate(pieces))
    if name in _KEYS:
        kept, order = _distinct_rows(name, rows, [file for file, _ in pieces]), _KEYS[name][0]
    else:
        kept, order = _distinct_payments(rows, len(pieces)), ["time"]
    what = f"Rows of {name} left out because another file has them too"
    collection.count(name, what, rows.height - kept.height, is_routine=True)
    return kept.drop("file").sort(order, maintain_order=True)


def _add_values_beside_positions(collection: Collection) -> None:
    """Use the values in a table of positions for the users of whom no table of account values came."""
    beside = collection.pieces.pop(VALUES_BESIDE_POSITIONS, [])
    given = [frame for _, frame in collection.pieces.get("snapshot_accounts", [])]
    for file, values in beside:
        if given:
            values = values.join(pl.concat(given), "user", how="anti").filter(pl.len().over("user", "time") == 1)
        if values.height:
            collection.add("snapshot_accounts", file, values)


def merge_tables(collection: Collection) -> dict[str, pl.DataFrame]:
    """Make a table of each kind that was read. The pieces are released, to keep the memory for the result."""
    check_empty_states(collection)
    _add_values_beside_positions(collection)
    tables = {name: _merged(name, collection) for name in list(collection.pieces)}
    if "snapshot_accounts" in tables:
        tables["snapshot_accounts"] = with_modes_and_spot_balances(tables["snapshot_accounts"], collection)
    elif collection.modes or collection.spot_balances:
        collection.note("", "Left out account modes and spot balances. Import them together with the account values.")
    unlisted = collection.on_other_dexes - set(tables.get("other_positions", conform("other_positions"))["user"])
    what = "Unified accounts with positions on other dexes that the snapshot does not list, followed only if they trade"
    collection.count("snapshot_accounts", what, len(unlisted))
    return tables


def cross_check(tables: dict[str, pl.DataFrame], stored: Inputs, collection: Collection) -> None:
    """Check the new `tables` against each other and the `stored` ones that stay, and mend names and lots in place."""
    every = {**stored, **tables}
    if "candles" in tables:
        tables["candles"] = name_binance_bars(tables["candles"], every, collection)
    for name in {"candles", "marks"} & tables.keys():
        every[name] = tables[name] = under_held_names(name, tables[name], every, collection)
    if "lots" in tables or ("fills" in tables and every["lots"].height):
        tables["lots"] = _lots_that_fit(every["lots"], every["fills"], collection)
    main = [table for name, table in every.items() if name not in COMPANIONS.values()]
    coins = [table["coin"].unique().cast(pl.String) for table in main if "coin" in table.columns]
    alike = [*lookalikes(pl.concat(coins).sort()), *spelled_two_ways(pl.concat(coins).drop_nulls())]
    if alike:
        groups = listed([" and ".join(group) for group in alike])
        collection.note("", f"These look alike, but are taken as separate coins: {groups}. Check their spelling.")
    _require_first_tiers(every["margin_tiers"])
    _require_values_at_the_positions_time(every["snapshot_accounts"], every["snapshot_positions"])


def _require_values_at_the_positions_time(values: pl.DataFrame, positions: pl.DataFrame) -> None:
    needing_a_value = positions.filter(pl.col("margin_used").is_null() & (pl.col("size") != 0))
    matched = needing_a_value.join(values, ["user", "time"])
    unmatched = needing_a_value.join(values, ["user", "time"], how="anti").join(values, "user", suffix="_valued")
    astray = unmatched.join(matched, "user", how="anti")
    if astray.height:
        row = astray.row(0, named=True)
        raise InputError(
            f"The snapshot has positions of {row['user']} at {iso_time(row['time'])}, but its account value at "
            f"{iso_time(row['time_valued'])}. Give both tables the same time for each user."
        )


def _require_first_tiers(tiers: pl.DataFrame) -> None:
    lacking = tiers.filter(pl.col("lower_bound").min().over("coin") > 0)["coin"].unique().sort()
    if len(lacking):
        raise InputError(f"The margin tiers of {listed(lacking.to_list())} do not start at 0. Add the first tier.")


def _lots_that_fit(lots: pl.DataFrame, fills: pl.DataFrame, collection: Collection) -> pl.DataFrame:
    """`meta` gives today's lots. Where the tape trades in finer ones, the tape is right."""
    sizes = fills.select("coin", pl.col("size").abs()).unique().with_columns(pl.col("coin").cast(pl.String))
    sizes, finer = sizes.join(lots, "coin").drop_nulls("lot_size"), dict[str, float | None]()
    for step in range(FINER_LOT_STEPS + 1):
        sizes = sizes.filter(~is_whole(pl.col("size"), pl.col("lot_size") / 10**step))
        for coin, lot in sizes.select("coin", "lot_size").unique().iter_rows():
            finer[coin] = float(f"{lot / 10 ** (step + 1):.12g}") if step < FINER_LOT_STEPS else None
    if not finer:
        return lots
    collection.note("lots", f"The tape trades {listed(sorted(finer))} in finer lots than given; the tape's are used.")
    fitted = [finer.get(coin, lot) for coin, lot in lots.select("coin", "lot_size").iter_rows()]
    return conform("lots", lots.with_columns(pl.Series("lot_size", fitted, dtype=pl.Float64)))


def looks_simulated(tables: Mapping[str, pl.DataFrame]) -> bool | None:
    """Tell by the addresses whether the tables are simulated. Return None if no table has users."""
    users = [table["user"].unique().cast(pl.String) for table in tables.values() if "user" in table.columns]
    simulated = pl.concat([pl.Series(dtype=pl.String), *users]).str.starts_with(SIMULATED_PREFIX)
    return bool(simulated.any()) if len(simulated) else None


def describe_tape(fills: pl.DataFrame, collection: Collection) -> dict[str, Any]:
    """Compute the figures by which a user can tell whether the tape is whole."""
    gaps = {}
    for table, what in (("fills", "fills"), ("cash", "funding and ledger")):
        numbers = np.sort(np.fromiter(collection.blocks[table], np.int64))
        gaps[table] = [[int(numbers[n]) + 1, int(numbers[n + 1]) - 1] for n in np.flatnonzero(np.diff(numbers) > 1)]
        if gaps[table]:
            missing = counted(sum(last - first + 1 for first, last in gaps[table]), "block")
            spans = listed([f"{first}-{last}" for first, last in gaps[table][:1000]], 4)
            collection.note(
                table, f"The tape of {what} lacks {missing}, in {counted(len(gaps[table]), 'gap')}: {spans}."
            )
    breaks = position_breaks(fills)
    collection.count("fills", "Position breaks, where a fill does not start at the size that the last one left", breaks)
    times = [*collection.block_times, *fills["time"].head(1), *fills["time"].tail(1)]
    return {
        "fills": fills.height,
        "notional": fills.select((pl.col("size").abs() * pl.col("price")).sum()).item(),
        "adl_fills": fills.select(IS_ADL.sum()).item(),
        "position_breaks": breaks,
        "blocks": len(collection.blocks["fills"]),
        "block_gaps": len(gaps["fills"]),
        "first_time": min(times, default=None),
        "last_time": max(times, default=None),
    }
