"""A cascade as a plain loop over absolute sizes and cash. It knows the input tables, and none of the product's code."""

from collections import defaultdict

import polars as pl

ADL = "Auto-Deleveraging"


class PlainLoop:
    """Cross accounts only, so that cash means something only for users who never hold an isolated position."""

    def __init__(self, folder):
        stored = {path.stem: pl.read_parquet(path) for path in folder.glob("inputs/*.parquet")}
        accounts, positions, fills, payments = (
            stored.get(name, pl.DataFrame()).to_dicts()
            for name in ("snapshot_accounts", "snapshot_positions", "fills", "cash")
        )
        since = {row["user"]: row["time"] for row in accounts}
        self.cash = defaultdict(float, {row["user"]: row["account_value"] for row in accounts})
        self.size, self.entry = defaultdict(float), {}
        for row in positions:
            self.size[row["user"], row["coin"]] = row["size"]
            self.entry[row["user"], row["coin"]] = row["entry_price"]
            self.cash[row["user"]] -= row["size"] * (row["mark_price"] or 0)
        start = min(since.values())
        self.fills = [row for row in fills if row["time"] > since.get(row["user"], start)]
        self.payments = [row for row in payments if row["time"] > since.get(row["user"], start)]

    def trade(self, user, coin, size, price):
        held = self.size[user, coin]
        if abs(held) < 1e-9 or held * (held + size) < -1e-12:
            self.entry[user, coin] = price
        elif held * size > 0 and self.entry.get((user, coin)) is not None:
            self.entry[user, coin] = (held * self.entry[user, coin] + size * price) / (held + size)
        self.size[user, coin] = held + size
        self.cash[user] -= size * price

    def follow(self, fill):
        user, coin, before, size = fill["user"], fill["coin"], fill["start_position"], fill["size"]
        if before * size < 0:
            reduced = min(abs(size), abs(before))
            self.trade(user, coin, -self.size[user, coin] * reduced / abs(before), fill["price"])
            size -= reduced if size > 0 else -reduced
        if abs(size) > 1e-9:
            self.trade(user, coin, size, fill["price"])
        self.cash[user] -= fill["fee"]

    def waves(self):
        """Stop before each wave's block of ADL trades; the caller then makes its own closes with `trade`."""
        times = sorted({fill["time"] for fill in self.fills if fill["direction"] == ADL})
        pairs = {(fill["time"], fill["trade_id"]) for fill in self.fills if fill["direction"] == ADL}
        paid = reached = 0
        for fill in self.fills:
            in_wave = fill["direction"] == ADL or (fill["trade_id"] and (fill["time"], fill["trade_id"]) in pairs)
            if in_wave and reached < len(times) and fill["time"] == times[reached]:
                while paid < len(self.payments) and self.payments[paid]["time"] < fill["time"]:
                    self.cash[self.payments[paid]["user"]] += self.payments[paid]["amount"]
                    paid += 1
                reached += 1
                yield f"tau{reached}", fill["time"]
                if reached == len(times):
                    return
            if fill["direction"] != ADL:
                self.follow(fill)

    def net(self, coin):
        return sum(size for (_, held), size in self.size.items() if held == coin)

    def equities(self, price):
        equity = defaultdict(float, self.cash)
        for (user, coin), size in self.size.items():
            equity[user] += size * price[coin] if abs(size) > 1e-9 else 0
        return equity
