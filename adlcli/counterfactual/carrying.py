"""Carrying methods through the waves, all in one pass over the tape."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book
from adlcli.core.errors import InputError
from adlcli.counterfactual.books import Placed, book_at_wave
from adlcli.counterfactual.differences import Differences
from adlcli.counterfactual.real import Followed, RealWave
from adlcli.counterfactual.result import CarriedWave
from adlcli.evaluation.fairness import Burden, burden_of
from adlcli.policies import lots
from adlcli.policies.allocate import allocate, unrounded_allocation
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import FAIR_OPTIMAL, REALIZED, RISK_OPTIMAL
from adlcli.reconstruction.coverage import Coverage
from adlcli.risk.model import RiskModel

NO_ADL = "(no ADL)"  # no policy can be registered under this name
_SOLVED = (RISK_OPTIMAL, FAIR_OPTIMAL)
FINISHED = ("feasible", "optimal")  # any other status is a solver's that stopped early
Priced = Callable[[Book, Coverage], tuple[Book, RiskModel]]  # gives a book its wave's price model
Change = Callable[[RealWave, Differences], None]


@dataclass(eq=False)
class Course:
    """One method's way through the event."""

    method: str
    change: Change | None = None  # a what-if, applied before each wave
    failure: InputError | None = None
    overall_status: str = "feasible"  # that of the first wave that stopped early, if any did
    differences: Differences = field(init=False)
    slot: Ints = field(init=False)  # what it closes in the wave at hand
    closed: Floats = field(init=False)
    allocation: pl.DataFrame = field(init=False)
    burden: Burden = field(init=False)
    unmet: dict[str, float] = field(init=False)
    status: str = field(init=False)


def _allocation(book: Book, method: str, model: RiskModel, options: SolveOptions) -> tuple[Floats, str]:
    if method in _SOLVED:
        solution = allocate(book, method, model, options)
        return solution.closed, solution.status
    # `allocate` would also score it, which takes far longer than these rules do.
    closed = unrounded_allocation(book, method, model, options)
    if options.continuous or method == REALIZED:
        return closed, "feasible"
    return lots.round_to_lots(book, closed), "feasible"


def _choose(course: Course, real: RealWave, priced: Priced, options: SolveOptions) -> None:
    if course.method == NO_ADL:
        placed = Placed(replace(real.built.book, target=np.zeros(len(real.book_coins))), real.built.slot)
    else:
        placed = book_at_wave(real, course.differences)
    book, closed, course.status = placed.book, np.zeros(len(placed.slot)), "feasible"
    if book.target.any():
        book, model = priced(book, real.built.coverage)
        closed, course.status = _allocation(book, course.method, model, options)
        if course.overall_status in FINISHED:
            course.overall_status = course.status
    course.slot, course.closed = placed.slot[closed != 0], closed[closed != 0]
    course.allocation, course.burden = book.allocation_table(closed), burden_of(book, closed)
    wanted = dict(zip(real.coin_names, real.target.tolist(), strict=True))
    met = zip(book.coins, book.target.tolist(), strict=True)
    course.unmet = {coin: wanted[coin] - size for coin, size in met if size != wanted[coin]}


def carry(
    waves: Iterable[RealWave], courses: Sequence[Course], priced: Priced, options: SolveOptions
) -> Iterator[tuple[RealWave, list[Course]]]:
    """Yield each wave with the courses that still run, once they have chosen; then `settle` each of them."""
    followed = None
    for real in waves:
        if followed is None:
            followed = Followed(real.exchange)
            for course in courses:
                course.differences = Differences(followed, len(real.coin_names))
        trades = followed.trades_until(real)
        for course in courses:
            if course.failure:
                continue
            course.differences.follow(trades, real)
            if course.change:
                course.change(real, course.differences)
            try:
                _choose(course, real, priced, options)
            except InputError as error:
                course.failure = type(error)(f"In {real.built.coverage.wave}: {error}")
        yield real, [course for course in courses if not course.failure]
        followed.leave(real)


def settle(course: Course, real: RealWave) -> CarriedWave:
    """Book the course's choice, and say where that leaves it."""
    differences, coverage = course.differences, real.built.coverage
    differences.close(real, course.slot, course.closed)
    price = dict(zip(real.coin_names, real.built.price.tolist(), strict=True))
    return CarriedWave(
        wave=coverage.wave,
        time=coverage.time,
        time_ms=coverage.time_ms,
        target_notional=real.built.book.target_notional,
        closed_notional=float(course.allocation["notional"].sum()),
        unmet_notional=float(sum(abs(size) * price[coin] for coin, size in course.unmet.items())),
        unmet=course.unmet,
        accounts_touched=course.allocation["account"].n_unique(),
        outside_notional=float(np.nansum(np.abs(differences.outside.size) * real.built.price)),
        outside_cash=float(differences.outside.cash.sum()),
        size_imbalance=differences.size_imbalance(real),
        cash_imbalance=differences.cash_imbalance(),
        status=course.status,
    )
