"""Simulated funding, and ledger entries of every kind that moves perp cash, with some that do not."""

from typing import Any

import numpy as np

from adlcli.core.arrays import Floats
from adlcli.readers.event.schema import MINUTE_MS
from adlcli.simulator.books import MAKER, Books, address
from adlcli.simulator.recorder import Recorder

WITHDRAWAL_DELAY_MS = 4 * MINUTE_MS
KINDS = (
    "deposit",
    "withdraw",
    "accountClassTransfer",
    "internalTransfer",
    "subAccountTransfer",
    "send",
    "vaultDeposit",
    "vaultWithdraw",
    "spotTransfer",
)


class Transfers:
    def __init__(self, books: Books, recorder: Recorder) -> None:
        self._books, self._recorder = books, recorder
        self._unlogged: list[tuple[int, int, dict[str, Any]]] = []

    def _log(self, users: list[int], delta: dict[str, Any]) -> None:
        self._recorder.event("LedgerUpdate", {"users": [address(user) for user in users], "delta": delta})

    def deposit(self, user: int, amount: float) -> None:
        self._books.wallet[user] += round(amount, 2)
        self._log([user], {"type": "deposit", "usdc": f"{amount:.2f}"})

    def transfer(self, kind: str, user: int, other: int, may_withdraw: bool) -> None:
        wallet, amount = self._books.wallet, round(max(self._books.wallet[user] / 20, 1), 2)
        usdc = {"type": kind, "usdc": f"{amount:.2f}"}
        parties = {"user": address(user), "destination": address(other)}
        tokens = {"type": kind, "token": "USDC", "amount": usdc["usdc"], **parties}
        if kind == "deposit":
            self.deposit(user, amount)
        elif kind == "withdraw" and may_withdraw:
            wallet[user] -= amount + 1
            now = self._recorder.time
            self._unlogged.append((now + WITHDRAWAL_DELAY_MS, user, usdc | {"fee": "1.0", "nonce": now * 1000}))
        elif kind == "accountClassTransfer":
            wallet[user] += amount if other % 2 else -amount
            self._log([user], usdc | {"toPerp": bool(other % 2)})
        elif kind in ("internalTransfer", "subAccountTransfer"):
            wallet[user] -= amount
            wallet[other] += amount
            self._log([user, other], usdc | parties)
        elif kind == "send":
            wallet[other] += amount
            self._log([user, other], tokens | {"sourceDex": "spot", "destinationDex": ""})
        elif kind == "vaultDeposit":
            wallet[user] -= amount
            wallet[MAKER] += amount
            self._log([user, MAKER], usdc | {"vault": address(MAKER)})
        elif kind == "vaultWithdraw":
            wallet[user] += amount
            wallet[MAKER] -= amount + 0.5
            paid = {"netWithdrawnUsd": usdc["usdc"], "commission": "0.5"}
            self._log([user, MAKER], {"type": kind, "vault": address(MAKER), "user": address(user), **paid})
        elif kind == "spotTransfer":
            self._log([user, other], tokens)

    def log_due_withdrawals(self) -> None:
        while self._unlogged and self._unlogged[0][0] <= self._recorder.time:
            _, user, delta = self._unlogged.pop(0)
            self._log([user], delta)

    def pay_funding(self, coins: list[str], marks: Floats, rates: Floats) -> None:
        books, held = self._books, self._books.open_positions()
        amounts, deltas = np.round(-held.size * (marks * rates)[held.coin], 6), []
        for index, size, amount in zip(held.index.tolist(), held.size.tolist(), amounts.tolist(), strict=True):
            user, coin = books.user[index], books.coin[index]
            if books.isolated[index]:
                books.margin[index] += amount
            else:
                books.wallet[user] += amount
            paid = {"funding_amount": f"{amount:.6f}", "szi": f"{size:.10g}", "funding_rate": f"{rates[coin]:.8f}"}
            deltas.append({"user": books.addresses[user], "coin": coins[coin], **paid})
        self._recorder.event("Funding", {"deltas": deltas})
