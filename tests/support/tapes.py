"""Tiny tapes in the node's formats, whose right answers can be worked out by hand."""

import json
from datetime import UTC, datetime
from pathlib import Path

import polars as pl

import adlcli
from tests.support.running import DATE

START = 1760126400000  # 20:00; every other time here is in seconds after it
WAVE = 600


def at(seconds):
    return START + round(1000 * seconds)


def iso(seconds):
    return f"{datetime.fromtimestamp(at(seconds) / 1000, UTC):%Y-%m-%dT%H:%M:%S.%f}000"


class Tape:
    """Block n is at second n. Alice is short 10 BTC from 110 and worth 1,000 at 100; Bob takes the other side.

    Unless another is named, the account that is closed out is a vault that the snapshot lacks.
    """

    def __init__(self):
        self.values = {"alice": 1000.0, "bob": 5000.0}
        self.positions, self.fills, self.events, self.marks, self.held, self.trades = [], {}, {}, [], {}, 0
        self.modes = {}
        self.hold("alice", "BTC", -10, entry_price=110)
        self.hold("bob", "BTC", 10)

    def hold(self, user, coin, size, **more):
        row = {"user": user, "coin": coin, "size": size, "entry_price": 100, "mark_price": 100, "is_isolated": False}
        self.positions.append(row | more)
        self.held[user, coin] = size

    def fill(self, second, user, size, price, coin="BTC", **more):
        start = float(more.get("startPosition", self.held.get((user, coin), 0)))
        self.held[user, coin] = start + size
        fill = {"coin": coin, "px": str(price), "sz": str(abs(size)), "side": "B" if size > 0 else "A", "fee": "0"}
        fill |= {"time": at(second), "startPosition": str(start), "dir": "Buy", "tid": self.trades, "closedPnl": "77"}
        self.fills.setdefault(second, []).append([user, fill | more])

    def trade(self, second, user, size, price, coin="BTC", other="bob", **more):
        self.trades += 1
        self.fill(second, user, size, price, coin, **more)
        self.fill(second, other, -size, price, coin)

    def deleverage(self, second=WAVE, user="alice", size=1, price=100, coin="BTC", victim="vault", mode="Cross"):
        self.trades += 1
        side, mark = ("Long", price * 0.99) if size > 0 else ("Short", price * 1.01)
        forced = {"liquidatedUser": victim, "markPx": str(mark), "method": "backstop"}
        self.fill(second, victim, -size, price, coin, dir=f"Liquidated {mode} {side}", liquidation=forced)
        self.fill(second, user, size, price, coin, dir="Auto-Deleveraging", liquidation=forced)

    def event(self, second, inner):
        self.events.setdefault(second, []).append({"time": iso(second), "hash": "0x0", "inner": inner})

    def ledger(self, second, users, **delta):
        self.event(second, {"LedgerUpdate": {"users": users, "delta": delta}})

    def funding(self, second, user, amount, coin="BTC"):
        self.event(second, {"Funding": {"deltas": [{"user": user, "coin": coin, "funding_amount": str(amount)}]}})

    def write(self, folder="raw", without_blocks=()):
        folder = Path(folder)
        folder.mkdir(exist_ok=True)
        if not any(fill["dir"] == "Auto-Deleveraging" for block in self.fills.values() for _, fill in block):
            self.deleverage()
        for name, blocks in (("fills", self.fills), ("misc", self.events)):
            lines = [
                json.dumps({"block_time": iso(second), "block_number": second, "events": blocks.get(second, [])})
                for second in range(max([*self.fills, *self.events]) + 1)
                if second not in without_blocks
            ]
            (folder / f"{name}.jsonl").write_text("\n".join(lines))
        accounts = [{"user": user, "account_value": value} for user, value in self.values.items()]
        if self.modes:
            accounts = [row | {"account_mode": self.modes.get(row["user"], "standard")} for row in accounts]
        for name, rows in (("accounts", accounts), ("positions", self.positions)):
            pl.DataFrame(rows, strict=False).with_columns(time=START).write_csv(folder / f"{name}.csv")
        if self.marks:
            pl.DataFrame(self.marks, ["time", "coin", "price"], orient="row").write_csv(folder / "marks.csv")
        return folder

    def rebuilt(self, wave="tau1", config="default", **how):
        return Rebuilt(adlcli.fetch(DATE, from_dir=self.write(**how)), wave, config)


class Rebuilt:
    def __init__(self, fetched, wave="tau1", config="default"):
        (self.coverage,) = adlcli.reconstruct(wave, config=config).waves
        self.fetched, self.notes = fetched, " ".join([*fetched.notes, *self.coverage.notes])
        accounts, positions, markets = (
            pl.read_parquet(fetched.folder / "waves" / wave / f"{name}.parquet")
            for name in ("accounts", "positions", "markets")
        )
        self.equity = dict(accounts.select("account", "equity").rows())
        self.size, self.entry = (
            {(account, coin): value for account, coin, value in positions.select("account", "coin", column).rows()}
            for column in ("size", "entry_price")
        )
        self.markets = {row["coin"]: row for row in markets.to_dicts()}
        self.left_out = {entry.reason: entry for entry in self.coverage.left_out}
