"""Every account's state, moved forward in one pass. Only what happened before the stopping point is ever read."""

from collections import Counter, deque

import numpy as np
import polars as pl

from adlcli.core.arrays import Flags, Floats, Ints, offsets, sum_by
from adlcli.core.config import ReconstructConfig
from adlcli.readers.event.schema import Inputs
from adlcli.reconstruction import rolling
from adlcli.reconstruction.baselines import is_whole_exchange, position_baselines, proven_equity
from adlcli.reconstruction.close_outs import named_without_legs
from adlcli.reconstruction.coded_tape import as_array, coded_fills, coded_payments
from adlcli.reconstruction.margins import max_leverages, with_account_values
from adlcli.reconstruction.prices import PriceBoard
from adlcli.reconstruction.rolling import NEVER, Slots, Users
from adlcli.reconstruction.unified import OtherDexes, other_markets


class Exchange:
    """Every user's cash and positions, at the point of the tape to which `advance` has moved them."""

    def __init__(
        self, inputs: Inputs, bankrupt_rows: pl.Series, config: ReconstructConfig, *, raise_equity: bool = True
    ) -> None:
        self._config, self._raises_equity = config, raise_equity
        self._lots, self._tiers = inputs["lots"], inputs["margin_tiers"]
        fills, cash, positions = inputs["fills"], inputs["cash"], inputs["snapshot_positions"]
        self.other_markets = other_markets(inputs)
        if self.other_markets:
            cash = pl.concat([cash, self.other_markets.payments]).sort("time", maintain_order=True)
        holders = [fills, positions]
        # Sorted, so that the order of a book does not depend on who appears later in the tape.
        self.user_names = (
            pl.concat(t["user"].unique() for t in [*holders, cash, inputs["snapshot_accounts"]]).unique().sort()
        )
        self.coin_names = pl.concat(table["coin"].unique() for table in holders).unique().sort()
        self._coin_type = pl.Enum(self.coin_names)
        # Built once, since each cast to an Enum reads all of its names.
        self._user_code = pl.col("user").cast(pl.Enum(self.user_names), strict=False).to_physical().cast(pl.Int64)

        fill_keys = self._keys(fills)
        self._slot_keys = pl.concat([fill_keys, self._keys(positions)]).unique().sort().rechunk()
        slot_user, slot_coin = np.divmod(self._slot_keys.to_numpy(), max(len(self.coin_names), 1))
        self.users, self.slots = _empty_users(slot_user, len(self.user_names)), _empty_slots(slot_user, slot_coin)
        self.fills = coded_fills(fills, self._slots_of(fill_keys), bankrupt_rows)
        payer = self._user_codes(cash)
        self._payments = coded_payments(cash, payer, self._slots_of(self._keys(cash, payer)))
        unseen = named_without_legs(fills).filter(pl.col("user").is_in(self.user_names.cast(pl.String).implode()))
        self._unseen_close_outs = deque(unseen.partition_by("time"))
        self._accounts, self._positions = inputs["snapshot_accounts"], positions
        self.prices = PriceBoard(inputs, self._coin_type, config)
        self.assumed: Counter[str] = Counter()
        self.is_whole = False
        # Per coin, the newest that the snapshots so far show, and NaN where they show none.
        self.max_leverage = np.full(len(self.coin_names), np.nan)
        # By user, the stated cross equity and the higher one that liquidation prices prove, at the newest snapshot.
        self.understated: dict[int, tuple[float, float]] = {}
        self._other_dexes, self._unbooked = None, np.zeros(0)
        if self.other_markets:
            self._other_dexes = OtherDexes(self.other_markets, self._user_codes(self.other_markets.holdings))
            self._unbooked = np.zeros(len(self.user_names))
        self._time, self.fills_done, self._payments_done = NEVER, 0, 0

    def _user_codes(self, table: pl.DataFrame) -> Ints:
        return as_array(table.select(self._user_code).to_series(), np.int64)

    def coin_codes(self, table: pl.DataFrame) -> Ints:
        return as_array(table["coin"].cast(self._coin_type).to_physical(), np.int64)

    def _keys(self, table: pl.DataFrame, user: Ints | None = None) -> pl.Series:
        """Number each row's position. Users' codes are slow to look up, so a caller that has them passes them."""
        user_code = self._user_code if user is None else pl.lit(pl.Series(user))
        coin = pl.col("coin").cast(self._coin_type, strict=False).to_physical()
        return table.select(user_code * len(self.coin_names) + coin).to_series()

    def _slots_of(self, keys: pl.Series) -> Ints:
        index = self._slot_keys.to_frame("key").with_row_index()
        found = keys.to_frame("key").join(index, "key", how="left", maintain_order="left")["index"]
        return as_array(found.cast(pl.Int64).fill_null(NEVER), np.int64)

    def slots_of(self, positions: pl.DataFrame) -> Ints:
        """Find the slots of a few rows with a user and a coin, or NEVER where no fill or snapshot has one."""
        user, coin = _places(self.user_names, positions["user"]), _places(self.coin_names, positions["coin"])
        keys = np.where((user == NEVER) | (coin == NEVER), NEVER, user * len(self.coin_names) + coin)
        every_key = self._slot_keys.to_numpy()
        nearest = np.minimum(np.searchsorted(every_key, keys), len(every_key) - 1)
        return np.where(every_key[nearest] == keys, nearest, NEVER)

    def slots_of_user(self, name: str) -> Ints:
        user = self.user_names.search_sorted(name)
        if user == len(self.user_names) or self.user_names[user] != name:
            return np.zeros(0, np.int64)
        return np.arange(self.users.first_slot[user], self.users.first_slot[user + 1])

    def advance(self, fills: int, time: int) -> None:
        """Move to the state after the tape's first `fills` fills, and the snapshots and payments before `time`."""
        while self._unseen_close_outs and self._unseen_close_outs[0]["row"][-1] < fills:
            adl = self._unseen_close_outs.popleft()
            self._roll(adl["row"][-1] + 1, adl["time"][0])
            self._close_out_without_legs(adl)
        self._roll(fills, time)

    def _roll(self, fills: int, time: int) -> None:
        if self._other_dexes:  # The payments to come will book it, or a new snapshot will hold it.
            self.users.cash[:] -= self._unbooked
        new = pl.col("time").is_between(self._time, time, closed="left")
        accounts, positions = self._accounts.filter(new), self._positions.filter(new)
        if accounts.height or positions.height:
            self._start_from(accounts, with_account_values(positions, accounts))
        payments = int(np.searchsorted(self._payments.time, time))
        rolling.roll(
            self.users,
            self.slots,
            self.fills,
            self._payments,
            marks=self.prices.liquidations,
            trades=self.prices.trades,
            fill_span=(self.fills_done, fills),
            payment_span=(self._payments_done, payments),
        )
        self.prices.advance(time)
        if self._other_dexes:
            self._unbooked = self._other_dexes.unbooked_profit(time, self.users.since) * ~self.users.by_margin
            self.users.cash[:] += self._unbooked
        self._time, self.fills_done, self._payments_done = time, fills, payments

    def _close_out_without_legs(self, adl: pl.DataFrame) -> None:
        """The tape names these victims but lacks their legs. A close-out takes the whole account, so empty it."""
        users, slots = self.users, self.slots
        price = self.prices.at(adl["time"][0], self.coin_codes(adl), adl["price"].to_numpy()).price
        named = self.slots_of(adl)
        is_isolated = (named != NEVER) & slots.isolated[named]
        for slot in np.unique(named[is_isolated]).tolist():
            users.removed[slots.user[slot]] += max(slots.cash[slot] + slots.size[slot] * price[slots.coin[slot]], 0.0)
            slots.size[slot], slots.cash[slot] = 0.0, 0.0
        for user in np.unique(_places(self.user_names, adl["user"])[~is_isolated]).tolist():
            own = np.arange(users.first_slot[user], users.first_slot[user + 1])
            cross = own[~slots.isolated[own]]
            left = users.cash[user] + slots.cash[cross].sum() + np.nansum(slots.size[cross] * price[slots.coin[cross]])
            users.removed[user] += max(left, 0.0)
            users.cash[user], slots.size[cross], slots.cash[cross] = min(left, 0.0), 0.0, 0.0

    def _start_from(self, accounts: pl.DataFrame, positions: pl.DataFrame) -> None:
        leverages = max_leverages(positions, self._lots, self._tiers)
        shown = leverages.drop_nulls("at_event")
        self.max_leverage[self.coin_codes(shown)] = shown["at_event"].to_numpy()
        positions = position_baselines(positions, leverages, self._tiers)
        accounts = accounts.sort("time", maintain_order=True).unique("user", keep="last", maintain_order=True)
        valued = positions.join(accounts, ["user", "time"], how="semi").filter(~pl.col("is_tombstone"))
        if is_whole_exchange(accounts, valued):
            self._start_absent_users_empty(accounts["time"][0], accounts["block"].fill_null(NEVER)[0])
        self._start_valued_accounts(accounts, valued)
        if valued.height < positions.height:
            self._start_lone_positions(positions.filter(~self.users.known[self._user_codes(positions)]))

    def _start_absent_users_empty(self, time: int, block: int) -> None:
        self.is_whole = True
        absent = np.flatnonzero(~self.users.known & ~self.users.by_margin)
        self._reset(absent, time, block)
        self.users.began_empty[absent] = True

    def _start_valued_accounts(self, accounts: pl.DataFrame, positions: pl.DataFrame) -> None:
        users, user = self.users, self._user_codes(accounts)
        self._reset(user, accounts["time"].to_numpy(), accounts["block"].fill_null(NEVER).to_numpy())
        users.known[user], users.cash[user] = True, accounts["account_value"].to_numpy()

        holder = self._user_codes(positions)
        if self._config.equity == "margin-used":
            users.by_margin[holder] = True
            users.by_margin[holder[positions["margin_used"].is_null().to_numpy()]] = False
        own_cash = positions["isolated_cash"].fill_null(0).to_numpy()
        np.subtract.at(users.cash, holder, positions["value"].to_numpy() + own_cash)
        by_margin = users.by_margin[holder]
        users.cash[holder[by_margin]] = 0
        self._open(positions, holder, np.where(by_margin, positions["margin_cash"].to_numpy(), own_cash))
        self.assumed.update(sorted(positions["assumption"].drop_nulls()))
        self._check_against_liquidation_prices(user, positions, holder)

    def _check_against_liquidation_prices(self, started: Ints, positions: pl.DataFrame, holder: Ints) -> None:
        """Find the accounts, among those just `started`, whose collateral is partly held elsewhere."""
        if self.understated:
            renewed = set(started.tolist())
            self.understated = {user: both for user, both in self.understated.items() if user not in renewed}
        is_cross = positions["isolated_cash"].is_null().to_numpy() & ~self.users.by_margin[holder]
        figures = positions.select("size", "mark_price", "liquidation_price", "value", "at_event", "today")
        cross = figures.filter(is_cross)
        users, holder = np.unique(holder[is_cross], return_inverse=True)
        stated = self.users.cash[users] + sum_by(holder, cross["value"].to_numpy(), len(users))
        proven = proven_equity(stated, cross, holder)
        for index in np.flatnonzero(proven > stated).tolist():
            self.understated[int(users[index])] = (stated[index], proven[index])
        if self._raises_equity:
            self.users.cash[users] += proven - stated

    def _start_lone_positions(self, positions: pl.DataFrame) -> None:
        """Without an account value, as in Allium's tables, each position is its own baseline."""
        users = self.users
        usable = pl.col("margin_used").is_not_null() | pl.col("is_tombstone")
        self.assumed["no value"] += positions.filter(~usable).height
        newest = positions.filter(usable).sort("time", "is_tombstone")
        newest = newest.unique(["user", "coin"], keep="last", maintain_order=True)
        holder = self._user_codes(newest)
        users.by_margin[holder], users.began_empty[holder], users.cash[holder] = True, False, 0
        users.since_block[holder] = NEVER
        slot = self._open(newest, holder, newest["margin_cash"].fill_null(0).to_numpy())
        self.slots.known[slot], self.slots.since[slot] = ~newest["is_tombstone"].to_numpy(), newest["time"].to_numpy()

    def _reset(self, user: Ints, time: Ints | int, block: Ints | int) -> None:
        users, slots = self.users, self.slots
        users.since[user], users.since_block[user], users.cash[user], users.by_margin[user] = time, block, 0, False
        chosen = np.zeros(len(users.cash), dtype=bool)
        chosen[user] = True
        slot = np.flatnonzero(chosen[slots.user])
        slots.since[slot] = users.since[slots.user[slot]]
        for values in (slots.size, slots.cash, slots.isolated, slots.known, slots.breaks, slots.split_off):
            values[slot] = 0

    def _open(self, positions: pl.DataFrame, holder: Ints, cash: Floats) -> Ints:
        slots, slot = self.slots, self._slots_of(self._keys(positions, holder))
        slots.size[slot], slots.entry[slot] = positions["size"].to_numpy(), positions["entry_price"].to_numpy()
        slots.isolated[slot] = positions["isolated_cash"].is_not_null().to_numpy()
        slots.cash[slot], slots.leverage[slot], slots.breaks[slot] = cash, positions["leverage"].to_numpy(), 0
        slots.split_off[slot] = False
        return slot

    def position_breaks(self) -> int:
        broken = np.flatnonzero(self.slots.breaks != 0)
        return int(self.slots.breaks[broken[self.has_baseline(broken)]].sum())

    def has_baseline(self, slot: Ints) -> Flags:
        return self.users.known[self.slots.user[slot]] | self.slots.known[slot]

    def cross_cash(self, coin_kept: Flags) -> Floats:
        """Return each user's cross cash. Where equity is margin used, a coin left out takes its margin with it."""
        if not self.users.by_margin.any():
            return self.users.cash
        slots = self.slots
        slot = np.flatnonzero(self.users.by_margin[slots.user] & ~slots.isolated & coin_kept[slots.coin])
        slot = slot[self.has_baseline(slot)]
        return self.users.cash + sum_by(slots.user[slot], slots.cash[slot], len(self.users.cash))


def _places(names: pl.Series, wanted: pl.Series) -> Ints:
    """Find a few names in the sorted `names`, or give NEVER. A cast to the Enum would cost as much as all users."""
    wanted = wanted.cast(pl.String)
    nearest = names.search_sorted(wanted).clip(upper_bound=len(names) - 1)
    found = (names.gather(nearest) == wanted).fill_null(False)
    return np.where(found.to_numpy(), as_array(nearest, np.int64), NEVER)


def _empty_users(slot_user: Ints, count: int) -> Users:
    return Users(
        first_slot=offsets(np.bincount(slot_user, minlength=count)),
        cash=np.zeros(count),
        since=np.full(count, NEVER),
        since_block=np.full(count, NEVER),
        known=np.zeros(count, dtype=bool),
        began_empty=np.zeros(count, dtype=bool),
        by_margin=np.zeros(count, dtype=bool),
        removed=np.zeros(count),
        failed=np.zeros(count, dtype=bool),
    )


def _empty_slots(user: Ints, coin: Ints) -> Slots:
    count = len(user)
    return Slots(
        user=user,
        coin=coin,
        size=np.zeros(count),
        entry=np.full(count, np.nan),
        cash=np.zeros(count),
        isolated=np.zeros(count, dtype=bool),
        leverage=np.ones(count),
        since=np.full(count, NEVER),
        known=np.zeros(count, dtype=bool),
        breaks=np.zeros(count, dtype=np.int64),
        split_off=np.zeros(count, dtype=bool),
    )
