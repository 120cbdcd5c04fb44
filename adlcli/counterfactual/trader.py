"""What really happened to one trader, wave by wave."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from adlcli.core.arrays import Ints
from adlcli.core.errors import InputError
from adlcli.core.text import counted, dollars, listed
from adlcli.counterfactual.real import RealWave
from adlcli.policies.methods.queues import HYPERLIQUID
from adlcli.reconstruction.coverage import CloseOut
from adlcli.reconstruction.exchange import Exchange

EXCHANGE_QUEUE = HYPERLIQUID.name


@dataclass(frozen=True)
class PositionInWave:
    """A position in a real wave that closed it, or could have."""

    wave: str
    time: str
    coin: str
    position: float  # the signed size before the wave
    price: float
    closed: float  # signed like the position
    notional: float  # dollars closed
    equity: float | None = None  # this and the next three are None for a position that is no candidate in the book
    queue_place: int | None = None
    queue_length: int | None = None
    ahead_share: float | None = None  # what those ahead hold, as a share of the coin's target
    markout: dict[str, float] | None = None  # dollars, by horizon


@dataclass(frozen=True, eq=False)
class Trader:
    """A user, or one of a user's positions, with its slots in the rebuilt exchange."""

    name: str
    user: str
    slot: Ints


def _match(names: pl.Series, wanted: str) -> str | None:
    """Find the name as written, or else in any letter case."""
    found = names.filter(names == wanted)
    if found.is_empty():
        found = names.filter(names.str.to_lowercase() == wanted.lower())
    if len(found) > 1:
        raise InputError(f"'{wanted}' could be any of {listed(found.to_list())}. Name one.")
    return found[0] if len(found) else None


def find_trader(exchange: Exchange, victims: pl.Series, name: str) -> Trader | None:
    """Find a user, or one position of theirs as USER:COIN. A tape may name `victims` and have nothing else of them."""
    user = _match(exchange.user_names, name) or _match(victims, name)
    if user:
        return Trader(name=user, user=user, slot=exchange.slots_of_user(user))
    user_part, _, coin_part = name.rpartition(":")
    user, coin = _match(exchange.user_names, user_part), _match(exchange.coin_names, coin_part)
    if not user:
        return None
    own = exchange.slots_of_user(user)
    coins = exchange.coin_names.gather(exchange.slots.coin[own]).to_list()
    if coin not in coins:
        raise InputError(f"{user} has no position in '{coin_part}' in the data. Give the address alone.")
    return Trader(name=f"{user}:{coin}", user=user, slot=own[[coins.index(coin)]])


def _in_the_queue(position: PositionInWave, real: RealWave, row: int) -> PositionInWave:
    book = real.built.book
    place = HYPERLIQUID.place(book, row)
    return replace(
        position,
        equity=float(book.equity[book.holder[row]]),
        queue_place=place.number,
        queue_length=place.length,
        ahead_share=place.size_ahead / abs(float(book.target[book.coin[row]])),
    )


def _positions_in(real: RealWave, trader: Trader) -> Iterator[PositionInWave]:
    """Closes come from the tape itself, so those that no book holds are told too."""
    book, tape, coverage = real.built.book, real.exchange.fills, real.built.coverage
    rows = real.built.adl_rows[np.isin(tape.slot[real.built.adl_rows], trader.slot)]
    own = book.movable[np.isin(real.built.slot[book.movable], trader.slot)]
    candidate = dict(zip(real.built.slot[own].tolist(), own.tolist(), strict=True))
    for slot in sorted({*candidate, *tape.slot[rows].tolist()}):
        fills, coin = rows[tape.slot[rows] == slot], real.exchange.slots.coin[slot]
        size, notional = np.abs(tape.size[fills]).sum(), float(np.abs(tape.size[fills]) @ tape.price[fills])
        position = PositionInWave(
            wave=coverage.wave,
            time=coverage.time,
            coin=real.coin_names[coin],
            position=float(tape.start[fills[0]] if len(fills) else real.exchange.slots.size[slot]),
            price=float(notional / size if size else real.built.price[coin]),
            closed=0.0 - float(tape.size[fills].sum()),
            notional=notional,
        )
        yield _in_the_queue(position, real, candidate[slot]) if slot in candidate else position


def _close_outs(real: RealWave, trader: Trader) -> list[CloseOut]:
    if trader.name != trader.user and not real.built.closed_out[trader.slot].any():
        return []
    return [each for each in real.built.coverage.close_outs if each.user == trader.user]


@dataclass(eq=False)
class TraderHistory:
    """What the real event did to one trader."""

    name: str
    positions: list[PositionInWave] = field(default_factory=list)
    closed_out: dict[str, tuple[CloseOut, ...]] = field(default_factory=dict)  # by wave
    has_snapshot: bool = False
    held_anything: bool = False
    in_a_book: bool = False
    last_prices: dict[str, float] = field(default_factory=dict)
    last_time: int = 0

    @property
    def was_a_candidate(self) -> bool:
        return any(position.queue_place is not None for position in self.positions)

    @property
    def answer(self) -> str:
        if not self.closed_out:
            return self._as_counterparty()
        as_victim = (
            f"was liquidated in {listed(list(self.closed_out))}: it was the bankrupt side, "
            "and ADL closed other traders' positions to take over its own."
        )
        if self.positions:
            return f"{self._as_counterparty()} It {as_victim}"
        return f"{self.name} was never deleveraged. It {as_victim}"

    def _as_counterparty(self) -> str:
        hit = [position for position in self.positions if position.notional]
        if hit:
            waves = list(dict.fromkeys(position.wave for position in hit))
            coins = list(dict.fromkeys(position.coin for position in hit))
            return (
                f"{self.name} was deleveraged in {counted(len(waves), 'wave')} ({listed(waves)}): "
                f"{dollars(sum(position.notional for position in hit))} of {listed(coins)} was closed."
            )
        never = f"{self.name} was never deleveraged"
        if self.positions:
            candidate_in = counted(len({position.wave for position in self.positions}), "wave")
            return f"{never}, though it was a candidate in {candidate_in}: it held a position on the side being closed."
        if self.in_a_book:
            return f"{never}. It held nothing on a side that a wave closed."
        if not self.held_anything:
            return f"{never}. The data shows no position of its at any wave."
        if not self.has_snapshot:
            return f"{never}. The data has its trades but no snapshot of it, so its place in the queue is unknown."
        return f"{never}. It is in no wave's book, having no equity or only positions in coins that are left out."


def history_of(waves: Iterable[RealWave], trader: Trader) -> TraderHistory:
    found = TraderHistory(trader.name)
    for real in waves:
        found.positions += _positions_in(real, trader)
        close_outs = _close_outs(real, trader)
        if close_outs:
            found.closed_out[real.built.coverage.wave] = tuple(close_outs)
        found.has_snapshot |= bool(real.exchange.has_baseline(trader.slot).any())
        found.held_anything |= bool(real.exchange.slots.size[trader.slot].any())
        found.in_a_book |= bool(np.isin(real.built.slot, trader.slot).any())
        found.last_prices = dict(zip(real.coin_names, real.built.price.tolist(), strict=True))
        found.last_time = real.built.coverage.time_ms
    return found
