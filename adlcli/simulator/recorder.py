"""Writing the simulated tape as the node does: a block per line, a file per hour, fills apart from other events."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from adlcli.core.text import iso_time
from adlcli.readers.event.schema import ADL, HOUR_MS
from adlcli.simulator.books import Books
from adlcli.simulator.market import Market

FIRST_BLOCK = 100_000_000
_FILL = (
    '["%s",{"coin":"%s","px":"%s","sz":"%s","side":"%s","time":%d,"startPosition":"%s","dir":"%s","closedPnl":"%.6f",'
    '"hash":"0x%s","oid":%d,"crossed":%s,"fee":"%.6f","tid":%d,"feeToken":"USDC","twapId":%s%s}]'
)


def _direction(held: int, lots: int) -> str:
    if held * lots >= 0:
        return "Open Long" if lots > 0 else "Open Short"
    if abs(lots) > abs(held):
        return "Long > Short" if held > 0 else "Short > Long"
    return "Close Long" if held > 0 else "Close Short"


class Recorder:
    def __init__(self, folder: Path, market: Market, books: Books, files: ExitStack) -> None:
        self._market, self._books, self._decimals = market, books, market.size_decimals.tolist()
        self._files = {
            (hour, kind): files.enter_context((folder / f"{hour}_{kind}.json").open("w", encoding="ascii", newline=""))
            for hour in (20, 21)
            for kind in ("fills", "misc")
        }
        self._fills: list[str] = []
        self._events: list[dict[str, Any]] = []
        self._addresses = books.addresses
        self.block, self.time, self.fill_count = FIRST_BLOCK, 0, 0

    def trade(
        self, taker: int, maker: int, coin: int, lots: int, price: float, forced: str = "", mark: float = 0
    ) -> None:
        """The taker buys `lots`, or sells if negative. If `forced` (market, backstop or adl), the taker is bankrupt."""
        books, decimals = self._books, self._decimals[coin]
        size = abs(lots) * books.lot[coin]
        trade_id = (self.fill_count + 1) * 0x2545F4914F6CDD1D % 2**50
        twap = not forced and trade_id % 8 == 0
        digest = "0" * 64 if twap else f"{trade_id:016x}" * 4
        extra = ""
        if forced:
            method = "market" if forced == "market" else "backstop"
            extra = (
                f',"liquidation":{{"liquidatedUser":"{self._addresses[taker]}","markPx":"{mark}","method":"{method}"}}'
            )
        mode = "Isolated" if books.isolated[books.position(taker, coin)] else "Cross"
        legs = ((taker, lots), (maker, -lots))
        for user, signed in legs if lots > 0 else legs[::-1]:  # the buyer comes first
            position, taking = books.position(user, coin), user == taker
            held = books.lots[position]
            direction, fee = _direction(held, signed), round(size * price * (4.5e-4 if taking else -1e-5), 6)
            if forced in ("backstop", "adl"):
                liquidated = f"Liquidated {mode} {'Short' if lots > 0 else 'Long'}"
                direction, fee = (ADL if forced == "adl" and not taking else liquidated), 0.0
            profit = books.trade(position, signed, price, fee)
            self._fills.append(
                _FILL
                % (
                    self._addresses[user],
                    self._market.coins[coin],
                    price,
                    f"{size:.{decimals or 1}f}",
                    "B" if signed > 0 else "A",
                    self.time,
                    f"{held * books.lot[coin]:.{decimals or 1}f}",
                    direction,
                    profit,
                    digest,
                    2 * 10**11 + self.fill_count + taking,
                    "true" if taking != (forced == "adl") else "false",
                    fee,
                    trade_id,
                    self.block % 997 if twap and taking else "null",
                    extra,
                )
            )
        self.fill_count += 2

    def other_market_trade(self, buyer: int, seller: int, coin: str) -> None:
        """Record a trade on spot or another dex, which the perp books never see."""
        for user, side, direction in ((buyer, "B", "Buy"), (seller, "A", "Sell")):
            start = (self._addresses[user], coin, 25.0, "2.0", side, self.time, "10.0", direction)
            self._fills.append(_FILL % (*start, 0, "1" * 64, self.block, "true", 0.01, self.block, "null", ""))

    def event(self, kind: str, body: dict[str, Any]) -> None:
        self._events.append({"time": self._stamp(0), "hash": "0x" + "0" * 64, "inner": {kind: body}})

    def _stamp(self, later_ms: int) -> str:
        return iso_time(self.time + later_ms)[:-1] + "000000"

    def end_block(self) -> None:
        envelope = (
            f'{{"local_time":"{self._stamp(90)}","block_time":"{self._stamp(0)}","block_number":{self.block},"events":'
        )
        hour = self.time // HOUR_MS % 24
        self._files[hour, "fills"].write(f"{envelope}[{','.join(self._fills)}]}}\n")
        self._files[hour, "misc"].write(f"{envelope}{json.dumps(self._events, separators=(',', ':'))}}}\n")
        self._fills, self._events, self.block = [], [], self.block + 1
