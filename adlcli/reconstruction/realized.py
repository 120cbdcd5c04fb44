"""What a wave's ADL fills closed in the accounts of its book, and why the rest is left out."""

from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints, sum_by
from adlcli.readers.event.schema import size_tolerance
from adlcli.reconstruction.exchange import Exchange
from adlcli.reconstruction.margin_units import MarginUnits


@dataclass(frozen=True)
class Dropped:
    """ADL fills that are not in the book, or not in full."""

    positions: int
    fills: int
    notional: float


@dataclass(frozen=True, eq=False)
class Realized:
    closed: Floats  # per position of the book
    retained_fills: int
    retained_users: int
    no_snapshot: Dropped
    closed_out: Dropped
    no_equity: Dropped
    beyond_position: Dropped
    lesser_side: Dropped


def realized_allocation(
    exchange: Exchange, accounts: MarginUnits, closed_out: Flags, *, fill_slot: Ints, fill_size: Floats, price: Floats
) -> Realized:
    """Match the wave's ADL fills to the book's positions. `closed_out` flags the slots of the wave's victims."""
    slots = exchange.slots
    slot, of_fill, fills = np.unique(fill_slot, return_inverse=True, return_counts=True)
    raw, coin, held = sum_by(of_fill, -fill_size, len(slot)), slots.coin[slot], slots.size[slot]
    position_of = np.full(len(slots.size), -1, np.int32)
    position_of[accounts.slot] = np.arange(len(accounts.slot))
    in_book = position_of[slot] >= 0

    no_snapshot = ~exchange.has_baseline(slot)
    bankrupt = ~no_snapshot & closed_out[slot]
    no_equity = ~no_snapshot & ~bankrupt & ~in_book & (held != 0)
    within = np.where(in_book & (raw * held > 0), np.sign(raw) * np.minimum(np.abs(raw), np.abs(held)), 0.0)
    beyond = ~(no_snapshot | bankrupt | no_equity) & (np.abs(raw - within) > size_tolerance(raw))
    # A target has one sign per coin.
    side = np.where(sum_by(coin, within, len(price)) > 0, 1.0, -1.0)
    lesser_side = within * side[coin] < 0
    retained = (within != 0) & ~lesser_side

    def dropped(which: Flags, size: Floats) -> Dropped:
        notional = float(np.abs(size * price[coin])[which].sum())
        return Dropped(positions=int(which.sum()), fills=int(fills[which].sum()), notional=notional)

    closed = np.zeros(len(accounts.slot))
    closed[position_of[slot[retained]]] = within[retained]
    return Realized(
        closed=closed,
        retained_fills=int(fills[retained].sum()),
        retained_users=len(np.unique(slots.user[slot[retained]])),
        no_snapshot=dropped(no_snapshot, raw),
        closed_out=dropped(bankrupt, raw),
        no_equity=dropped(no_equity, raw),
        beyond_position=dropped(beyond, raw - within),
        lesser_side=dropped(lesser_side, within),
    )
