"""spotClearinghouseState and userAbstraction: one user's spot balances, and whether its perps draw on them."""

from collections.abc import Mapping
from typing import Any

from msgspec import Raw, Struct

from adlcli.core.errors import InputError
from adlcli.readers.event.account_modes import mode_named
from adlcli.readers.event.collection import Collection
from adlcli.readers.event.decoding import Amount
from adlcli.readers.event.origin import Origin, user_of
from adlcli.readers.event.schema import USDC
from adlcli.tables.json_text import Json, opening, parse


class _Balance(Struct):
    coin: str
    total: Amount


def fits(fields: Mapping[str, Raw], origin: Origin) -> bool:
    if "balances" not in fields or opening(fields["balances"]) != b"[":
        return False
    entries = parse(fields["balances"], list[Any], origin.place)
    return all(isinstance(entry, dict) and {"coin", "total"} <= entry.keys() for entry in entries)


def read_balances(origin: Origin, fields: Mapping[str, Raw], into: Collection) -> None:
    balances = parse(fields["balances"], list[_Balance], origin.place)
    dollars = sum(balance.total for balance in balances if balance.coin == USDC)
    into.spot_balances[user_of(origin, "snapshot_accounts", into)].append(float(dollars))


def read_mode(origin: Origin, content: Json, into: Collection) -> bool:
    """Read the reply to userAbstraction, which is a bare string. Return whether the content is one."""
    mode = mode_named(parse(content, str, origin.place)) if opening(content) == b'"' else None
    if mode is None:
        return False
    user = user_of(origin, "snapshot_accounts", into)
    if into.modes.setdefault(user, mode) != mode:
        raise InputError(f"{origin.place} gives {user} the mode {mode}, but it was {into.modes[user]}. Keep one.")
    return True
