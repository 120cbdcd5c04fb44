"""The accounting: raw cash and sizes, rolled through fills, funding and the ledger in the order of the tape.

A slot is one user's position in one coin. Account value is raw cash plus size times mark, so profit is never added.
"""

from typing import NamedTuple

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints
from adlcli.jit.kernels import exact_kernel
from adlcli.readers.event.schema import SIZE_NOISE, SIZE_NOISE_SHARE

NEVER = -1  # for a time, and for a block or a slot that is unknown
# Kinds of fill: at the market; at a forced price; the bankrupt leg of an ADL trade, and its user's last such leg in
# the block; a leg of a trade with oneself.
ORDINARY, BACKSTOP, CLOSE_OUT, LAST_CLOSE_OUT, SELF_TRADE = 0, 1, 2, 3, 4
UNSTATED, CROSS, ISOLATED = 0, 1, 2  # the margin mode that a victim's leg states


class Users(NamedTuple):
    first_slot: Ints  # one more than there are users
    cash: Floats  # raw cash of the cross account
    since: Ints  # time of the snapshot
    since_block: Ints
    known: Flags
    began_empty: Flags  # absent from a snapshot of the whole exchange, so known from its first deposit on
    by_margin: Flags  # equity is margin used plus profit, kept per slot, without fees, funding or transfers
    removed: Floats  # cash taken away after close-outs
    failed: Flags  # the cross account is being closed out in this block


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
    split_off: Flags  # isolated by its victim's leg alone, so only until it is flat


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
    mode: Ints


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
    if before * after <= 0:
        kept = 0.0
    elif abs(after) >= abs(before):
        kept = before
    else:
        kept = after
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
        users.cash[user] -= locked
        if closed_out:
            users.removed[user] += max(freed, 0.0)
        else:
            users.cash[user] += freed


@exact_kernel
def _learn_mode(users: Users, slots: Slots, slot: int, mode: int, price: float) -> None:
    """Follow the mode that a victim's leg states. No record gives the margin of a position opened after the
    snapshot, so it is taken as what the position has lost at `price`: the cross account pays that and no more."""
    user, isolated = slots.user[slot], mode == ISOLATED
    if slots.isolated[slot] == isolated:
        return
    slots.isolated[slot], slots.split_off[slot] = isolated, isolated
    if users.by_margin[user]:
        return
    own_cash = -slots.size[slot] * price if isolated else 0.0
    users.cash[user] += slots.cash[slot] - own_cash
    slots.cash[slot] = own_cash


@exact_kernel
def _mend_break(users: Users, slots: Slots, slot: int, start: float, price: float) -> None:
    """Fills are missing. Taking them as traded at this fill's price changes no one's equity here."""
    held = slots.size[slot]
    slots.breaks[slot] += 1
    _trade(users, slots, slot, start, price, False)
    if start * held <= 0 or abs(start) > abs(held):
        slots.entry[slot] = np.nan


@exact_kernel
def _without_noise(size: float, noise: float) -> float:
    if abs(size) <= noise:
        return 0.0
    return np.rint(size * 1e8) / 1e8 if abs(size) < 1e7 else size


@exact_kernel
def _remove_remainder(users: Users, slots: Slots, user: int) -> None:
    """The exchange takes what a bankrupt account has left after its close-out, and logs nothing. Debt stays."""
    for slot in range(users.first_slot[user], users.first_slot[user + 1]):
        if slots.size[slot] != 0 and not slots.isolated[slot]:
            return
    users.removed[user] += max(users.cash[user], 0.0)
    users.cash[user] = min(users.cash[user], 0.0)


@exact_kernel
def _fill(users: Users, slots: Slots, fills: Fills, n: int) -> None:
    slot, price, start, kind = fills.slot[n], fills.price[n], fills.start[n], fills.kind[n]
    user, held = slots.user[slot], slots.size[slot]
    noise = SIZE_NOISE + SIZE_NOISE_SHARE * abs(start)
    after = _without_noise(start + fills.size[n], noise)
    # A self-trade's second leg may start where its first one ended, and so end at the size held.
    in_step = abs(start - held) <= noise or (kind == SELF_TRADE and abs(after - held) <= noise)
    if not in_step:
        _mend_break(users, slots, slot, start, price)
    if fills.mode[n] != UNSTATED:
        _learn_mode(users, slots, slot, fills.mode[n], price)
    closed_out = kind in (CLOSE_OUT, LAST_CLOSE_OUT)
    if closed_out and not slots.isolated[slot]:
        users.failed[user] = True
    if kind != SELF_TRADE:
        _trade(users, slots, slot, after, price, closed_out)
    if slots.split_off[slot] and slots.size[slot] == 0:
        slots.isolated[slot], slots.split_off[slot], slots.cash[slot] = False, False, 0.0
    if not users.by_margin[user]:
        users.cash[user] -= fills.fee[n]
    if kind == LAST_CLOSE_OUT and users.failed[user]:
        users.failed[user] = False
        _remove_remainder(users, slots, user)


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
    first_fill, last_fill = fill_span
    for n in range(first_fill, last_fill):
        slot, time = fills.slot[n], fills.time[n]
        while payment < last_payment and payments.time[payment] < time:
            _pay(users, slots, payments, payment)
            payment += 1
        coin = slots.coin[slot]
        if fills.mark[n] > 0:
            marks.time[coin], marks.price[coin] = time, fills.mark[n]
        if fills.kind[n] in (ORDINARY, SELF_TRADE):
            trades.time[coin], trades.price[coin] = time, fills.price[n]
        if _is_after(time, fills.block[n], slots.since[slot], users.since_block[slots.user[slot]]):
            _fill(users, slots, fills, n)
    for later in range(payment, last_payment):
        _pay(users, slots, payments, later)
