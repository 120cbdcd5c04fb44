"""Simulated forced closes: the liquidator vault takes over failing longs, and is then closed out by ADL."""

import numpy as np

from adlcli.arrays import Floats, Ints
from adlcli.simulator.books import LIQUIDATOR, MAKER, Books
from adlcli.simulator.market import MAJORS, Market, significant
from adlcli.simulator.recorder import Recorder


def wave_plan(number: int, market: Market, random: np.random.Generator) -> tuple[Ints, float]:
    """A wave's coins, and the share of their shorts that it closes. The first three have the real ones' shape."""
    count = len(market.coins)
    others = np.arange(min(MAJORS, count - 1), count)
    if number == 0:
        drawn = random.choice(others[1:], min(count // 2, len(others)) - 1, replace=False) if count > 4 else others[:0]
        return np.append(others[0], drawn), 0.3
    if number == 2:
        return np.arange(min(MAJORS + 1, count)), 0.15
    coins = random.choice(count, min(int(random.integers(2, 16)), count), replace=False)
    return coins, 0.15 if number == 1 else float(random.uniform(0.005, 0.05))


def take_over(books: Books, recorder: Recorder, coins: Ints, share: float, marks: Floats) -> float:
    """The weakest longs in these coins go to the vault, above the mark. Returns the notional that it took."""
    held = books.open_positions()
    health = held.equity(np.array(books.wallet), marks) / np.abs(held.size * marks[held.coin])
    notional = 0.0
    for coin in coins.tolist():
        here, price = held.coin == coin, float(significant(marks[coin] * 1.004))
        wanted = int(np.ceil(-held.lots[here & (held.lots < 0)].sum() * share))
        longs = np.flatnonzero(here & (held.lots > 0) & (held.user != MAKER) & (held.user != LIQUIDATOR))
        for row in longs[np.argsort(health[longs], kind="stable")].tolist():
            if wanted <= 0:
                break
            lots = min(int(held.lots[row]), wanted)
            recorder.trade(int(held.user[row]), LIQUIDATOR, coin, -lots, price, "backstop", float(marks[coin]))
            wanted, notional = wanted - lots, notional + lots * books.lot[coin] * price
    return notional


def liquidate_bankrupt(books: Books, recorder: Recorder, marks: Floats) -> None:
    """Most accounts below zero are closed on the book. The rest stay, as some did in the real crash."""
    held = books.open_positions()
    failing = (held.equity(np.array(books.wallet), marks) < 0) & (held.user > LIQUIDATOR) & (held.user % 10 != 0)
    for user, coin, lots in zip(
        *(column[failing].tolist() for column in (held.user, held.coin, held.lots)), strict=True
    ):
        recorder.trade(user, MAKER, coin, -lots, float(marks[coin]), "market", float(marks[coin]))


def close_out(books: Books, recorder: Recorder, prices: Floats, marks: Floats) -> None:
    """Hyperliquid's queue: shorts in profit first, by entry over mark times notional over account value."""
    held = books.open_positions()
    price, equity = prices[held.coin], held.equity(np.array(books.wallet), prices)
    score = held.entry / price * np.abs(held.size) * price / np.maximum(equity, 1e-9)
    for own in np.flatnonzero(held.user == LIQUIDATOR).tolist():
        coin, left = int(held.coin[own]), int(held.lots[own])
        shorts = np.flatnonzero((held.coin == coin) & (held.lots < 0))
        for row in shorts[np.lexsort((-score[shorts], (held.entry <= price)[shorts], equity[shorts] <= 0))].tolist():
            if left <= 0:
                break
            lots = min(-int(held.lots[row]), left)
            recorder.trade(LIQUIDATOR, int(held.user[row]), coin, -lots, float(prices[coin]), "adl", float(marks[coin]))
            left -= lots
    books.wallet[LIQUIDATOR] = min(books.wallet[LIQUIDATOR], 0.0)
