"""clearinghouseState: one user's account value and positions, on one dex."""

import re
from collections import defaultdict
from itertools import pairwise
from typing import Any, Literal

import polars as pl
from msgspec import Raw, Struct

from adlcli.core.config import TablesConfig
from adlcli.core.errors import InputError
from adlcli.core.text import routine
from adlcli.readers.event.collection import Collection, SeenState
from adlcli.readers.event.decoding import Amount, Name, Price, Time, Unsigned
from adlcli.readers.event.origin import Origin, stated_user, user_of
from adlcli.readers.event.schema import MINUTE_MS, SCHEMAS, is_main_perp
from adlcli.tables.json_text import parse
from adlcli.tables.reader import table_of


class _Leverage(Struct):
    type: Literal["cross", "isolated"]
    value: Price


class _Position(Struct, rename="camel"):
    coin: Name
    szi: Amount
    position_value: Unsigned
    margin_used: Amount
    leverage: _Leverage
    entry_px: Price | None = None
    liquidation_px: Amount | None = None
    max_leverage: Price | None = None


class _Held(Struct):
    position: _Position


class _Summary(Struct, rename="camel"):
    account_value: Amount


class _State(Struct, rename="camel"):
    margin_summary: _Summary
    asset_positions: list[_Held]
    time: Time | None = None


def _row_of(position: _Position) -> dict[str, Any]:
    return {
        "coin": position.coin,
        "size": position.szi,
        "entry_price": position.entry_px,
        "mark_price": position.position_value / abs(position.szi),
        "is_isolated": position.leverage.type == "isolated",
        "leverage": position.leverage.value,
        "max_leverage": position.max_leverage,
        "liquidation_price": position.liquidation_px,
        "margin_used": position.margin_used,
        "is_tombstone": False,
    }


class States:
    """The states in one file, which may be a whole exchange's."""

    def __init__(self, options: TablesConfig, into: Collection) -> None:
        self._options, self._into = options, into
        self._rows: dict[str, list[dict[str, Any]]] = {"snapshot_accounts": [], "snapshot_positions": []}
        self._unnamed: dict[str, int] = {}  # the last time of each user whom the file does not state

    def _time_saved(self, origin: Origin) -> int:
        if origin.time is None:
            raise InputError(f"{origin.place} is a state without a time. Add 'time' to it, or beside it.")
        return int(table_of({"time": [str(origin.time)]}, origin.place, self._options).times("time")[0])

    def _require_a_series(self, origin: Origin, user: str, time: int) -> None:
        """States that were saved together are several users', and the last must not replace the others."""
        if stated_user(origin, self._into):
            return
        if 0 < abs(time - self._unnamed.get(user, time)) < MINUTE_MS:
            raise InputError(
                f"{origin.file} holds several states and does not say whose each is. Give each its address as "
                "'user', or pass --user if they are one user's."
            )
        self._unnamed[user] = time

    def read(self, origin: Origin, content: bytes | Raw) -> None:
        state = parse(content, _State, origin.place)
        held = [entry.position for entry in state.asset_positions if entry.position.szi]
        if origin.is_other_dex or not all(is_main_perp(position.coin) for position in held):
            self._into.count("snapshot_accounts", "clearinghouseState replies of other dexes left out", is_routine=True)
            return
        if len({position.coin for position in held}) < len(held) or not all(each.position_value for each in held):
            raise InputError(f"{origin.place} repeats a coin, or has a position with no value. Save the reply again.")
        user, time = user_of(origin, "snapshot_accounts", self._into), state.time or self._time_saved(origin)
        self._require_a_series(origin, user, time)
        whose = {"time": time, "user": user}
        self._rows["snapshot_accounts"].append(whose | {"account_value": state.margin_summary.account_value})
        self._rows["snapshot_positions"] += [whose | _row_of(position) for position in held]
        self._into.states.append(
            SeenState(user=user, time=time, place=origin.place, is_empty=not held, is_main_dex=origin.dex is not None)
        )

    def add_to_collection(self, file: str) -> None:
        if self._rows["snapshot_accounts"]:
            for name, rows in self._rows.items():
                self._into.add(name, file, pl.DataFrame(rows, schema=SCHEMAS[name]))


def check_empty_states(collection: Collection) -> None:
    """Refuse an empty state that may be another dex's, since it would pass for a user who closed every position."""
    by_user = defaultdict(list)
    for state in sorted(collection.states, key=lambda state: (state.time, state.is_empty)):
        by_user[state.user].append(state)
    older = sum(len({state.time for state in states}) - 1 for states in by_user.values())
    if older:
        remark = f"The current book takes each user's newest state, and leaves out {older:,} older."
        collection.remarks.append(routine(remark))
    for states in by_user.values():
        for earlier, later in pairwise(states):
            if not later.is_empty or later.is_main_dex:
                continue
            named_alike = re.sub(r"\d+", "", earlier.place) == re.sub(r"\d+", "", later.place)
            if named_alike and (earlier.is_empty or later.time - earlier.time > MINUTE_MS):
                if not earlier.is_empty:
                    collection.count("snapshot_accounts", "Users whose later state is empty, taken to have closed all")
                continue
            raise InputError(
                f"{later.place} holds no position, so it may be another dex's state of {later.user}, and it would "
                f"replace {earlier.place}. If it is another dex's, remove it. If the user closed every position, "
                'add "dex": "" to it.'
            )
