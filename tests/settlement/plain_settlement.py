"""The rules of a settlement written out with dicts and loops, sharing no code with the product; and invented books."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
import pytest

import adlcli
from tests.support.truths import generic_optimum


@dataclass
class Exchange:
    """Every account, with or without equity."""

    price: dict
    rate: dict
    lot: dict
    equity: dict
    size: dict  # by account and coin
    entry: dict = field(default_factory=dict)

    @classmethod
    def of(cls, book):
        by_coin = lambda values: dict(zip(book.coins, values.tolist(), strict=True))  # noqa: E731
        rate = np.full(len(book.coins), np.nan) if book.maintenance_margin is None else book.maintenance_margin
        exchange = cls(by_coin(book.price), by_coin(np.nan_to_num(rate, nan=0.05)), by_coin(book.lot_size), {}, {})
        for part in filter(None, (book, book.bankrupt)):
            names = part.accounts.to_list()
            exchange.equity |= zip(names, part.equity.tolist(), strict=True)
            keys = [(names[holder], book.coins[coin]) for holder, coin in zip(part.holder, part.coin, strict=True)]
            exchange.size |= zip(keys, part.size.tolist(), strict=True)
            exchange.entry |= zip(keys, part.entry_price.tolist(), strict=True)
        return exchange

    def change(self, prices=None, positions=(), equity=None):
        for (account, coin), size in self.size.items():
            self.equity[account] += size * ((prices or {}).get(coin, self.price[coin]) - self.price[coin])
        self.price |= prices or {}
        for row in positions:
            key = row["account"], row["coin"]
            same_side = self.size.pop(key, 0) * row["size"] > 0
            self.entry[key] = row.get("entry_price", self.entry[key] if same_side else math.nan)
            if row["size"]:
                self.size[key] = row["size"]
        self.equity |= equity or {}
        return self

    def shock(self, change):
        return self.change({coin: price * (1 + change) for coin, price in self.price.items()})

    def margins(self, size=None):
        margin = defaultdict(float)
        for (account, coin), held in (size or self.size).items():
            margin[account] += self.rate[coin] * abs(held) * self.price[coin]
        return margin

    def book(self, **models):
        positions = [(*key, size, self.entry.get(key, math.nan)) for key, size in self.size.items()]
        columns = dict(zip(("account", "coin", "size", "entry_price"), zip(*positions, strict=True), strict=True))
        markets = {"price": self.price, "maintenance_margin": self.rate, "lot_size": self.lot}
        return adlcli.make_book(
            {name: list(values) for name, values in columns.items()},
            {"account": list(self.equity), "equity": list(self.equity.values())},
            {"coin": list(self.price)} | {name: list(values.values()) for name, values in markets.items()},
            **models,
        )


class PlainSettlement:
    def __init__(self, exchange, fund=0.0, protect="margin", max_gap=0.25):
        self.exchange, self.protect = exchange, protect
        price, rate, equity = exchange.price, exchange.rate, exchange.equity
        self.deficit = -sum(amount for amount in equity.values() if amount <= 0)
        self.fund_used = min(fund, self.deficit)
        self.target = defaultdict(float)
        for (account, coin), size in exchange.size.items():
            if equity[account] <= 0:
                self.target[coin] -= size
        pool_margin = sum(rate[coin] * abs(size) * price[coin] for coin, size in self.target.items())
        gap = {coin: min(rate[coin] * (self.deficit - self.fund_used) / pool_margin, max_gap) for coin in self.target}
        self.price = {coin: price[coin] * (1 - math.copysign(gap[coin], size)) for coin, size in self.target.items()}

        margin = exchange.margins()
        self.kept = {name: min(1, equity[name] / margin[name]) if protect == "margin" else 0 for name in margin}
        cost, cost_of_all = {}, defaultdict(float)
        for (account, coin), size in exchange.size.items():
            if equity[account] > 0 and size * self.target.get(coin, 0) > 0:
                cost[account, coin] = max(gap[coin] - self.kept[account] * rate[coin], 0) * (protect != "none")
                cost_of_all[account] += cost[account, coin] * abs(size) * price[coin]
        self.cap, capacity = {}, defaultdict(float)
        for (account, coin), per_dollar in cost.items():
            spare = max(equity[account] - self.kept[account] * margin[account], 0)
            share = min(1, spare / cost_of_all[account]) if per_dollar else 1
            self.cap[account, coin] = self._in_lots(coin, share * abs(exchange.size[account, coin]))
            capacity[coin] += self.cap[account, coin]
        self.filled = {
            coin: math.copysign(min(self._in_lots(coin, abs(size)), capacity[coin]), size)
            for coin, size in self.target.items()
        }

    def _in_lots(self, coin, size):
        lot = self.exchange.lot[coin]
        return size if math.isnan(lot) else math.floor(size / lot + 1e-6) * lot

    def check(self, settled):
        """Assert every promise of a settlement, from its fills."""
        exchange, cent = self.exchange, 1e-6 + 1e-9 * self.deficit
        equity, size, filled, paid = dict(exchange.equity), dict(exchange.size), defaultdict(float), 0.0
        fills = settled.fills.to_dicts()
        for fill in fills:
            account, coin, closed = fill["account"], fill["coin"], fill["size"]
            assert 0 < closed / size[account, coin] <= 1
            assert abs(closed) <= self.cap[account, coin] * (1 + 1e-9)
            assert abs(closed) == pytest.approx(self._in_lots(coin, abs(closed)), rel=1e-9)
            assert fill["price"] == pytest.approx(self.price[coin], rel=1e-12)
            assert fill["notional"] == pytest.approx(abs(closed) * self.price[coin], rel=1e-12)
            payment = closed * (exchange.price[coin] - self.price[coin])
            equity[account] -= payment
            paid += payment
            size[account, coin] -= closed
            filled[coin] += closed

        assert settled.coins.keys() == self.target.keys()
        for name, coin in settled.coins.items():
            noise = 1e-9 * abs(coin.target)
            assert coin.target == pytest.approx(self.target[name], abs=noise)
            assert filled[name] + coin.unfilled == pytest.approx(coin.target, abs=noise)
            assert filled[name] == pytest.approx(self.filled[name], abs=noise)
        figures = settled.deficit, settled.fund_used, settled.charged, settled.uncovered
        expected = self.deficit, self.fund_used, paid, self.deficit - self.fund_used - paid
        assert figures == pytest.approx(expected, abs=cent)
        assert min(figures) >= 0

        margin = exchange.margins(size)
        for fill in fills:
            account = fill["account"]
            assert fill["equity_after"] == pytest.approx(equity[account], rel=1e-9, abs=cent)
            if self.protect != "none":
                assert fill["equity_after"] >= 0
                assert equity[account] >= self.kept[account] * margin[account] - 1e-9 * exchange.equity[account]

    def least_loss(self, scenarios, levels=None):
        """Solve one generic LP over the solvent accounts."""
        book = self.exchange.book()
        keys = zip(book.accounts.gather(book.holder), [book.coins[coin] for coin in book.coin], strict=True)
        capped = replace(
            book,
            scenarios=scenarios,
            cap=np.array([self.cap.get(key, 0.0) for key in keys]),
            target=np.array([self.filled.get(coin, 0.0) for coin in book.coins]),
            fill_price=np.array([self.price.get(coin, self.exchange.price[coin]) for coin in book.coins]),
        )
        return generic_optimum(capped, levels)


def crashed_exchange(seed, accounts=30):
    """Three coins, one without lots. Some accounts are bankrupt, some under their margin, and some easily sunk."""
    random = np.random.default_rng(seed)
    price = dict(zip("ABC", random.lognormal(3, 1, 3).tolist(), strict=True))
    rate = dict(zip("ABC", random.uniform(0.01, 0.08, 3).tolist(), strict=True))
    exchange = Exchange(price, rate, {"A": 0.1, "B": 5.0, "C": math.nan}, {}, {})
    for number in range(accounts):
        account, gross = f"simulated-{number}", 0.0
        for coin in random.choice(list(price), random.integers(1, 4), replace=False).tolist():
            size = random.lognormal(9, 1) / price[coin] * random.choice([-1, 1])
            whole = coin != "C" and random.random() < 0.8  # a few positions end in part of a lot
            exchange.size[account, coin] = float(np.ceil(size / 5 + 0.1) * 5 or 5) if whole else float(size)
            exchange.entry[account, coin] = price[coin] * random.lognormal(0, 0.1)
            gross += abs(exchange.size[account, coin]) * price[coin]
        exchange.equity[account] = gross * random.lognormal(-3, 1) * (-1 if number % 4 == 0 else 1)
    return exchange


COVARIANCE = 0.5 + 0.4 * np.eye(3)


def random_changes(exchange, random):
    """Move every price; resize, flip, remove and open positions; reset one account's equity, and open an account."""
    new = f"opened-{random.integers(1 << 30)}"
    keys = [(account, coin) for account in exchange.equity for coin in exchange.price]
    chosen = [*(keys[row] for row in random.choice(len(keys), 8, replace=False)), (new, "B")]
    rows = [
        {"account": account, "coin": coin, "size": 5.0 * int(random.integers(-90, 90)) * bool(random.random() < 0.7)}
        for account, coin in chosen
    ]
    rows[0]["entry_price"] = exchange.price[rows[0]["coin"]] * 1.1
    return {
        "prices": {coin: price * random.lognormal(0, 0.03) for coin, price in exchange.price.items()},
        "positions": rows,
        "equity": {new: 2000.0, chosen[1][0]: random.normal(500, 1000)},
    }
