"""One trader's whole event: what the exchange did to them, and what each method would have."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import polars as pl

from adlcli.core import progress
from adlcli.core.results import NOT_IN_JSON, Result
from adlcli.core.status import STOPPED_EARLY, overall_status, uncertified_note
from adlcli.counterfactual.carrying import PolicyPath, book_closes, carry
from adlcli.counterfactual.hindsight import LaterPrices, later_prices, markout
from adlcli.counterfactual.real import RealWave
from adlcli.counterfactual.scoring import ASSUMPTIONS, CascadeSetup
from adlcli.counterfactual.trader import EXCHANGE_QUEUE, PositionInWave, Trader, TraderHistory, find_trader, history_of
from adlcli.counterfactual.what_if import TraderChange, WhatIfChange, WhatIfOutcome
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
class MethodCloses:
    """What one method takes from the trader over the whole event."""

    notional: float  # dollars
    markout: dict[str, float]  # dollars, by horizon
    closes: pl.DataFrame  # wave, account, coin, size, notional
    status: str


@dataclass(frozen=True, eq=False)
class Story(Result):
    """One trader's whole event: what the exchange closed, and what each method would have.

    Example:
        >>> import adlcli
        >>> simulated = adlcli.simulate("raw", accounts=300, coins=4, waves=2)
        >>> fetched = adlcli.fetch("2025-10-10", from_dir="raw")
        >>> account = adlcli.solve(wave="tau1", method="realized").allocation["account"][0]
        >>> story = adlcli.explain(account=account, wave="all", methods="pro-rata")
        >>> story.found, story.waves[0].wave, story.closed_notional > 0
        (True, 'tau1', True)
    """

    account: str
    found: bool  # whether the data names the account at all
    answer: str  # the outcome in a sentence
    simulated: bool
    waves: tuple[PositionInWave, ...] = ()  # each position that a real wave closed, or could have
    closed_notional: float = 0.0  # dollars that the exchange closed
    markout: dict[str, float] = field(default_factory=dict)  # dollars that keeping it would have gained, by horizon
    closed_out: dict[str, tuple[CloseOut, ...]] = field(default_factory=dict)  # by wave, where it was the bankrupt side
    methods: dict[str, MethodCloses] = field(default_factory=dict)
    supposing: WhatIfChange | None = None
    what_if: dict[str, WhatIfOutcome] | None = None  # by method
    skipped: dict[str, str] = field(default_factory=dict)  # the reason for each method that does not apply or fails
    assumptions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    status: str = "feasible"  # that of the first solve without a certificate, if there is one
    hindsight_minutes: dict[str, float] = field(default_factory=dict)  # from the last wave to each horizon's bar
    asked_for: tuple[str, ...] = field(default=(), metadata=NOT_IN_JSON)  # the methods that the caller named


@dataclass(frozen=True, eq=False)
class _Lookup:
    """Nothing here keeps the exchange alive, so that a second walk needs no more memory than the first."""

    trader: Trader | None
    history: TraderHistory | None
    whole_exchange: bool
    simulated: bool


def _advancing(waves: Iterator[RealWave], description: str, setup: CascadeSetup) -> Iterator[RealWave]:
    with progress.task(description, len(setup.names)) as advance:
        for real in waves:
            yield real
            advance(1)


def _look_up(walk: Walk, name: str, victims: pl.Series, setup: CascadeSetup) -> _Lookup:
    waves = walk()
    first = next(waves)
    trader, history = find_trader(first.exchange, victims, name), None
    if trader:
        history = history_of(_advancing(chain([first], waves), "Following the account", setup), trader)
    return _Lookup(
        trader=trader,
        history=history,
        whole_exchange=first.built.coverage.whole_exchange,
        simulated=first.built.book.simulated,
    )


def _not_found(name: str, lookup: _Lookup, date: str) -> Story:
    answer = f"{name} is not in the data of {date}: no snapshot or fill names it. Check the address."
    if not lookup.whole_exchange:
        answer += " The data has only part of the exchange, so it may have been deleveraged all the same."
    return Story(account=name, found=False, answer=answer, simulated=lookup.simulated)


def _closes_of(
    trader: Trader, paths: Sequence[PolicyPath], walk: Walk, setup: CascadeSetup
) -> dict[PolicyPath, pl.DataFrame]:
    """Collect the trader's closes under each method. A method that fails on the way is left out."""
    closes = {path: [_NO_CLOSES] for path in paths}
    waves = _advancing(walk(), "Carrying methods through the waves", setup)
    for real, running in carry(waves, paths, setup.priced, setup.options):
        for path in running:
            own = path.allocation.filter(np.isin(path.slot, trader.slot))
            closes[path].append(own.select(pl.lit(real.built.coverage.wave).alias("wave"), pl.all()))
            book_closes(path, real)
    return {path: pl.concat(parts) for path, parts in closes.items() if not path.failure}


def _markouts(closes: pl.DataFrame, later: LaterPrices) -> dict[str, float]:
    return {horizon: markout(closes, later, horizon) for horizon in later.bars}


def _real_markouts(positions: Sequence[PositionInWave], later: LaterPrices) -> dict[str, float]:
    rows = [{"coin": each.coin, "size": each.closed, "notional": each.notional} for each in positions]
    return _markouts(pl.DataFrame(rows), later)


def _later_prices(history: TraderHistory, closes: dict[PolicyPath, pl.DataFrame], setup: CascadeSetup) -> LaterPrices:
    coins = sorted({position.coin for position in history.positions}.union(*(each["coin"] for each in closes.values())))
    price = np.array([history.last_prices[coin] for coin in coins])
    return later_prices(setup.candles, coins, price, history.last_time)


def _what_if(
    taken: dict[str, MethodCloses], supposed: Sequence[PolicyPath], closes: dict[PolicyPath, pl.DataFrame]
) -> dict[str, WhatIfOutcome]:
    return {
        path.method: WhatIfOutcome(
            notional=taken[path.method].notional,
            notional_if=float(closes[path]["notional"].sum()),
            spared=closes[path].is_empty(),
        )
        for path in supposed
        if path in closes and path.method in taken
    }


def _assumptions(supposing: WhatIfChange) -> tuple[str, ...]:
    assumptions = list(ASSUMPTIONS)
    if supposing.add_equity:
        assumptions.append(_CHANGED_ONCE)
    if supposing.scale_position != 1:
        assumptions.append(_SCALED_ONCE)
    if supposing.changes_anything:
        assumptions.append(STAND_IN)
    return tuple(assumptions)


def _notes(history: TraderHistory, later: LaterPrices, whole_exchange: bool) -> tuple[str, ...]:
    notes = list(later.notes) if later.coins else []
    if history.positions and not whole_exchange:
        notes.append("The snapshot has only part of the exchange, so queues and methods rank only these accounts.")
    if any(position.queue_place is None for position in history.positions):
        notes.append("A close without a queue place is in no wave's book, so no method replaces or counts it.")
    return tuple(notes)


def _on_missing_certificates(paths: Sequence[PolicyPath]) -> list[str]:
    stopped = {path.method: path.overall_status for path in paths if path.overall_status in STOPPED_EARLY}
    return [uncertified_note(method, status) for method, status in stopped.items()]


def tell_story(
    walk: Walk, name: str, *, victims: pl.Series, methods: Sequence[str], supposing: WhatIfChange, setup: CascadeSetup
) -> Story:
    """Follow the trader through the real waves, then under each method. `victims` are the users named as liquidated."""
    lookup = _look_up(walk, name.strip(), victims, setup)
    trader, history = lookup.trader, lookup.history
    if trader is None or history is None:
        return _not_found(name, lookup, setup.date)

    supposed = []
    if supposing.changes_anything:
        if REALIZED in methods and EXCHANGE_QUEUE not in methods:
            methods = [*methods, EXCHANGE_QUEUE]
        supposed = [
            PolicyPath(method, TraderChange(trader.slot, supposing)) for method in methods if method != REALIZED
        ]
    actual = [PolicyPath(method) for method in methods]
    paths = [*actual, *supposed]
    # An account differs from its real self only once it has been a candidate, so until then no method can touch it.
    if history.was_a_candidate or (supposed and history.held_anything):
        closes = _closes_of(trader, paths, walk, setup)
    else:
        closes = dict.fromkeys(paths, _NO_CLOSES)

    later, positions = _later_prices(history, closes, setup), history.positions
    taken = {
        path.method: MethodCloses(
            notional=float(closes[path]["notional"].sum()),
            markout=_markouts(closes[path], later),
            closes=closes[path],
            status=path.overall_status,
        )
        for path in actual
        if path in closes
    }
    return Story(
        account=trader.name,
        found=True,
        answer=history.answer,
        simulated=lookup.simulated,
        waves=tuple(
            replace(each, markout=_real_markouts([each], later) if each.notional else None) for each in positions
        ),
        closed_notional=float(sum(position.notional for position in positions)),
        markout=_real_markouts(positions, later),
        closed_out=history.closed_out,
        methods=taken,
        supposing=supposing if supposed else None,
        what_if=_what_if(taken, supposed, closes) if supposed else None,
        skipped={path.method: str(path.failure) for path in paths if path.failure},
        assumptions=_assumptions(supposing),
        notes=(*_notes(history, later, lookup.whole_exchange), *_on_missing_certificates(paths)),
        status=overall_status(path.overall_status for path in paths),
        hindsight_minutes=later.minutes,
    )
