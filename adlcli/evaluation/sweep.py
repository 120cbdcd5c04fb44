"""Allocations, leverage and risk as the target grows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from adlcli.core import progress
from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book
from adlcli.core.errors import InputError, NotApplicableError
from adlcli.core.results import Result
from adlcli.jit.kernels import thread_count
from adlcli.policies.allocate import unrounded_allocation
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import RISK_OPTIMAL, method_named
from adlcli.risk.gbm import one_asset_risk
from adlcli.risk.loss import Losses
from adlcli.risk.measures import conditional_value_at_risk
from adlcli.risk.model import RiskModel, factor_leverage
from adlcli.risk.registry import LOGNORMAL

MOST_ACCOUNTS = 8
MOST_STEPS = 1000
DEFAULT_METHODS = (RISK_OPTIMAL, "water-filling")
DEFAULT_METHODS_WITHOUT_PRICES = ("isolated-water-filling",)


@dataclass(frozen=True, eq=False)
class Sweep(Result):
    """Each method's allocation and risk, at targets that grow in equal steps."""

    steps: pl.DataFrame  # per method and step: the target, and the dollars of risk left
    accounts: pl.DataFrame  # per method, step and account shown: what is closed, and the leverage left
    risk_from: str | None  # "closed form" or "scenarios"
    beta: float  # the level of CVaR
    simulated: bool
    notes: tuple[str, ...]
    path: Path | None = None
    chart: Path | None = None
    cutoff_leverage: float | None = None  # with closed forms: above it, an account is bankrupt throughout CVaR's tail
    cutoff_size: float | None = None  # the size to close that brings every account down to it


class _Measurer:
    """Measures allocations of one book, whatever their target."""

    def __init__(self, book: Book, model: RiskModel, options: SolveOptions) -> None:
        self._book, self._model = book, model
        self.beta = model.config.evaluate.beta if options.spectrum.is_expectation else options.spectrum.levels[-1][0]
        self._losses = Losses(book, model.scenarios, thread_count(options.threads)) if model.has_prices else None
        self.deviation = _deviation_for_closed_forms(book, model)
        self.movers = np.unique(book.holder[book.movable])
        self.shown = _with_most_to_close(book, self.movers)

    @property
    def risk_from(self) -> str | None:
        if self.deviation:
            return "closed form"
        return "scenarios" if self._losses else None

    def rows(self, key: dict[str, Any], closed: Floats) -> tuple[dict[str, Any], pl.DataFrame]:
        """Return the step's row of totals, and a row for each account shown. All begin with `key`."""
        book, shown = self._book, self.shown
        taken = book.sum_by_account(np.abs(closed) * book.price[book.coin])
        leverage = book.sum_by_account(np.abs(book.size - closed) * book.price[book.coin]) / book.equity
        on_factor = np.full(len(shown), np.nan)
        if self._losses:
            on_factor = factor_leverage(book, self._model.factor, closed)[shown]
        loss, cvar = self._loss_and_cvar(closed)
        totals = {
            "accounts_touched": np.count_nonzero(taken),
            "max_leverage": leverage[self.movers].max(),
            "loss": loss,
            "cvar": cvar,
        }
        accounts = {
            "account": book.accounts.gather(shown),
            "closed_notional": taken[shown],
            "leverage": leverage[shown],
            "factor_leverage": on_factor,
        }
        return key | totals, pl.DataFrame(key | accounts, nan_to_null=True)

    def _loss_and_cvar(self, closed: Floats) -> tuple[float | None, float | None]:
        if self.deviation:
            risk = one_asset_risk(self._book, self.deviation, self.beta, closed)
            return risk.expected_loss, risk.cvar
        if self._losses is None:
            return None, None
        left, weights = self._losses.by_scenario(closed), self._losses.scenarios.weights
        return float(left @ weights), conditional_value_at_risk(left, weights, self.beta)


def sweep_book(
    book: Book, methods: Sequence[str], model: RiskModel, options: SolveOptions, *, steps: int, up_to: float | None
) -> Sweep:
    """Grow the target, in its mix of coins, to `up_to` times itself or until a coin has no more to close.

    A solve without a certificate ends the sweep, since one wrong point would bend the curve.
    """
    methods = _methods_to_sweep(methods, model)
    last_multiple = _last_multiple(book, steps, up_to)
    coins, measurer = np.flatnonzero(book.target), _Measurer(book, model, options)
    totals, accounts = [], []
    with progress.task("Sweeping", len(methods) * (steps + 1)) as advance:
        for method, step in product(methods, range(steps + 1)):
            grown = replace(book, target=book.target * (last_multiple * step / steps) + 0.0)
            size = float(grown.target[coins[0]]) if len(coins) == 1 else None
            key = {"method": method, "step": step, "target_size": size, "target_notional": grown.target_notional}
            of_step, of_accounts = measurer.rows(key, unrounded_allocation(grown, method, model, options))
            totals.append(of_step)
            accounts.append(of_accounts)
            advance(1)
    notes = list(book.notes)
    if len(measurer.movers) > len(measurer.shown):
        notes.append(f"Shows the {MOST_ACCOUNTS} accounts with the most to close, of {len(measurer.movers):,}.")
    before = one_asset_risk(book, measurer.deviation, measurer.beta) if measurer.deviation else None
    return Sweep(
        steps=pl.DataFrame(totals),
        accounts=pl.concat(accounts),
        risk_from=measurer.risk_from,
        beta=measurer.beta,
        simulated=book.simulated,
        notes=tuple(notes),
        cutoff_leverage=before.cutoff_leverage if before else None,
        cutoff_size=before.cutoff_budget if before else None,
    )


def _methods_to_sweep(asked_for: Sequence[str], model: RiskModel) -> Sequence[str]:
    for method in asked_for:
        if method_named(method).is_record:
            raise NotApplicableError(f"{method} is a record of one target, and cannot grow. Sweep queue-hyperliquid.")
    return asked_for or (DEFAULT_METHODS if model.has_prices else DEFAULT_METHODS_WITHOUT_PRICES)


def _last_multiple(book: Book, steps: int, up_to: float | None) -> float:
    """Check the sweep's range, and return its last target as a multiple of the book's."""
    if not 1 <= steps <= MOST_STEPS or (up_to is not None and not 0 < up_to < np.inf):
        raise InputError(f"Give --steps from 1 to {MOST_STEPS:,}, and --up-to above zero.")
    if not book.target.any():
        raise InputError("The target is zero, so it has no direction to grow in. Give --target COIN=SIZE.")
    if up_to is None:
        coins = np.flatnonzero(book.target)
        # Where a coin has nothing to close, the book's own target makes the clearest error.
        up_to = float((book.capacity[coins] / np.abs(book.target[coins])).min()) or 1.0
    replace(book, target=book.target * up_to).require_feasible()
    return up_to


def _deviation_for_closed_forms(book: Book, model: RiskModel) -> float | None:
    """Return the log return's deviation if the closed forms hold: one lognormal coin, and all positions on one side."""
    if len(book.coins) == 1 and len(book.movable) == len(book.size) and model.solves_on == LOGNORMAL:
        return float(np.sqrt(model.log_covariance[0, 0]))
    return None


def _with_most_to_close(book: Book, movers: Ints) -> Ints:
    room = book.sum_by_account(np.abs(book.notional) * (book.size * book.target[book.coin] > 0))
    return np.sort(movers[np.argsort(-room[movers], kind="stable")[:MOST_ACCOUNTS]])
