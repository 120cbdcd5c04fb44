"""The accounting: raw cash and sizes, rolled through fills, funding and the ledger in the order of the tape.

A slot is one user's position in one coin. Account value is raw cash plus size times mark, so profit is never added.
"""

from typing import NamedTuple

import numpy as np

from adlcli.arrays import Flags, Floats, Ints
from adlcli.kernels import exact_kernel
from adlcli.sources.schema import SIZE_NOISE, SIZE_NOISE_SHARE

NEVER = -1  # for a time, and for a block or a slot that is unknown
ORDINARY, BACKSTOP, CLOSE_OUT = 0, 1, 2  # a fill at the market, at a forced price, or the bankrupt leg of an ADL trade


class Users(NamedTuple):
    first_slot: Ints  # one more than there are users
    cash: Floats  # raw cash of the cross account
    since: Ints  # time of the snapshot
    since_block: Ints
    known: Flags
    began_empty: Flags  # absent from a snapshot of the whole exchange, so known from its first deposit on
    by_margin: Flags  # equity is margin used plus profit, kept per slot, without fees, funding or transfers
    removed: Floats  # cash taken away after close-outs


class Slots(NamedTuple):
    user: Ints
    coin: Ints
    size: Floats
    entry: Floats
    cash: Floats  # raw cash of an isolated position, or of any position of a `by_margin` user
    isolated: Flags
    leverage: Floats
    since: Ints
    known: Flags  # has a baseline of its own, though its user has none
    breaks: Ints


class Fills(NamedTuple):
    time: Ints
    block: Ints
    slot: Ints
    price: Floats
    size: Floats
    start: Floats
    fee: Floats
    mark: Floats
    kind: Ints


class Payments(NamedTuple):
    time: Ints
    block: Ints
    user: Ints
    slot: Ints
    amount: Floats
    is_funding: Flags


class Quotes(NamedTuple):
    """The newest price of each coin, from one kind of source."""

    time: Ints
    price: Floats


@exact_kernel
def _is_after(time: int, block: int, since: int, since_block: int) -> bool:
    return block > since_block if block != NEVER and since_block != NEVER else time > since


@exact_kernel
def _pay(users: Users, slots: Slots, payments: Payments, n: int) -> None:
    user, slot = payments.user[n], payments.slot[n]
    if not _is_after(payments.time[n], payments.block[n], users.since[user], users.since_block[user]):
        return
    if users.by_margin[user]:
        return
    if slot != NEVER and slots.isolated[slot] and slots.size[slot] != 0:
        slots.cash[slot] += payments.amount[n]
    else:
        users.cash[user] += payments.amount[n]
    if users.began_empty[user] and not payments.is_funding[n]:
        users.known[user] = True


@exact_kernel
def _trade(users: Users, slots: Slots, slot: int, after: float, price: float, closed_out: bool) -> None:
    """Move a slot to the size `after` at `price`."""
    user, before = slots.user[slot], slots.size[slot]
    kept = 0.0 if before * after <= 0 else before if abs(after) >= abs(before) else after
    added = after - kept
    if added != 0:
        slots.entry[slot] = price if kept == 0 else (kept * slots.entry[slot] + added * price) / after
    slots.size[slot] = after
    if users.by_margin[user]:
        slots.cash[slot] -= (after - before) * price
    elif not slots.isolated[slot]:
        users.cash[user] -= (after - before) * price
    else:
        # Closing a share of an isolated position frees that share of its equity; adding locks initial margin.
        share = 1 - kept / before if before != 0 else 1.0
        freed = share * slots.cash[slot] + (before - kept) * price
        locked = abs(added) * price / slots.leverage[slot]
        slots.cash[slot] = (1 - share) * slots.cash[slot] + locked - added * price
        users.cash[user] += (0.0 if closed_out else freed) - locked
        users.removed[user] += max(freed, 0.0) if closed_out else 0.0


@exact_kernel
def _remove_remainder(users: Users, slots: Slots, user: int) -> None:
    """The exchange takes what a bankrupt account has left after its close-out, and logs nothing. Debt stays."""
    for slot in range(users.first_slot[user], users.first_slot[user + 1]):
        if slots.size[slot] != 0 and not slots.isolated[slot]:
            return
    users.removed[user] += max(users.cash[user], 0.0)
    users.cash[user] = min(users.cash[user], 0.0)


@exact_kernel
def roll(
    users: Users,
    slots: Slots,
    fills: Fills,
    payments: Payments,
    marks: Quotes,
    trades: Quotes,
    fill_span: tuple[int, int],
    payment_span: tuple[int, int],
) -> None:
    payment, last_payment = payment_span
    for n in range(fill_span[0], fill_span[1] + 1):
        last = n == fill_span[1]
        while payment < last_payment and (last or payments.time[payment] < fills.time[n]):
            _pay(users, slots, payments, payment)
            payment += 1
        if last:
            break
        slot, time, price, start = fills.slot[n], fills.time[n], fills.price[n], fills.start[n]
        user, coin = slots.user[slot], slots.coin[slot]
        if fills.mark[n] > 0:
            marks.time[coin], marks.price[coin] = time, fills.mark[n]
        if fills.kind[n] == ORDINARY:
            trades.time[coin], trades.price[coin] = time, price
        if not _is_after(time, fills.block[n], slots.since[slot], users.since_block[user]):
            continue
        noise, held = SIZE_NOISE + SIZE_NOISE_SHARE * abs(start), slots.size[slot]
        if abs(start - held) > noise:
            # Fills are missing. Taking them as traded at this fill's price changes no one's equity here.
            slots.breaks[slot] += 1
            _trade(users, slots, slot, start, price, False)
            if start * held <= 0 or abs(start) > abs(held):
                slots.entry[slot] = np.nan
        after = start + fills.size[n]
        after = 0.0 if abs(after) <= noise else np.rint(after * 1e8) / 1e8 if abs(after) < 1e7 else after
        closed_out = fills.kind[n] == CLOSE_OUT
        _trade(users, slots, slot, after, price, closed_out)
        if not users.by_margin[user]:
            users.cash[user] -= fills.fee[n]
            if closed_out and after == 0 and not slots.isolated[slot]:
                _remove_remainder(users, slots, user)
