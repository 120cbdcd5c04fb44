"""The exchange's open positions at a wave's prices, grouped into the accounts that share margin."""

from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints, sum_by
from adlcli.reconstruction.exchange import Exchange
from adlcli.reconstruction.prices import SOURCES, Prices

EQUITY_DECIMALS = 8  # The exchange counts in millionths of a dollar, and anything less is the rounding of raw cash.


@dataclass(frozen=True, eq=False)
class PricedPositions:
    """The open positions that have a snapshot and a price, in the order of their slots."""

    slot: Ints
    user: Ints
    coin: Ints
    size: Floats
    value: Floats  # signed dollars
    unknown_slots: Ints  # open, but without a snapshot or a price
    coin_kept: Flags  # per coin of the exchange: large enough for the book, or deleveraged


def priced_positions(exchange: Exchange, prices: Prices, min_coin_gross_usd: float) -> PricedPositions:
    slots = exchange.slots
    open_slots = np.flatnonzero(slots.size != 0)
    priced = exchange.has_baseline(open_slots) & np.isfinite(prices.price[slots.coin[open_slots]])
    slot = open_slots[priced]
    coin, size = slots.coin[slot], slots.size[slot]
    value = size * prices.price[coin]
    gross = sum_by(coin, np.abs(value), len(exchange.coin_names))
    small = (gross > 0) & (gross <= min_coin_gross_usd) & (prices.source != SOURCES.index("adl"))
    return PricedPositions(
        slot=slot,
        user=slots.user[slot],
        coin=coin,
        size=size,
        value=value,
        unknown_slots=open_slots[~priced],
        coin_kept=~small,
    )


@dataclass(frozen=True, eq=False)
class MarginUnits:
    """The margin units that hold a position: cross accounts by user, then isolated positions."""

    # Per position, ordered by account
    slot: Ints
    holder: Ints
    # Per account
    user: Ints
    equity: Floats
    isolated: Flags

    def only(self, chosen: Flags) -> "MarginUnits":
        kept = chosen[self.holder]
        return MarginUnits(
            slot=self.slot[kept],
            holder=(np.cumsum(chosen) - 1)[self.holder[kept]],
            user=self.user[chosen],
            equity=self.equity[chosen],
            isolated=self.isolated[chosen],
        )


def open_accounts(exchange: Exchange, positions: PricedPositions, closed_out: Flags) -> MarginUnits:
    """Group the positions into every account but those being closed out, which `closed_out` flags per slot.

    A position that only its close-out shows to be isolated leaves its loss with the cross account, which put up
    its margin.
    """
    slots, users, user = exchange.slots, exchange.users, positions.user
    isolated, coin_kept = slots.isolated[positions.slot], positions.coin_kept[positions.coin]
    counted = ~isolated & (coin_kept | ~users.by_margin[user])
    cross_value = sum_by(user, np.where(counted, positions.value, 0.0), len(users.cash))
    cross_equity = exchange.cross_cash(positions.coin_kept) + cross_value

    kept = coin_kept & ~closed_out[positions.slot]
    cross, alone = np.flatnonzero(kept & ~isolated), np.flatnonzero(kept & isolated)
    starts_account = np.diff(user[cross], prepend=-1) != 0
    cross_users = user[cross][starts_account]
    equity = np.concatenate([cross_equity[cross_users], slots.cash[positions.slot[alone]] + positions.value[alone]])
    return MarginUnits(
        slot=positions.slot[np.concatenate([cross, alone])],
        holder=np.concatenate([np.cumsum(starts_account) - 1, len(cross_users) + np.arange(len(alone))]),
        user=np.concatenate([cross_users, user[alone]]),
        equity=np.round(equity, EQUITY_DECIMALS),
        isolated=np.arange(len(equity)) >= len(cross_users),
    )
