"""One trader's whole event: what the exchange did to them, and what each method would have."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import polars as pl

from adlcli.core import progress
from adlcli.core.results import Result
from adlcli.counterfactual.carrying import Course, carry, settle
from adlcli.counterfactual.hindsight import LaterPrices, later_prices, markout
from adlcli.counterfactual.real import RealWave
from adlcli.counterfactual.scoring import ASSUMPTIONS, Setting
from adlcli.counterfactual.trader import EXCHANGE_QUEUE, Experience, Moment, Trader, experience_of, find_trader
from adlcli.counterfactual.what_if import Outcome, Supposition, TraderChange
from adlcli.policies.registry import REALIZED
from adlcli.reconstruction.coverage import CloseOut

STAND_IN = f"The exchange's own choice cannot be run again. {EXCHANGE_QUEUE}, its rule, stands in for it."
_CHANGED_ONCE = (
    "Each of the trader's accounts, cross or isolated, gets the equity at the first wave at which it holds anything."
)
_SCALED_ONCE = "Each position is scaled at the first wave at which it is held; later additions are not."
_NO_CLOSES = pl.DataFrame(
    schema={"wave": pl.String, "account": pl.String, "coin": pl.String, "size": pl.Float64, "notional": pl.Float64}
)
Walk = Callable[[], Iterator[RealWave]]  # each call starts again at the first wave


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
    simulated: bool
    waves: tuple[Moment, ...] = ()
    closed_notional: float = 0.0
    markout: dict[str, float] = field(default_factory=dict)
    closed_out: dict[str, tuple[CloseOut, ...]] = field(default_factory=dict)
    methods: dict[str, Taken] = field(default_factory=dict)
    supposing: Supposition | None = None
    what_if: dict[str, Outcome] | None = None
    skipped: dict[str, str] = field(default_factory=dict)
    assumptions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _Lookup:
    """Nothing here keeps the exchange alive, so that a second walk needs no more memory than the first."""

    trader: Trader | None
    experience: Experience | None
    whole_exchange: bool
    simulated: bool


def _advancing(waves: Iterator[RealWave], description: str, setting: Setting) -> Iterator[RealWave]:
    with progress.task(description, len(setting.names)) as advance:
        for real in waves:
            yield real
            advance(1)


def _look_up(walk: Walk, name: str, victims: pl.Series, setting: Setting) -> _Lookup:
    waves = walk()
    first = next(waves)
    trader, experience = find_trader(first.exchange, victims, name), None
    if trader:
        experience = experience_of(_advancing(chain([first], waves), "Following the account", setting), trader)
    return _Lookup(
        trader=trader,
        experience=experience,
        whole_exchange=first.built.coverage.whole_exchange,
        simulated=first.built.book.simulated,
    )


def _not_found(name: str, lookup: _Lookup, date: str) -> Story:
    answer = f"{name} is not in the data of {date}: no snapshot or fill names it. Check the address."
    if not lookup.whole_exchange:
        answer += " The data has only part of the exchange, so it may have been deleveraged all the same."
    return Story(account=name, found=False, answer=answer, simulated=lookup.simulated)


def _closes_of(trader: Trader, courses: Sequence[Course], walk: Walk, setting: Setting) -> dict[Course, pl.DataFrame]:
    """Of the courses that reach the last wave."""
    closes = {course: [_NO_CLOSES] for course in courses}
    waves = _advancing(walk(), "Carrying methods through the waves", setting)
    for real, running in carry(waves, courses, setting.priced, setting.options):
        for course in running:
            own = course.allocation.filter(np.isin(course.slot, trader.slot))
            closes[course].append(own.select(pl.lit(real.built.coverage.wave).alias("wave"), pl.all()))
            settle(course, real)
    return {course: pl.concat(parts) for course, parts in closes.items() if not course.failure}


def _markouts(closes: pl.DataFrame, later: LaterPrices) -> dict[str, float]:
    return {horizon: markout(closes, later, horizon) for horizon in later.bars}


def _real_markouts(moments: Sequence[Moment], later: LaterPrices) -> dict[str, float]:
    rows = [{"coin": each.coin, "size": each.closed, "notional": each.notional} for each in moments]
    return _markouts(pl.DataFrame(rows), later)


def _later_prices(experience: Experience, closes: dict[Course, pl.DataFrame], setting: Setting) -> LaterPrices:
    coins = sorted({moment.coin for moment in experience.moments}.union(*(each["coin"] for each in closes.values())))
    price = np.array([experience.last_prices[coin] for coin in coins])
    return later_prices(setting.candles, coins, price, experience.last_time)


def _what_if(
    taken: dict[str, Taken], supposed: Sequence[Course], closes: dict[Course, pl.DataFrame]
) -> dict[str, Outcome]:
    return {
        course.method: Outcome(
            notional=taken[course.method].notional,
            notional_if=float(closes[course]["notional"].sum()),
            spared=closes[course].is_empty(),
        )
        for course in supposed
        if course in closes and course.method in taken
    }


def _assumptions(supposing: Supposition) -> tuple[str, ...]:
    assumptions = list(ASSUMPTIONS)
    if supposing.add_equity:
        assumptions.append(_CHANGED_ONCE)
    if supposing.scale_position != 1:
        assumptions.append(_SCALED_ONCE)
    if supposing.changes_anything:
        assumptions.append(STAND_IN)
    return tuple(assumptions)


def _notes(experience: Experience, later: LaterPrices, whole_exchange: bool) -> tuple[str, ...]:
    notes = list(later.notes) if later.coins else []
    if experience.moments and not whole_exchange:
        notes.append("The snapshot has only part of the exchange, so queues and methods rank only these accounts.")
    if any(moment.queue_place is None for moment in experience.moments):
        notes.append("A close without a queue place is in no wave's book, so no method replaces or counts it.")
    return tuple(notes)


def tell_story(
    walk: Walk, name: str, *, victims: pl.Series, methods: Sequence[str], supposing: Supposition, setting: Setting
) -> Story:
    """`victims` are the users whom the ADL fills name as liquidated."""
    lookup = _look_up(walk, name.strip(), victims, setting)
    trader, experience = lookup.trader, lookup.experience
    if trader is None or experience is None:
        return _not_found(name, lookup, setting.date)

    supposed = []
    if supposing.changes_anything:
        if REALIZED in methods and EXCHANGE_QUEUE not in methods:
            methods = [*methods, EXCHANGE_QUEUE]
        supposed = [Course(method, TraderChange(trader.slot, supposing)) for method in methods if method != REALIZED]
    actual = [Course(method) for method in methods]
    courses = [*actual, *supposed]
    # An account differs from its real self only once it has been a candidate, so until then no method can touch it.
    if experience.was_a_candidate or (supposed and experience.held_anything):
        closes = _closes_of(trader, courses, walk, setting)
    else:
        closes = dict.fromkeys(courses, _NO_CLOSES)

    later, moments = _later_prices(experience, closes, setting), experience.moments
    taken = {
        course.method: Taken(
            notional=float(closes[course]["notional"].sum()),
            markout=_markouts(closes[course], later),
            closes=closes[course],
            status=course.overall_status,
        )
        for course in actual
        if course in closes
    }
    return Story(
        account=trader.name,
        found=True,
        answer=experience.answer,
        simulated=lookup.simulated,
        waves=tuple(
            replace(each, markout=_real_markouts([each], later) if each.notional else None) for each in moments
        ),
        closed_notional=float(sum(moment.notional for moment in moments)),
        markout=_real_markouts(moments, later),
        closed_out=experience.closed_out,
        methods=taken,
        supposing=supposing if supposed else None,
        what_if=_what_if(taken, supposed, closes) if supposed else None,
        skipped={course.method: str(course.failure) for course in courses if course.failure},
        assumptions=_assumptions(supposing),
        notes=_notes(experience, later, lookup.whole_exchange),
    )
