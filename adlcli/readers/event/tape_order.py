"""One tape from many files: in the order served, without repeats, and with its position chain checked."""

from collections import defaultdict

import numpy as np
import polars as pl

from adlcli.readers.event.collection import Collection
from adlcli.readers.event.copies import with_copies_alike
from adlcli.readers.event.schema import DEX_OF_COIN, addresses, size_tolerance

# The hash and the order id identify no fill, since the partial fills of one order share them.
_IDENTITY = ["user", "time", "coin", "trade_id", "size", "start_position"]
_PAIR = [pl.col("user").to_physical(), pl.col("coin").to_physical()]


def _by_first_time(pieces: list[tuple[str, pl.DataFrame]]) -> tuple[list[str], list[pl.DataFrame]]:
    """Order the files by their first fill, so that a whole tape needs no sorting."""
    starts = [frame["time"].first() or 0 for _, frame in pieces]
    ordered = [pieces[index] for index in np.argsort(np.array(starts), kind="stable")]
    return [name for name, _ in ordered], [frame for _, frame in ordered]


def merge_fills(collection: Collection) -> pl.DataFrame:
    """Make one tape of the main dex's fills. Those of blocks are in order and unique already; loose ones are not."""
    fills, has_loose_fills = _in_time_order(collection.pieces.pop("fills"), collection)
    return _chained(fills, collection) if has_loose_fills else fills


def merge_other_fills(collection: Collection) -> pl.DataFrame:
    """Do the same for spot and the other dexes, whose repairs are not counted apart from the main tape's."""
    fills, has_loose_fills = _in_time_order(collection.pieces.pop("other_fills"), Collection())
    if not has_loose_fills:
        return fills
    spot, perps = fills.filter(DEX_OF_COIN.is_null()), fills.filter(DEX_OF_COIN.is_not_null())
    return pl.concat([spot, _chained(perps, Collection())]).sort("time", maintain_order=True)


def _in_time_order(files: list[tuple[str, pl.DataFrame]], collection: Collection) -> tuple[pl.DataFrame, bool]:
    """Join the files without repeats, and tell whether any fill came without a block."""
    names, pieces = _by_first_time(files)
    fills = _one_case(pl.concat(piece.with_columns(file=pl.lit(n, pl.UInt32)) for n, piece in enumerate(pieces)))
    loose = fills["block"].is_null()
    if loose.any() and len(names) > 1:
        fills = with_copies_alike(fills, names)
    if loose.any():
        fills = _without_repeats(fills, collection)
    if loose.any() and not loose.all():
        fills = fills.with_columns(pl.col("block").fill_null(pl.col("block").max().over("time")))
    if not (fills["time"].is_sorted() and fills["block"].drop_nulls().is_sorted()):
        fills = fills.sort("time", "block", maintain_order=True)
    return fills.drop("file"), loose.any()


def _one_case(fills: pl.DataFrame) -> pl.DataFrame:
    for column in ("user", "liquidated_user"):
        names = fills[column].unique().cast(pl.String)
        if not names.equals(addresses(names)):
            fills = fills.with_columns(addresses(fills[column].cast(pl.String)).cast(pl.Categorical).alias(column))
    return fills


def _without_repeats(fills: pl.DataFrame, collection: Collection) -> pl.DataFrame:
    """Blocks are unique already, and their copy wins. A fill without a trade id is a repeat only in another file."""
    nth = pl.when(pl.col("trade_id") == 0).then(pl.int_range(pl.len()).over("file", *_IDENTITY)).otherwise(0)
    ranked = fills.sort(pl.col("block").is_null(), maintain_order=True).with_columns(nth=nth)
    kept = ranked.filter(pl.col("block").is_not_null() | pl.struct("nth", *_IDENTITY).is_first_distinct())
    collection.count("fills", "Repeated fills left out", fills.height - kept.height, is_routine=True)
    return kept.drop("nth")


def _by_position(fills: pl.DataFrame) -> pl.DataFrame:
    """Group each position's fills, and flag those that do not start where the one before ended."""
    rows = fills.select(
        *_PAIR, "time", "start_position", end=pl.col("start_position") + pl.col("size")
    ).with_row_index()
    same = (pl.col("user") == pl.col("user").shift()) & (pl.col("coin") == pl.col("coin").shift())
    missed = (pl.col("start_position") - pl.col("end").shift()).abs() > size_tolerance(pl.col("start_position"))
    broken = (same & missed).fill_null(False)
    key = pl.col("user").cast(pl.UInt64) * 2**32 + pl.col("coin").cast(pl.UInt64)
    rows = rows.sort(key, maintain_order=True).with_columns(broken=broken)
    if not rows["broken"].any():
        return rows
    # Both legs of a trade with oneself start from the same size, and leave it as it was.
    size, trade = (pl.lit(fills[name].gather(rows["index"])) for name in ("size", "trade_id"))
    second_leg = same & (size == -size.shift())
    for column in (trade, pl.col("time"), pl.col("start_position")):
        second_leg &= column == column.shift()
    either_leg = (second_leg | second_leg.shift(-1)).fill_null(False)
    rows = rows.with_columns(end=pl.when(either_leg).then("start_position").otherwise("end"))
    return rows.with_columns(broken=broken)


def position_breaks(fills: pl.DataFrame) -> int:
    return int(_by_position(fills)["broken"].sum())


def _chained(fills: pl.DataFrame, collection: Collection) -> pl.DataFrame:
    """Replies come newest first or split by endpoint, which loses the order within a millisecond. Sizes restore it."""
    rows = _by_position(fills)
    may_be_shuffled = pl.col("broken").any() & (pl.col("time").n_unique() < pl.len())
    groups = rows.filter(may_be_shuffled.over("user", "coin")).group_by("user", "coin", "time", maintain_order=True)
    order, last, held = np.arange(fills.height), None, None
    for user, coin, _, index, start, end in groups.agg("index", "start_position", "end").iter_rows():
        chain = _chain(start, end, held if (user, coin) == last else None) if len(index) > 1 else [0]
        order[index] = [index[step] for step in chain]
        last, held = (user, coin), end[chain[-1]]
    moved = int((order != np.arange(fills.height)).sum())
    collection.count(
        "fills", "Fills put back in order within their millisecond, by startPosition", moved, is_routine=True
    )
    return fills[order] if moved else fills


def _chain(starts: list[float], ends: list[float], held: float | None) -> list[int]:
    """Find an order in which each fill starts where the last one ended, or the given order if none is found."""

    def rounded(size: float) -> float:
        return float(f"{round(size, 7):.13g}")

    moving = [(rounded(start), rounded(end)) for start, end in zip(starts, ends, strict=True) if start != end]
    firsts = [] if held is None else [held]
    firsts += {start for start, _ in moving} - {end for _, end in moving}
    for first in firsts[:2]:
        waiting = defaultdict(list)
        # Self-trades are taken first, as the size may never come back to theirs.
        for step in sorted(range(len(starts)), key=lambda step: (starts[step] == ends[step], -step)):
            waiting[rounded(starts[step])].append(step)
        chain, size = [], rounded(first)
        while waiting[size]:
            chain.append(waiting[size].pop())
            size = rounded(ends[chain[-1]])
        if len(chain) == len(starts):
            return chain
    return list(range(len(starts)))
