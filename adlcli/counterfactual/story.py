"""One trader's whole event: what the exchange did to them, and what each method would have."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import polars as pl

from adlcli import progress
from adlcli.arrays import Ints
from adlcli.counterfactual.carrying import Course, carry, settle
from adlcli.counterfactual.hindsight import LaterPrices, later_prices, markout
from adlcli.counterfactual.real import RealWave
from adlcli.counterfactual.scoring import ASSUMPTIONS, Setting
from adlcli.counterfactual.what_if import Outcome, Supposition, TraderChange
from adlcli.errors import InputError
from adlcli.policies.queues import QUEUES
from adlcli.policies.registry import REALIZED
from adlcli.results import Result
from adlcli.text import counted, dollars, listed

EXCHANGE_QUEUE = "queue-hyperliquid"
STAND_IN = f"The exchange's own choice cannot be run again. {EXCHANGE_QUEUE}, its documented rule, stands in for it."
_CHANGED_ONCE = (
    "Each of the trader's accounts, cross or isolated, gets the equity at the first wave at which it holds anything. "
    "Each position is scaled at the first wave at which it is held."
)


@dataclass(frozen=True)
class Moment:
    """A position in a real wave that closed it, or could have."""

    wave: str
    time: str
    coin: str
    position: float
    price: float
    closed: float
    notional: float
    equity: float | None = None  # this and the next three are None for a position that is no candidate in the book
    queue_place: int | None = None
    queue_length: int | None = None
    ahead_share: float | None = None  # what those ahead hold, as a share of the coin's target
    markout: dict[str, float] | None = None


@dataclass(frozen=True, eq=False)
class Taken:
    notional: float
    markout: dict[str, float]
    closes: pl.DataFrame  # wave, account, coin, size, notional
    status: str


@dataclass(frozen=True, eq=False)
class Story(Result):
    """docs/for-traders.md explains each figure."""

    account: str
    found: bool
    answer: str
    waves: tuple[Moment, ...]
    closed_notional: float
    markout: dict[str, float]
    methods: dict[str, Taken]
    supposing: Supposition | None
    what_if: dict[str, Outcome] | None
    skipped: dict[str, str]
    assumptions: tuple[str, ...]
    simulated: bool
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Trader:
    name: str
    slot: Ints


def _matches(names: pl.Series, wanted: str) -> list[int]:
    """As written, or else in any letter case."""
    found = (names == wanted).arg_true().to_list() or (names.str.to_lowercase() == wanted.lower()).arg_true().to_list()
    if len(found) > 1:
        raise InputError(f"'{wanted}' could be any of {listed(names.gather(found).to_list())}. Name one.")
    return found


def _find(real: RealWave, name: str) -> _Trader | None:
    """A user, or one position of theirs as USER:COIN."""
    exchange = real.exchange
    if users := _matches(exchange.user_names, name):
        return _Trader(exchange.user_names[users[0]], np.flatnonzero(exchange.slots.user == users[0]))
    user_name, _, coin_name = name.rpartition(":")
    users, coins = _matches(exchange.user_names, user_name), _matches(exchange.coin_names, coin_name)
    if not (users and coins):
        return None
    slot = np.flatnonzero((exchange.slots.user == users[0]) & (exchange.slots.coin == coins[0]))
    return _Trader(f"{exchange.user_names[users[0]]}:{exchange.coin_names[coins[0]]}", slot)


def _moments(real: RealWave, trader: _Trader) -> Iterator[Moment]:
    """Closes come from the tape itself, so those that no book holds are told too."""
    book, tape, coverage = real.built.book, real.exchange.fills, real.built.coverage
    rows = real.built.adl_rows[np.isin(tape.slot[real.built.adl_rows], trader.slot)]
    own = book.movable[np.isin(real.built.slot[book.movable], trader.slot)]
    candidate = dict(zip(real.built.slot[own].tolist(), own.tolist(), strict=True))
    for slot in sorted({*candidate, *tape.slot[rows].tolist()}):
        fills, coin = rows[tape.slot[rows] == slot], real.exchange.slots.coin[slot]
        size, notional = np.abs(tape.size[fills]).sum(), float(np.abs(tape.size[fills]) @ tape.price[fills])
        moment = Moment(
            wave=coverage.wave,
            time=coverage.time,
            coin=real.coin_names[coin],
            position=float(tape.start[fills[0]] if len(fills) else real.exchange.slots.size[slot]),
            price=float(notional / size if size else real.built.price[coin]),
            closed=0.0 - float(tape.size[fills].sum()),
            notional=notional,
        )
        if slot in candidate:
            row = candidate[slot]
            ranked = QUEUES[EXCHANGE_QUEUE].ranked(book, book.candidates[int(book.coin[row])])
            ahead = ranked[: np.flatnonzero(ranked == row)[0]]
            moment = replace(
                moment,
                equity=float(book.equity[book.holder[row]]),
                queue_place=len(ahead) + 1,
                queue_length=len(ranked),
                ahead_share=float(np.abs(book.size[ahead]).sum() / abs(book.target[book.coin[row]])),
            )
        yield moment


def _markouts(closes: pl.DataFrame, later: LaterPrices) -> dict[str, float]:
    return {horizon: markout(closes, later, horizon) for horizon in later.bars}


def _real_markouts(moments: Sequence[Moment], later: LaterPrices) -> dict[str, float]:
    rows = [{"coin": each.coin, "size": each.closed, "notional": each.notional} for each in moments]
    return _markouts(pl.DataFrame(rows), later)


def _answer(name: str, moments: Sequence[Moment], in_books: bool) -> str:
    hit = [moment for moment in moments if moment.notional]
    if hit:
        waves = list(dict.fromkeys(moment.wave for moment in hit))
        return (
            f"{name} was deleveraged in {counted(len(waves), 'wave')} ({listed(waves)}): "
            f"{dollars(sum(moment.notional for moment in hit))} of "
            f"{listed(list(dict.fromkeys(moment.coin for moment in hit)))} was closed."
        )
    if moments:
        waves = list(dict.fromkeys(moment.wave for moment in moments))
        return f"{name} was never deleveraged, though it was a candidate in {counted(len(waves), 'wave')}."
    if in_books:
        return f"{name} was never deleveraged. It held nothing on a side that a wave closed."
    return (
        f"{name} was never deleveraged. It is in no wave's book, having no snapshot, no open position or no equity, "
        "or being closed out itself."
    )


def _not_found(name: str, real: RealWave, date: str) -> Story:
    answer = f"{name} is not in the data of {date}: no snapshot or fill names it. Check the address."
    if not real.built.coverage.whole_exchange:
        answer += " The data has only part of the exchange, so it may have been deleveraged all the same."
    return Story(
        account=name,
        found=False,
        answer=answer,
        waves=(),
        closed_notional=0.0,
        markout={},
        methods={},
        supposing=None,
        what_if=None,
        skipped={},
        assumptions=(),
        simulated=real.built.book.simulated,
        notes=(),
    )


def tell_story(
    waves: Iterator[RealWave], name: str, methods: Sequence[str], supposing: Supposition, setting: Setting
) -> Story:
    first = next(waves)
    trader = _find(first, name.strip())
    if trader is None:
        return _not_found(name, first, setting.date)
    actual = [Course(method) for method in methods]
    supposed = []
    if supposing.changes_anything:
        supposed = [Course(method, TraderChange(trader.slot, supposing)) for method in methods if method != REALIZED]

    closes: dict[Course, list[pl.DataFrame]] = {course: [] for course in (*actual, *supposed)}
    status: dict[Course, str] = {}
    moments: list[Moment] = []
    in_books = False
    with progress.task("Carrying methods through the waves", len(setting.names)) as advance:
        for real, running in carry(chain([first], waves), list(closes), setting.priced, setting.options):
            moments += _moments(real, trader)
            in_books |= bool(np.isin(real.built.slot, trader.slot).any())
            for course in running:
                own = course.allocation.filter(np.isin(course.slot, trader.slot))
                closes[course].append(own.select(pl.lit(real.built.coverage.wave).alias("wave"), pl.all()))
                if status.get(course, "feasible") in ("feasible", "optimal"):
                    status[course] = course.status
                settle(course, real)
            advance(1)

    taken = {course: pl.concat(parts) for course, parts in closes.items() if not course.failure}
    coins = sorted({moment.coin for moment in moments}.union(*(table["coin"] for table in taken.values())))
    price = real.built.price[np.searchsorted(real.coin_names, coins)] if coins else np.zeros(0)
    later = later_prices(setting.candles, coins, price, real.built.coverage.time_ms)
    by_method = {
        course.method: Taken(
            notional=float(table["notional"].sum()),
            markout=_markouts(table, later),
            closes=table,
            status=status[course],
        )
        for course, table in taken.items()
        if course in actual
    }
    what_if = {
        course.method: Outcome(
            notional=by_method[course.method].notional,
            notional_if=float(taken[course]["notional"].sum()),
            spared=taken[course].is_empty(),
        )
        for course in supposed
        if course in taken and course.method in by_method
    }
    notes = list(later.notes) if coins else []
    if not real.built.coverage.whole_exchange:
        notes.append("The snapshot has only part of the exchange, so queues and methods rank only these accounts.")
    if any(moment.queue_place is None for moment in moments):
        notes.append("A close without a queue place is in no wave's book, so no method replaces or counts it.")
    return Story(
        account=trader.name,
        found=True,
        answer=_answer(trader.name, moments, in_books),
        waves=tuple(
            replace(each, markout=_real_markouts([each], later) if each.notional else None) for each in moments
        ),
        closed_notional=float(sum(moment.notional for moment in moments)),
        markout=_real_markouts(moments, later),
        methods=by_method,
        supposing=supposing if supposed else None,
        what_if=what_if if supposed else None,
        skipped={course.method: str(course.failure) for course in closes if course.failure},
        assumptions=(*ASSUMPTIONS, _CHANGED_ONCE, STAND_IN) if supposed else ASSUMPTIONS,
        simulated=real.built.book.simulated,
        notes=tuple(notes),
    )
