"""Carrying methods through the waves, all in one pass over the tape."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book
from adlcli.core.errors import InputError
from adlcli.core.status import overall_status
from adlcli.counterfactual.books import SlottedBook, book_at_wave
from adlcli.counterfactual.differences import Differences
from adlcli.counterfactual.real import Followed, RealWave
from adlcli.counterfactual.result import PathWave
from adlcli.evaluation.fairness import Burden, burden_of
from adlcli.policies.allocate import choose
from adlcli.policies.optimal import SolveOptions
from adlcli.reconstruction.coverage import Coverage
from adlcli.risk.model import RiskModel

NO_ADL = "(no ADL)"  # No policy can be registered under this name.
Priced = Callable[[Book, Coverage], tuple[Book, RiskModel]]  # It gives a book the price model of its wave.
Change = Callable[[RealWave, Differences], None]


@dataclass(eq=False)
class PolicyPath:
    """The history that follows when one method chooses in every wave."""

    method: str
    change: Change | None = None  # a what-if, applied before each wave
    failure: InputError | None = None  # why the method could not go on
    overall_status: str = "feasible"  # that of the first wave that stopped early, if any did
    differences: Differences = field(init=False)
    # The rest is the method's choice in the wave at hand.
    slot: Ints = field(init=False)
    closed: Floats = field(init=False)
    allocation: pl.DataFrame = field(init=False)
    burden: Burden = field(init=False)
    unmet: dict[str, float] = field(init=False)
    status: str = field(init=False)


def _choose_in_wave(path: PolicyPath, real: RealWave, priced: Priced, options: SolveOptions) -> None:
    if path.method == NO_ADL:
        slotted = SlottedBook(replace(real.built.book, target=np.zeros(len(real.book_coins))), real.built.slot)
    else:
        slotted = book_at_wave(real, path.differences)
    book, closed, path.status = slotted.book, np.zeros(len(slotted.slot)), "feasible"
    if book.target.any():
        book, model = priced(book, real.built.coverage)
        choice = choose(book, path.method, model, options)
        closed, path.status = choice.closed, choice.status
        path.overall_status = overall_status([path.overall_status, path.status])
    path.slot, path.closed = slotted.slot[closed != 0], closed[closed != 0]
    path.allocation, path.burden = book.allocation_table(closed), burden_of(book, closed)
    wanted = dict(zip(real.coin_names, real.target.tolist(), strict=True))
    met = zip(book.coins, book.target.tolist(), strict=True)
    path.unmet = {coin: wanted[coin] - size for coin, size in met if size != wanted[coin]}


def carry(
    waves: Iterable[RealWave], paths: Sequence[PolicyPath], priced: Priced, options: SolveOptions
) -> Iterator[tuple[RealWave, list[PolicyPath]]]:
    """Yield each wave with the paths that still run, once they have chosen. The caller then books their closes."""
    followed = None
    for real in waves:
        if followed is None:
            followed = Followed(real.exchange)
            for path in paths:
                path.differences = Differences(followed, len(real.coin_names))
        trades = followed.trades_until(real)
        for path in paths:
            if path.failure:
                continue
            path.differences.follow(trades, real)
            if path.change:
                path.change(real, path.differences)
            try:
                _choose_in_wave(path, real, priced, options)
            except InputError as error:
                path.failure = type(error)(f"In {real.built.coverage.wave}: {error}")
        yield real, [path for path in paths if not path.failure]
        followed.leave(real)


def book_closes(path: PolicyPath, real: RealWave) -> PathWave:
    """Enter the path's closes in place of the real ones, and say where that leaves it."""
    differences, coverage = path.differences, real.built.coverage
    differences.close(real, path.slot, path.closed)
    price = dict(zip(real.coin_names, real.built.price.tolist(), strict=True))
    return PathWave(
        wave=coverage.wave,
        time=coverage.time,
        time_ms=coverage.time_ms,
        target_notional=real.built.book.target_notional,
        closed_notional=float(path.allocation["notional"].sum()),
        unmet_notional=float(sum(abs(size) * price[coin] for coin, size in path.unmet.items())),
        unmet=path.unmet,
        accounts_touched=path.allocation["account"].n_unique(),
        outside_notional=float(np.nansum(np.abs(differences.outside.size) * real.built.price)),
        outside_cash=float(differences.outside.cash.sum()),
        size_imbalance=differences.size_imbalance(real),
        cash_imbalance=differences.cash_imbalance(),
        status=path.status,
    )
