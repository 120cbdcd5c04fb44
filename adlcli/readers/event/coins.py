"""A coin under the names that other tools give it."""

import polars as pl

from adlcli.core.text import listed
from adlcli.readers.bars.symbols import without_quote
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.schema import Inputs


def _coins_in(*tables: pl.DataFrame) -> set[str]:
    return {coin for table in tables for coin in table["coin"].unique()}


def under_held_names(name: str, table: pl.DataFrame, every: Inputs, collection: Collection) -> pl.DataFrame:
    """Bars or marks of SOL-USD serve the positions in SOL, unless those have their own."""
    held, priced = _coins_in(every["fills"], every["snapshot_positions"]), _coins_in(table)
    unpriced = {coin.upper(): coin for coin in held - priced}
    renamed = {}
    for coin in sorted(priced - held):
        if without_quote(coin) in unpriced:
            renamed[coin] = unpriced.pop(without_quote(coin))
    if not renamed:
        return table
    pairs = listed([f"{given} as {coin}" for given, coin in renamed.items()])
    collection.note(name, f"Took the {name} of {pairs}.")
    return table.with_columns(pl.col("coin").replace(renamed))


def spelled_two_ways(coins: pl.Series) -> list[list[str]]:
    """Find the names, such as SOL and SOL-PERP, that look like one coin twice."""
    names = set(coins)
    bare = {name: without_quote(name) for name in sorted(names)}
    return [[short, name] for name, short in bare.items() if short in names and short != name.upper()]
