"""A tiny solve that calls the kernels of a real one, so that a first run can compile them all at once."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from adlcli.core.book import Book, Scenarios
from adlcli.core.config import load_config
from adlcli.jit.kernels import compiled_on_two_cores
from adlcli.policies.method import Run
from adlcli.policies.optimal import SolveOptions, risk_optimal
from adlcli.risk.loss import Losses
from adlcli.risk.model import RiskModel


def _tiny_book() -> Book:
    """Accounts of one coin and of several, all at risk, with a target in two coins of the three."""
    names = pl.Series(["a", "b", "c", "d"])
    returns = [[0.5, 0.3, 0.1], [0.2, 0.4, 0.3], [-0.3, 0.1, -0.2], [0.3, -0.2, 0.2], [-0.1, -0.3, 0.1]]
    return Book(
        accounts=names,
        users=names,
        equity=np.array([1.0, 1.5, 2.0, 3.0]),
        holder=np.array([0, 1, 2, 2, 3, 3, 3]),
        coin=np.array([0, 0, 0, 1, 0, 1, 2]),
        size=np.array([-9.0, -8.0, -7.0, -9.0, -9.0, -6.0, -5.0]),
        entry_price=np.ones(7),
        coins=("x", "y", "z"),
        price=np.ones(3),
        target=np.array([-11.0, -4.0, 0.0]),
        lot_size=np.full(3, np.nan),
        scenarios=Scenarios.equally_likely(np.array(returns)),
    )


def rehearse(real: Run) -> None:
    """Run the same method, with the same options, on a tiny book."""
    book = _tiny_book()
    options = replace(real.options, solver="structured", time_limit=None, threads=1)
    run = Run(real.method, book, RiskModel(book, real.model.config), options)
    choice = run.method.choose(run)
    if real.scored:
        run.risk_of(choice.closed)


def compile_solver() -> None:
    """Solve the tiny book for the least expected loss, which leaves the solver's kernels in the cache."""
    book = _tiny_book()
    model = RiskModel(book, load_config())
    risk_optimal(Losses(book, model.scenarios, threads=1), model, SolveOptions(threads=1))


def compiling_ahead(run: Run) -> AbstractContextManager[None]:
    """Within this, a first run of a solver compiles on two cores. Other methods have too few kernels to share out."""
    if run.method.has_solver and run.threads > 1:
        return compiled_on_two_cores(partial(rehearse, run))
    return nullcontext()
