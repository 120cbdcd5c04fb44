"""meta and metaAndAssetCtxs: each coin's lot size and margin tiers."""

from typing import Annotated

import polars as pl
from msgspec import Meta, Raw, Struct

from adlcli.readers.event.collection import Collection
from adlcli.readers.event.decoding import Count, Name, Price, Unsigned
from adlcli.readers.event.origin import Origin
from adlcli.readers.event.schema import SCHEMAS, is_main_perp
from adlcli.tables.json_text import parse

FIRST_TIERED_TABLE = 50  # a margin table with a lower id is one tier, whose maximum leverage is the id


class _Asset(Struct, rename="camel"):
    name: Name
    sz_decimals: Annotated[int, Meta(ge=0, le=12)]
    max_leverage: Price | None = None
    margin_table_id: Count | None = None


class _Tier(Struct, rename="camel"):
    lower_bound: Unsigned
    max_leverage: Price


class _MarginTable(Struct, rename="camel"):
    margin_tiers: list[_Tier]


class _Meta(Struct, rename="camel"):
    universe: list[_Asset]
    margin_tables: list[tuple[Count, _MarginTable]] | None = None


def _tiers_of(asset: _Asset, tables: dict[int, _MarginTable]) -> list[_Tier]:
    table_id = asset.margin_table_id or 0
    if table_id in tables:
        return tables[table_id].margin_tiers
    return [_Tier(lower_bound=0.0, max_leverage=float(table_id))] if 0 < table_id < FIRST_TIERED_TABLE else []


def read(origin: Origin, content: bytes | Raw, into: Collection) -> bool:
    meta = parse(content, _Meta, origin.place)
    assets, tables = [asset for asset in meta.universe if is_main_perp(asset.name)], dict(meta.margin_tables or [])
    into.count("lots", "Coins of other dexes left out of meta", len(meta.universe) - len(assets), is_routine=True)
    lots = [(asset.name, float(f"1e-{asset.sz_decimals}"), asset.max_leverage) for asset in assets]
    tiers = [(asset.name, tier.lower_bound, tier.max_leverage) for asset in assets for tier in _tiers_of(asset, tables)]
    for name, rows in (("lots", lots), ("margin_tiers", tiers)):
        if rows:
            into.add(name, origin.place, pl.DataFrame(rows, schema=SCHEMAS[name], orient="row"))
    unlisted = sum(bool(asset.margin_table_id) and not _tiers_of(asset, tables) for asset in assets)
    into.count("lots", "Coins whose margin table is missing from meta, taken to have one tier", unlisted)
    return True
