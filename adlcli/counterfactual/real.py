"""The real history as a cascade reads it: the state at each wave, and the trades between waves.

A slot is one user's position in one coin. Only followed slots, those that some method has changed, are read.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints, sum_by
from adlcli.jit.kernels import exact_kernel
from adlcli.readers.event.schema import SIZE_NOISE, SIZE_NOISE_SHARE
from adlcli.reconstruction.exchange import Exchange
from adlcli.reconstruction.rolling import SELF_TRADE
from adlcli.reconstruction.wave_book import WaveBook

NOT_FOLLOWED = -1


@dataclass(frozen=True, eq=False)
class RealWave:
    """The real state just before a wave. It holds only until the walk goes on, as the exchange changes in place."""

    exchange: Exchange
    built: WaveBook

    @cached_property
    def coin_names(self) -> list[str]:
        return self.exchange.coin_names.to_list()

    @cached_property
    def book_coins(self) -> Ints:
        """The exchange's number of each coin of the real book."""
        return np.searchsorted(self.coin_names, self.built.book.coins)

    @cached_property
    def target(self) -> Floats:
        return sum_by(self.book_coins, self.built.book.target, len(self.coin_names))

    @cached_property
    def held(self) -> Ints:
        """The open slots that are known and priced."""
        slots = self.exchange.slots
        open_slots = np.flatnonzero(slots.size != 0)
        priced = np.isfinite(self.built.price[slots.coin[open_slots]])
        return open_slots[priced & self.exchange.has_baseline(open_slots)]

    @cached_property
    def cross_equity(self) -> Floats:
        """The equity of each user's cross account, whether or not it holds anything."""
        slots, users, held = self.exchange.slots, self.exchange.users, self.held
        user, coin = slots.user[held], slots.coin[held]
        counted = ~slots.isolated[held] & (self.built.coin_kept[coin] | ~users.by_margin[user])
        value = np.where(counted, slots.size[held] * self.built.price[coin], 0.0)
        return self.exchange.cross_cash(self.built.coin_kept) + sum_by(user, value, len(users.cash))

    @cached_property
    def cross_closed_out(self) -> Flags:
        """For each user, whether the wave closes out every cross position of theirs."""
        slots, leaving, users = self.exchange.slots, self.built.closed_out, len(self.cross_equity)
        some_leave = np.bincount(slots.user[leaving & ~slots.isolated], minlength=users) > 0
        some_stay = np.bincount(slots.user[~leaving & ~slots.isolated], minlength=users) > 0
        return some_leave & ~some_stay

    def isolated_equity(self, slot: Ints) -> Floats:
        slots = self.exchange.slots
        return slots.cash[slot] + slots.size[slot] * self.built.price[slots.coin[slot]]

    def frees_margin(self, slot: Ints) -> Flags:
        """Tell whether closing a share of the position moves that share of its equity to the user's cross account."""
        slots = self.exchange.slots
        return slots.isolated[slot] & ~self.exchange.users.by_margin[slots.user[slot]]


class Trades(NamedTuple):
    """Real changes of followed positions, in the tape's order."""

    place: Ints
    before: Floats
    after: Floats
    price: Floats


@exact_kernel
def _read_trades(fills: Trades, replaced: Flags, size: Floats, pending: Floats, trades: Trades) -> int:
    """A wave's closes are booked at its start, so sizes on the tape count less what is `pending` of them."""
    count = 0
    for n in range(len(fills.place)):
        place = fills.place[n]
        noise = SIZE_NOISE + SIZE_NOISE_SHARE * abs(fills.before[n])
        before = fills.before[n] - pending[place]
        if replaced[n]:
            closed = fills.before[n] - fills.after[n]
            if closed * pending[place] > 0:
                pending[place] -= closed if abs(closed) < abs(pending[place]) - noise else pending[place]
        # The first step is no step, unless fills are missing: those count as traded at this fill's price.
        for reached in (before, fills.after[n] - pending[place]):
            after = 0.0 if abs(reached) <= noise else reached
            if abs(after - size[place]) > noise:
                trades.place[count], trades.price[count] = place, fills.price[n]
                trades.before[count], trades.after[count] = size[place], after
                size[place] = after
                count += 1
    return count


class Followed:
    """The slots in which any method differs from the real history. Each has a place in the differences' arrays."""

    def __init__(self, exchange: Exchange) -> None:
        self.place_of = np.full(len(exchange.slots.size), NOT_FOLLOWED, dtype=np.int32)
        self.slot: Ints = np.zeros(0, dtype=np.int64)
        self._fills_read = exchange.fills_done
        self._size: Floats = np.zeros(0)
        self._pending: Floats = np.zeros(0)
        self._adl_rows: Ints = np.zeros(0, dtype=np.int64)

    def places(self, slot: Ints) -> Ints:
        """Return the places of these slots. Those not yet followed are followed from here on."""
        new = np.unique(slot[self.place_of[slot] == NOT_FOLLOWED])
        self.place_of[new] = len(self.slot) + np.arange(len(new))
        self.slot = np.concatenate([self.slot, new])
        return self.place_of[slot].astype(np.int64)

    def leave(self, real: RealWave) -> None:
        """Note where the wave's real closes leave the followed positions."""
        realized = real.built.book.realized
        assert realized is not None
        hit = np.flatnonzero(realized)
        place = self.places(real.built.slot[hit])
        self._pending = sum_by(place, realized[hit], len(self.slot))
        self._size = real.exchange.slots.size[self.slot] - self._pending
        self._adl_rows = real.built.adl_rows

    def trades_until(self, real: RealWave) -> Trades:
        """Return every real change since the last wave, but for the ADL closes that the methods replace."""
        exchange, tape = real.exchange, real.exchange.fills
        rows = self._fills_read + np.flatnonzero(self.place_of[tape.slot[self._fills_read : exchange.fills_done]] >= 0)
        rows = rows[tape.kind[rows] != SELF_TRADE]
        self._fills_read = exchange.fills_done
        # The state itself comes last, as a fill of no size: a later snapshot may show a change that no fill did.
        now = exchange.slots.size[self.slot]
        fills = Trades(
            place=np.concatenate([self.place_of[tape.slot[rows]], np.arange(len(now))]).astype(np.int64),
            before=np.concatenate([tape.start[rows], now]),
            after=np.concatenate([tape.start[rows] + tape.size[rows], now]),
            price=np.concatenate([tape.price[rows], real.built.price[exchange.slots.coin[self.slot]]]),
        )
        replaced = np.concatenate([np.isin(rows, self._adl_rows), np.zeros(len(now), dtype=bool)])
        room = Trades._make(np.empty(2 * len(column), dtype=column.dtype) for column in fills)
        count = _read_trades(fills, replaced, self._size, self._pending, room)
        return Trades._make(column[:count] for column in room)
