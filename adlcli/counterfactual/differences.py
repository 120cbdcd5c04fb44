"""How one method's history differs from the real one: in size and cash, per followed position."""

from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints, sum_by
from adlcli.counterfactual.real import Followed, RealWave, Trades
from adlcli.jit.kernels import exact_kernel
from adlcli.readers.event.schema import SIZE_NOISE, SIZE_NOISE_SHARE, size_tolerance


class Columns(NamedTuple):
    """Each array holds the counterfactual less the real, for every followed position."""

    size: Floats
    cash: Floats  # the cash of the account that holds the position
    freed: Floats  # what an isolated position's margin has released to the user's cross account
    entry: Floats  # the counterfactual entry price itself, where `own_entry`
    own_entry: Flags


class Outside(NamedTuple):
    """The party that takes the other side of whatever nobody really traded. Each array has an entry per coin."""

    size: Floats
    cash: Floats


@exact_kernel
def _follow(trades: Trades, coin: Ints, frees_margin: Flags, columns: Columns, outside: Outside) -> None:
    """Apply real trades: a reduction shrinks the difference by the same share, and an addition leaves it as it is."""
    for n in range(len(trades.place)):
        place, before, after, price = trades.place[n], trades.before[n], trades.after[n], trades.price[n]
        kept = 0.0 if before * after <= 0 else before if abs(after) >= abs(before) else after
        if kept != before:
            share = 1 - kept / before
            unmatched = share * columns.size[place]
            columns.size[place] -= unmatched
            outside.size[coin[place]] += unmatched
            outside.cash[coin[place]] -= unmatched * price
            if frees_margin[place]:
                columns.freed[place] += share * columns.cash[place] + unmatched * price
                columns.cash[place] *= 1 - share
            else:
                columns.cash[place] += unmatched * price
        added, held = after - kept, kept + columns.size[place]
        if added != 0 and columns.own_entry[place]:
            if abs(held) <= SIZE_NOISE + SIZE_NOISE_SHARE * abs(kept) or held * (held + added) < 0:
                columns.entry[place] = price
            elif held * added > 0:
                columns.entry[place] = (held * columns.entry[place] + added * price) / (held + added)


class Differences:
    """How far one policy path has moved from the real history, and the outside party that balances it."""

    def __init__(self, followed: Followed, coins: int) -> None:
        self.followed = followed
        self.outside = Outside(size=np.zeros(coins), cash=np.zeros(coins))
        self._columns = Columns(
            size=np.zeros(0), cash=np.zeros(0), freed=np.zeros(0), entry=np.zeros(0), own_entry=np.zeros(0, dtype=bool)
        )

    @property
    def columns(self) -> Columns:
        missing = len(self.followed.slot) - len(self._columns.size)
        if missing:
            self._columns = Columns._make(np.pad(column, (0, missing)) for column in self._columns)
        return self._columns

    @property
    def exist(self) -> bool:
        return bool(self.columns.own_entry.any() or self.columns.cash.any())

    def follow(self, trades: Trades, real: RealWave) -> None:
        slot = self.followed.slot
        _follow(trades, real.exchange.slots.coin[slot], real.frees_margin(slot), self.columns, self.outside)

    def sizes(self, real: RealWave, place: Ints) -> Floats:
        """Return the counterfactual positions. What float arithmetic leaves of a closed one is nothing."""
        real_size, difference = real.exchange.slots.size[self.followed.slot[place]], self.columns.size[place]
        size = real_size + difference
        return np.where((difference != 0) & (np.abs(size) <= size_tolerance(difference)), 0.0, size)

    def close(self, real: RealWave, slot: Ints, closed: Floats) -> None:
        """Book these closes in place of the wave's real ones."""
        realized = real.built.book.realized
        assert realized is not None
        hit = np.flatnonzero(realized)
        chosen_at, really_at = self.followed.places(slot), self.followed.places(real.built.slot[hit])
        places = len(self.followed.slot)
        chosen, really = sum_by(chosen_at, closed, places), sum_by(really_at, realized[hit], places)
        place = np.flatnonzero((chosen != 0) | (really != 0))
        self._free_margin(real, place, chosen[place], really[place])
        self.trade(real, place, really[place] - chosen[place])

    def _free_margin(self, real: RealWave, place: Ints, chosen: Floats, really: Floats) -> None:
        """Each history frees the share that it closes of an isolated position's equity."""
        isolated = real.frees_margin(self.followed.slot[place])
        place, chosen, really = place[isolated], chosen[isolated], really[isolated]
        slots, slot, columns = real.exchange.slots, self.followed.slot[place], self.columns
        real_equity = real.isolated_equity(slot)
        equity = real_equity + columns.cash[place] + columns.size[place] * real.built.price[slots.coin[slot]]
        freed = _share(chosen, self.sizes(real, place)) * equity - _share(really, slots.size[slot]) * real_equity
        columns.cash[place] -= freed
        columns.freed[place] += freed

    def trade(self, real: RealWave, place: Ints, bought: Floats) -> None:
        """Trade this much more than really was, at the wave's prices. What does not cancel is the outside party's."""
        place, bought = place[bought != 0], bought[bought != 0]
        slots, slot, columns = real.exchange.slots, self.followed.slot[place], self.columns
        coin = slots.coin[slot]
        cost = bought * real.built.price[coin]
        columns.entry[place] = np.where(columns.own_entry[place], columns.entry[place], slots.entry[slot])
        columns.own_entry[place] = True
        columns.size[place] += bought
        columns.cash[place] -= cost
        self.outside.size[:] -= sum_by(coin, bought, len(self.outside.size))
        self.outside.cash[:] += sum_by(coin, cost, len(self.outside.size))

    def deposit(self, real: RealWave, place: Ints, amount: float) -> None:
        """Pay the amount from the outside party into the account of each of these positions."""
        self.columns.cash[place] += amount
        np.subtract.at(self.outside.cash, real.exchange.slots.coin[self.followed.slot[place]], amount)

    def size_imbalance(self, real: RealWave) -> float:
        coin = real.exchange.slots.coin[self.followed.slot]
        net = sum_by(coin, self.columns.size, len(self.outside.size)) + self.outside.size
        return float(np.nansum(np.abs(net) * real.built.price))

    def cash_imbalance(self) -> float:
        return abs(float(self.columns.cash.sum() + self.columns.freed.sum() + self.outside.cash.sum()))


def _share(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros(len(part)), where=part != 0)
