"""What the JSON around a reply says of it: its request, its key, and the fields saved beside it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from msgspec import Raw

from adlcli.readers.event.origin import ADDRESS, NICKNAME_KEYS, OTHER_PARTY, TICKER, USER_KEYS, Origin, may_name_a_user
from adlcli.tables.columns import plain
from adlcli.tables.json_text import Json, opening, parse, unquoted

Fields = Mapping[str, Raw]
_REQUEST_KEYS = ("request", "req", "params", "payload", "body", "query", "subscription", "metadata", "meta")
_WITHIN_A_REQUEST = (*_REQUEST_KEYS, "json", "data")
_REQUEST_DEPTH = 3
_TIME_KEYS = ("time", "timestamp", "ts", "datetime", "fetchedat", "savedat", "snapshottime", "servertime")


def _scalars(fields: Fields, place: str, depth: int = 0) -> dict[str, Any]:
    """Collect an object's plain values, and those of the request in it, which win."""
    said: dict[str, Any] = {}
    asked: dict[str, Any] = {}
    for key, value in fields.items():
        is_request = depth < _REQUEST_DEPTH and plain(key) in (_WITHIN_A_REQUEST if depth else _REQUEST_KEYS)
        content: Json = unquoted(value, place) if is_request else value
        if opening(content) not in (b"{", b"["):
            said[plain(key)] = parse(content, Any, place)
        elif is_request and opening(content) == b"{":
            asked |= _scalars(parse(content, dict[str, Raw], place), place, depth + 1)
    return said | asked


def _first_text(said: Mapping[str, Any], keys: tuple[str, ...]) -> str | None:
    return next((said[key] for key in keys if isinstance(said.get(key), str) and said[key]), None)


def _with_user(said: Mapping[str, Any], origin: Origin) -> Origin:
    """An address wins over a nickname."""
    addresses = {key: value for key, value in said.items() if isinstance(value, str) and ADDRESS.fullmatch(value)}
    address = _first_text(addresses, USER_KEYS)
    if address:
        return replace(origin, user=address, doubt=None)
    around = {each.lower() for each in ADDRESS.findall(origin.user or origin.file)}
    unexplained = {value.lower(): key for key, value in addresses.items() if not OTHER_PARTY.search(key)}
    if len(unexplained) == 1 and not around:
        return replace(origin, user=next(iter(unexplained)))
    for address, key in unexplained.items():
        if address not in around:
            return replace(origin, doubt=key[:40])
    nickname = _first_text(said, USER_KEYS)
    if nickname and not around:
        return replace(origin, user=nickname)
    return replace(origin, label=nickname or _first_text(said, NICKNAME_KEYS) or origin.label)


def told_by(fields: Fields, origin: Origin) -> Origin:
    """Add to the origin what an object, or the request in it, says of the replies that it holds."""
    said = _scalars(fields, origin.place)
    times = [said[key] for key in _TIME_KEYS if said.get(key) is not None]
    dex = origin.dex
    if "dex" in said or said.get("type") == "clearinghouseState":
        dex = str(said.get("dex") or "")
    coin = _first_text(said, ("coin", "symbol")) or origin.coin
    return replace(_with_user(said, origin), dex=dex, time=times[0] if times else origin.time, coin=coin)


def under_key(key: str, origin: Origin, has_siblings: bool) -> Origin:
    """Make the origin of the value of `key`. It `has_siblings` if other keys of its object hold replies too."""
    inner = replace(origin, path=f"{origin.path}.{key[:60]}".lstrip("."))
    if len(ADDRESS.findall(key)) == 1:
        return replace(inner, user=ADDRESS.findall(key)[0], doubt=None)
    if TICKER.fullmatch(key):
        return replace(inner, coin=key)
    return replace(inner, label=key[:60]) if has_siblings and may_name_a_user(key) else inner


def paired_with(first: str, origin: Origin) -> Origin:
    """Make the origin of the reply in a pair: [user, reply], or [dex, state] where the user is known."""
    if ADDRESS.fullmatch(first) or (first and not origin.user and not ADDRESS.search(origin.file)):
        return replace(origin, user=first, doubt=None)
    return replace(origin, dex=first)
