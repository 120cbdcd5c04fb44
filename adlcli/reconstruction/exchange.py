"""Every account's state, moved forward in one pass. Only what happened before the stopping point is ever read."""

from collections import Counter

import numpy as np
import polars as pl

from adlcli.arrays import Flags, Floats, Ints, offsets, sum_by
from adlcli.config import ReconstructConfig
from adlcli.reconstruction import rolling
from adlcli.reconstruction.baselines import is_whole_exchange, position_baselines
from adlcli.reconstruction.prices import PriceBoard
from adlcli.reconstruction.rolling import NEVER, Fills, Payments, Slots, Users
from adlcli.sources.schema import FUNDING, IS_ADL, Inputs


def _array(column: pl.Series, kind: type) -> np.ndarray:
    return np.require(column.to_numpy(), kind, ["C", "W"])


class Exchange:
    def __init__(self, inputs: Inputs, bankrupt_rows: pl.Series, config: ReconstructConfig) -> None:
        self._config, self._lots = config, inputs["lots"]
        fills, cash, positions = inputs["fills"], inputs["cash"], inputs["snapshot_positions"]
        holders = [fills, positions]
        # Sorted, so that the order of a book does not depend on who appears later in the tape.
        self.user_names = (
            pl.concat(t["user"].unique() for t in [*holders, cash, inputs["snapshot_accounts"]]).unique().sort()
        )
        self.coin_names = pl.concat(table["coin"].unique() for table in holders).unique().sort()
        self._user_type, self._coin_type = pl.Enum(self.user_names), pl.Enum(self.coin_names)

        fill_keys = self._keys(fills)
        self._slot_keys = pl.concat([fill_keys, self._keys(positions)]).unique().sort()
        slot_user, slot_coin = np.divmod(self._slot_keys.to_numpy(), max(len(self.coin_names), 1))
        self.users, self.slots = _empty_state(slot_user, slot_coin, len(self.user_names))
        forced = fills.select(IS_ADL | (pl.col("liquidation_method") == "backstop").fill_null(False)).to_series()
        kind = _array(forced, np.int8) * np.int8(rolling.BACKSTOP)
        kind[bankrupt_rows.to_numpy()] = rolling.CLOSE_OUT
        self._fills = Fills(
            _array(fills["time"], np.int64),
            _array(fills["block"].fill_null(NEVER), np.int64),
            self._slots_of(fill_keys),
            _array(fills["price"], np.float64),
            _array(fills["size"], np.float64),
            _array(fills["start_position"], np.float64),
            _array(fills["fee"], np.float64),
            _array(fills["liquidation_mark_px"], np.float64),
            kind,
        )
        self._payments = Payments(
            _array(cash["time"], np.int64),
            _array(cash["block"].fill_null(NEVER), np.int64),
            self._user_codes(cash),
            self._slots_of(self._keys(cash)),
            _array(cash["amount"], np.float64),
            _array(cash["kind"] == FUNDING, np.bool_),
        )
        self._accounts, self._positions = inputs["snapshot_accounts"], positions
        self.prices = PriceBoard(inputs, self._coin_type, config)
        self.assumed: Counter[str] = Counter()
        self.is_whole = False
        self._time, self._fills_done, self._payments_done = NEVER, 0, 0

    def _user_codes(self, table: pl.DataFrame) -> Ints:
        return _array(table["user"].cast(self._user_type).to_physical(), np.int64)

    def _keys(self, table: pl.DataFrame) -> pl.Series:
        user = pl.col("user").cast(self._user_type).to_physical().cast(pl.Int64)
        coin = pl.col("coin").cast(self._coin_type, strict=False).to_physical()
        return table.select(user * len(self.coin_names) + coin).to_series()

    def _slots_of(self, keys: pl.Series) -> Ints:
        index = self._slot_keys.to_frame("key").with_row_index()
        found = keys.to_frame("key").join(index, "key", how="left", maintain_order="left")["index"]
        return _array(found.cast(pl.Int64).fill_null(NEVER), np.int64)

    def slots_of_fills(self, rows: Ints) -> Ints:
        return self._fills.slot[rows]

    def advance(self, fills: int, time: int) -> None:
        """To the state after the tape's first `fills` fills, and the snapshots and payments before `time`."""
        new = pl.col("time").is_between(self._time, time, closed="left")
        accounts, positions = self._accounts.filter(new), self._positions.filter(new)
        if accounts.height or positions.height:
            self._start_from(accounts, position_baselines(positions, accounts, self._lots))
        payments = int(np.searchsorted(self._payments.time, time))
        spans = (self._fills_done, fills), (self._payments_done, payments)
        rolling.roll(
            self.users, self.slots, self._fills, self._payments, self.prices.liquidations, self.prices.trades, *spans
        )
        self.prices.advance(time)
        self._time, self._fills_done, self._payments_done = time, fills, payments

    def _start_from(self, accounts: pl.DataFrame, positions: pl.DataFrame) -> None:
        users = self.users
        accounts = accounts.sort("time", maintain_order=True).unique("user", keep="last", maintain_order=True)
        valued = positions.join(accounts, ["user", "time"], how="semi").filter(~pl.col("is_tombstone"))
        if is_whole_exchange(accounts, valued):
            self.is_whole = True
            absent = np.flatnonzero(~users.known & ~users.by_margin)
            self._reset(absent, accounts["time"][0], accounts["block"].fill_null(NEVER)[0])
            users.began_empty[absent] = True
        user = self._user_codes(accounts)
        self._reset(user, accounts["time"].to_numpy(), accounts["block"].fill_null(NEVER).to_numpy())
        users.known[user], users.cash[user] = True, accounts["account_value"].to_numpy()

        holder = self._user_codes(valued)
        if self._config.equity == "margin-used":
            users.by_margin[holder] = True
            users.by_margin[holder[valued["margin_used"].is_null().to_numpy()]] = False
        own_cash = valued["isolated_cash"].fill_null(0).to_numpy()
        np.subtract.at(users.cash, holder, valued["value"].to_numpy() + own_cash)
        by_margin = users.by_margin[holder]
        users.cash[holder[by_margin]] = 0
        self._open(valued, np.where(by_margin, valued["margin_cash"].to_numpy(), own_cash))
        self.assumed["initial margin"] += int((valued["margin_assumed"] & valued["isolated_cash"].is_not_null()).sum())
        self.assumed["cross"] += int((valued["margin_assumed"] & valued["isolated_cash"].is_null()).sum())

        # Without an account value, as in Allium's tables, each position is its own baseline.
        pairs = positions.filter(~users.known[self._user_codes(positions)])
        self.assumed["no value"] += pairs.filter(pl.col("margin_used").is_null() & ~pl.col("is_tombstone")).height
        pairs = pairs.filter(pl.col("margin_used").is_not_null() | pl.col("is_tombstone"))
        pairs = pairs.sort("time", "is_tombstone").unique(["user", "coin"], keep="last", maintain_order=True)
        holder = self._user_codes(pairs)
        users.by_margin[holder], users.began_empty[holder], users.cash[holder] = True, False, 0
        users.since_block[holder] = NEVER
        slot = self._open(pairs, pairs["margin_cash"].fill_null(0).to_numpy())
        self.slots.known[slot], self.slots.since[slot] = ~pairs["is_tombstone"].to_numpy(), pairs["time"].to_numpy()

    def _reset(self, user: Ints, time: Ints | int, block: Ints | int) -> None:
        users, slots = self.users, self.slots
        users.since[user], users.since_block[user], users.cash[user], users.by_margin[user] = time, block, 0, False
        chosen = np.zeros(len(users.cash), dtype=bool)
        chosen[user] = True
        slot = np.flatnonzero(chosen[slots.user])
        slots.since[slot] = users.since[slots.user[slot]]
        for values in (slots.size, slots.cash, slots.isolated, slots.known, slots.breaks):
            values[slot] = 0

    def _open(self, positions: pl.DataFrame, cash: Floats) -> Ints:
        slots, slot = self.slots, self._slots_of(self._keys(positions))
        slots.size[slot], slots.entry[slot] = positions["size"].to_numpy(), positions["entry_price"].to_numpy()
        slots.isolated[slot] = positions["isolated_cash"].is_not_null().to_numpy()
        slots.cash[slot], slots.leverage[slot], slots.breaks[slot] = cash, positions["leverage"].to_numpy(), 0
        return slot

    def has_baseline(self, slot: Ints) -> Flags:
        return self.users.known[self.slots.user[slot]] | self.slots.known[slot]

    def cross_cash(self, coin_kept: Flags) -> Floats:
        """Per user. Where equity is margin used, a coin that is left out takes its margin with it."""
        if not self.users.by_margin.any():
            return self.users.cash
        slots = self.slots
        slot = np.flatnonzero(self.users.by_margin[slots.user] & ~slots.isolated & coin_kept[slots.coin])
        slot = slot[self.has_baseline(slot)]
        return self.users.cash + sum_by(slots.user[slot], slots.cash[slot], len(self.users.cash))


def _empty_state(slot_user: Ints, slot_coin: Ints, user_count: int) -> tuple[Users, Slots]:
    def filled(count: int, *values: float) -> list[np.ndarray]:
        return [np.full(count, value) for value in values]

    first_slot = offsets(np.bincount(slot_user, minlength=user_count))
    users = Users(first_slot, *filled(user_count, 0.0, NEVER, NEVER, False, False, False, 0.0))
    return users, Slots(slot_user, slot_coin, *filled(len(slot_user), 0.0, np.nan, 0.0, False, 1.0, NEVER, False, 0))
