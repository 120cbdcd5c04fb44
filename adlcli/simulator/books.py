"""The simulated exchange's own books.

They are kept as collateral, entry prices and whole lots, and share no code with `reconstruction`, which carries raw
cash. That is what makes them a check on it.
"""

from array import array
from dataclasses import dataclass

import numpy as np

from adlcli.core.arrays import Flags, Floats, Ints, sum_by
from adlcli.readers.event.schema import SIMULATED_PREFIX
from adlcli.simulator.market import Market

MAKER, LIQUIDATOR = 0, 1  # the two users that are the exchange's own vaults
NOBODY = -1
FULLY_INVESTED = 60_000  # beyond this many accounts most hold only cash, as on the real exchange


def address(user: int) -> str:
    return f"{SIMULATED_PREFIX}{user * 0x9E3779B97F4A7C15F39CC0605CEDC835 % 16**22:022x}{user:08x}"


@dataclass(frozen=True, eq=False)
class Positions:
    """The open positions as arrays."""

    index: Ints
    user: Ints
    coin: Ints
    lots: Ints
    size: Floats
    entry: Floats
    margin: Floats
    leverage: Ints
    isolated: Flags

    def equity(self, wallet: Floats, marks: Floats) -> Floats:
        """Give each position the equity of the margin unit that holds it."""
        profit = self.size * (marks[self.coin] - self.entry)
        cross = wallet + sum_by(self.user, profit * ~self.isolated, len(wallet))
        return np.where(self.isolated, self.margin + profit, cross[self.user])


class Books:
    """Every simulated user's wallet and positions."""

    def __init__(self, market: Market, accounts: int, random: np.random.Generator) -> None:
        self.lot = (10.0**-market.size_decimals).tolist()
        self.second_liquidator = NOBODY  # a third vault, which joins when it is first needed
        self.addresses = [address(user) for user in range(accounts)]
        coins, price = len(market.coins), market.marks[0]
        self.traders = min(accounts, FULLY_INVESTED + (accounts - FULLY_INVESTED) // 10)
        wallet = np.round(random.lognormal(6.4, 2.3, accounts).clip(1, 3e7), 2)
        user = np.repeat(np.arange(2, self.traders), np.minimum(random.geometric(0.36, self.traders - 2), coins))
        user, coin = np.divmod(np.unique(user * coins + random.choice(coins, len(user), p=market.popularity)), coins)
        long_odds = random.choice([0.99, 0.02, 0.5], accounts, p=[0.66, 0.22, 0.12])  # bulls, bears, hedgers
        side = np.where(random.random(len(user)) < long_odds[user], 1, -1)
        gross = wallet * random.lognormal(0.7, 0.8, accounts).clip(0.1, 20)
        weight = random.exponential(1, len(user))
        dollars = gross[user] * weight / sum_by(user, weight, accounts)[user]
        # Fewer accounts are short, and they are larger.
        longs, shorts = (sum_by(coin, dollars * (side == sign), coins) for sign in (1, -1))
        growth = np.where(side < 0, np.clip(0.9 * longs / np.maximum(shorts, 1), 0.2, 5)[coin], 1)
        wallet *= np.maximum(sum_by(user, dollars * growth, accounts) / gross, 1) ** 0.8
        lots = side * np.maximum(np.round(dollars * growth / price[coin] / np.array(self.lot)[coin]), 1).astype(
            np.int64
        )
        entry = price[coin] * random.lognormal(0, 0.03, len(user))
        leverage = np.minimum(random.choice([2, 3, 5, 10, 20], len(user)), market.max_leverage[coin])
        isolated = random.random(len(user)) < 0.08
        topped_up = np.where(random.random(len(user)) < 0.3, 1.4, 1)  # which no ledger records
        fully_funded = isolated & (side > 0) & (random.random(len(user)) < 0.1)  # these have no liquidation price
        leverage[fully_funded], topped_up[fully_funded] = 1, 1
        margin = np.where(isolated, np.abs(lots) * np.array(self.lot)[coin] * entry / leverage * topped_up, 0.0)
        wallet[MAKER], wallet[LIQUIDATOR] = np.round(gross.sum()), 0

        # Typed arrays are as quick as lists for one trade, and become numpy arrays without conversion.
        self.wallet, self.entry, self.margin = (array("d", column.tolist()) for column in (wallet, entry, margin))
        self.user, self.coin, self.lots, self.leverage, self.isolated = (
            array("q", column.tolist()) for column in (user, coin, lots, leverage, isolated)
        )
        self._index = {key: index for index, key in enumerate(zip(self.user, self.coin, strict=True))}
        for market_index, net in enumerate(sum_by(coin, lots.astype(np.float64), coins).tolist()):
            position = self.position(MAKER, market_index)
            self.lots[position], self.entry[position] = -round(net), float(price[market_index])

    def new_user(self) -> int:
        self.addresses.append(address(len(self.wallet)))
        self.wallet.append(0.0)
        return len(self.wallet) - 1

    def position(self, user: int, coin: int) -> int:
        index = self._index.setdefault((user, coin), len(self.user))
        if index == len(self.user):
            for whole, number in ((self.user, user), (self.coin, coin), (self.lots, 0), (self.leverage, 3)):
                whole.append(number)
            for column in (self.isolated, self.entry, self.margin):
                column.append(0)
        return index

    def trade(self, position: int, lots: int, price: float, fee: float) -> float:
        """Change a position by `lots`, and return the profit that this realised."""
        user, lot, held = self.user[position], self.lot[self.coin[position]], self.lots[position]
        closing = min(abs(lots), abs(held)) if lots * held < 0 else 0
        opening, profit = abs(lots) - closing, 0.0
        if closing:
            profit = (closing if held > 0 else -closing) * lot * (price - self.entry[position])
            freed = self.margin[position] * closing / abs(held)
            self.margin[position] -= freed
            self.wallet[user] += profit + freed
        if opening:
            kept = abs(held) - closing
            self.entry[position] = (kept * self.entry[position] + opening * price) / (kept + opening)
            if self.isolated[position]:
                locked = opening * lot * price / self.leverage[position]
                self.margin[position] += locked
                self.wallet[user] -= locked
        self.lots[position] += lots
        self.wallet[user] -= fee
        return profit

    def open_positions(self) -> Positions:
        lots = np.array(self.lots)
        index = np.flatnonzero(lots)
        columns = (self.user, self.coin, self.entry, self.margin, self.leverage, self.isolated)
        user, coin, entry, margin, leverage, isolated = (np.array(column)[index] for column in columns)
        size = lots[index] * np.array(self.lot)[coin]
        return Positions(
            index=index,
            user=user,
            coin=coin,
            lots=lots[index],
            size=size,
            entry=entry,
            margin=margin,
            leverage=leverage,
            isolated=isolated > 0,
        )

    def forget_modes_of_closed_positions(self) -> None:
        """A snapshot cannot show the margin mode of a position that is flat."""
        self.isolated = array("q", (np.array(self.isolated) * (np.array(self.lots) != 0)).tolist())
