"""HyperReplay's snapshot of positions, which lists them market by market."""

from collections.abc import Mapping
from typing import Any

from msgspec import Raw, Struct

from adlcli.readers.event.origin import Origin
from adlcli.tables.json_text import parse


class _Market(Struct):
    market_name: str
    positions: list[dict[str, Any]]


def fits(first: Mapping[str, Raw]) -> bool:
    return "market_name" in first and "positions" in first


def records(origin: Origin, content: bytes | Raw) -> list[dict[str, Any]]:
    positions = []
    for market in parse(content, list[_Market], origin.place):
        for held in market.positions:
            held["coin"] = market.market_name  # Copying these instead would set the import's peak memory.
        positions += market.positions
    return positions
