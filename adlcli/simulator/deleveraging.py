"""Simulated forced closes: vaults take over failing positions, and bankrupt accounts are closed out by ADL.

As on the exchange, a close-out takes an account's whole book in one block, at the previous mark. The new mark is
worse for it, so it is usually solvent at the prices of its fills and bankrupt at the mark.
"""

from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints
from adlcli.simulator.books import LIQUIDATOR, MAKER, Books, Positions
from adlcli.simulator.market import MAJORS, Market, significant
from adlcli.simulator.recorder import Recorder

MARK_JUMP = 0.008  # how far the mark moves against the victims in a wave's block
MOST_ISOLATED_VICTIMS = 2
LEAST_FACTOR = 1e-8  # the floor under each factor of Hyperliquid's score


@dataclass(frozen=True, eq=False)
class WavePlan:
    """The coins, size and prices of one simulated wave."""

    long_coins: Ints  # in which the victims are long, so that shorts are deleveraged
    short_coins: Ints
    share: float  # of the other side's open interest
    cushion: float  # a vault's equity at the ADL prices, as a share of its notional
    prices: Floats  # of the ADL fills: the previous marks

    @property
    def marks(self) -> Floats:
        jump = np.zeros(len(self.prices))
        jump[self.long_coins], jump[self.short_coins] = -MARK_JUMP, MARK_JUMP
        return significant(self.prices * (1 + jump))


def first_altcoin(market: Market) -> int:
    """Return the largest coin of the first wave."""
    return min(MAJORS, len(market.coins) - 1)


def wave_plan(number: int, market: Market, prices: Floats, random: np.random.Generator) -> WavePlan:
    """The first three waves have the real ones' shape. Some close out a second vault, and some leave a debt."""
    count = len(market.coins)
    if number == 0:
        others = np.arange(first_altcoin(market) + 1, count)
        drawn = random.choice(others, min(count // 2 - 1, len(others)), replace=False) if count > 4 else others[:0]
        coins, share = np.append(first_altcoin(market), drawn), 0.3
    elif number == 2:
        coins, share = np.arange(min(MAJORS + 1, count)), 0.15
    else:
        coins = random.choice(count, min(int(random.integers(2, 16)), count), replace=False)
        share = 0.15 if number == 1 else float(random.uniform(0.005, 0.05))
    short_count = 1 if number % 3 == 1 and len(coins) > 1 else 0
    return WavePlan(
        long_coins=coins[short_count:],
        short_coins=coins[:short_count],
        share=share,
        cushion=-0.002 if number % 4 == 3 else 0.003,
        prices=prices,
    )


def isolated_victims(books: Books, plan: WavePlan) -> list[int]:
    """Pick the isolated longs that the wave's marks bankrupt by the least."""
    held = books.open_positions()
    at_marks = held.equity(np.array(books.wallet), plan.marks)
    in_wave = np.isin(held.coin, plan.long_coins) & (held.lots > 0)
    failing = np.flatnonzero(held.isolated & in_wave & (at_marks < 0))
    per_dollar = at_marks[failing] / (held.size * plan.prices[held.coin])[failing]
    return held.index[failing[np.argsort(-per_dollar, kind="stable")[:MOST_ISOLATED_VICTIMS]]].tolist()


def _of_traders(books: Books, held: Positions, spared: list[int]) -> Flags:
    return ~np.isin(held.user, [MAKER, LIQUIDATOR, books.second_liquidator]) & ~np.isin(held.index, spared)


def take_over(books: Books, recorder: Recorder, plan: WavePlan, marks: Floats, *, side: int, spared: list[int]) -> None:
    """The weakest longs (side 1) go to one vault, and the weakest shorts (side -1) to the other."""
    held = books.open_positions()
    health = held.equity(np.array(books.wallet), marks) / np.abs(held.size * marks[held.coin])
    vault, coins = (LIQUIDATOR, plan.long_coins) if side > 0 else (books.second_liquidator, plan.short_coins)
    on_this_side, traders = held.lots * side > 0, _of_traders(books, held, spared)
    for coin in coins.tolist():
        here, price = held.coin == coin, float(significant(plan.prices[coin] * (1 - side * plan.cushion)))
        wanted = int(np.ceil(np.abs(held.lots[here & ~on_this_side]).sum() * plan.share))
        weak = np.flatnonzero(here & on_this_side & traders)
        for row in weak[np.argsort(health[weak], kind="stable")].tolist():
            if wanted <= 0:
                break
            lots = min(abs(int(held.lots[row])), wanted)
            recorder.trade(int(held.user[row]), vault, coin, -side * lots, price, "backstop", float(marks[coin]))
            wanted -= lots


def liquidate_bankrupt(books: Books, recorder: Recorder, marks: Floats, spared: list[int]) -> None:
    """Most accounts below zero are closed on the book. The rest stay, as some did in the real crash."""
    held = books.open_positions()
    bankrupt = held.equity(np.array(books.wallet), marks) < 0
    for row in np.flatnonzero(bankrupt & _of_traders(books, held, spared) & (held.user % 10 != 0)).tolist():
        coin, mark = int(held.coin[row]), float(marks[held.coin[row]])
        recorder.trade(int(held.user[row]), MAKER, coin, -int(held.lots[row]), mark, "market", mark)


def being_closed_out(books: Books, held: Positions, isolated: list[int]) -> Flags:
    return np.isin(held.user, [LIQUIDATOR, books.second_liquidator]) | np.isin(held.index, isolated)


def close_out(books: Books, recorder: Recorder, plan: WavePlan, isolated: list[int]) -> None:
    """Close the victims out against Hyperliquid's queue, which ranks by leverage times return on entry."""
    held, marks = books.open_positions(), plan.marks
    price, equity = plan.prices[held.coin], held.equity(np.array(books.wallet), plan.prices)
    leverage = np.abs(held.size) * price / np.maximum(equity, 1e-9)
    return_on_entry = np.sign(held.lots) * (price - held.entry) / held.entry
    score = np.maximum(leverage, LEAST_FACTOR) * np.maximum(return_on_entry, LEAST_FACTOR)
    victim = being_closed_out(books, held, isolated)
    for own in sorted(np.flatnonzero(victim).tolist(), key=lambda row: held.user[row]):
        user, coin, position = int(held.user[own]), int(held.coin[own]), int(held.index[own])
        side, cross_cash = int(np.sign(held.lots[own])), books.wallet[user]
        opposite = np.flatnonzero((held.coin == coin) & (held.lots * side < 0) & ~victim)
        for row in opposite[np.lexsort((-score[opposite], equity[opposite] <= 0))].tolist():
            lots = min(abs(books.lots[held.index[row]]), abs(books.lots[position]))
            if lots:
                recorder.trade(
                    user, int(held.user[row]), coin, -side * lots, float(price[own]), "adl", float(marks[coin])
                )
            if not books.lots[position]:
                break
        if held.isolated[own]:  # neither its remainder nor its debt reaches the cross account
            books.wallet[user] = cross_cash
    for vault in np.unique(held.user[victim & ~held.isolated]).tolist():
        books.wallet[vault] = min(books.wallet[vault], 0.0)
