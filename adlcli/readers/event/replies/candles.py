"""candleSnapshot: one coin's bars."""

import msgspec
import polars as pl
from msgspec import Raw, Struct

from adlcli.readers.event.collection import Collection
from adlcli.readers.event.decoding import Name, Price, Time
from adlcli.readers.event.origin import Origin
from adlcli.readers.event.schema import SCHEMAS
from adlcli.tables.json_text import parse


class _Bar(Struct):
    last_ms: Time = msgspec.field(name="T")
    coin: Name = msgspec.field(name="s")
    interval: str = msgspec.field(name="i")
    close: Price = msgspec.field(name="c")


def fits(keys: set[str]) -> bool:
    return set("Tsic") <= keys <= set("tTsiohlcvn")


def read(origin: Origin, content: bytes | Raw, into: Collection) -> None:
    bars = parse(content, list[_Bar], origin.place)
    rows = [(bar.last_ms + 1, bar.coin, bar.close, f"hyperliquid-{bar.interval}") for bar in bars]
    into.add("candles", origin.place, pl.DataFrame(rows, schema=SCHEMAS["candles"], orient="row"))
