"""Allocations, leverage and risk as the target grows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from adlcli.core import progress
from adlcli.core.arrays import Ints
from adlcli.core.book import Book
from adlcli.core.errors import InputError, NotApplicableError
from adlcli.core.results import Result
from adlcli.jit.kernels import thread_count
from adlcli.policies.allocate import unrounded_allocation
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import RISK_OPTIMAL, chosen_methods, method_named
from adlcli.risk.gbm import one_asset_risk
from adlcli.risk.loss import Losses
from adlcli.risk.measures import conditional_value_at_risk
from adlcli.risk.model import RiskModel, factor_leverage
from adlcli.risk.registry import LOGNORMAL

MOST_ACCOUNTS = 8
MOST_STEPS = 1000


@dataclass(frozen=True, eq=False)
class Sweep(Result):
    steps: pl.DataFrame  # per method and step: the target, and the risk left
    accounts: pl.DataFrame  # per method, step and account shown: what is closed, and the leverage left
    risk_from: str | None  # "closed form" or "scenarios"
    beta: float
    simulated: bool
    notes: tuple[str, ...]
    path: Path | None = None
    chart: Path | None = None
    cutoff_leverage: float | None = None  # with closed forms: above it, an account is bankrupt throughout CVaR's tail
    cutoff_size: float | None = None  # the size to close that brings every account down to it


def sweep_book(
    book: Book, methods: Sequence[str] | None, model: RiskModel, options: SolveOptions, steps: int, up_to: float | None
) -> Sweep:
    """The target keeps its mix of coins, and grows to `up_to` times itself, or until a coin has no more to close."""
    if not 1 <= steps <= MOST_STEPS or not 0 < (1 if up_to is None else up_to) < np.inf:
        raise InputError(f"Give --steps from 1 to {MOST_STEPS:,}, and --up-to above zero.")
    if not book.target.any():
        raise InputError("The target is zero, so it has no direction to grow in. Give --target COIN=SIZE.")
    methods = chosen_methods(
        methods, [RISK_OPTIMAL, "water-filling"] if model.has_prices else ["isolated-water-filling"]
    )
    for method in methods:
        if method_named(method).is_record:
            raise NotApplicableError(f"{method} is a record of one target, and cannot grow. Sweep queue-hyperliquid.")
    coins = np.flatnonzero(book.target)
    up_to = up_to or float((book.capacity[coins] / np.abs(book.target[coins])).min()) or 1.0
    replace(book, target=book.target * up_to).require_feasible()
    beta = model.config.evaluate.beta if options.spectrum.is_expectation else options.spectrum.levels[-1][0]
    losses = Losses(book, model.scenarios, thread_count(options.threads)) if model.has_prices else None
    deviation = _deviation_for_closed_forms(book, model)
    movers = np.unique(book.holder[book.movable])
    shown = _with_most_to_close(book, movers)

    totals, details = [], []
    with progress.task("Sweeping", len(methods) * (steps + 1)) as advance:
        for method in dict.fromkeys(methods):
            for step in range(steps + 1):
                grown = replace(book, target=book.target * (up_to * step / steps) + 0.0)
                closed = unrounded_allocation(grown, method, model, options)
                taken = book.sum_by_account(np.abs(closed) * book.price[book.coin])
                leverage = book.sum_by_account(np.abs(book.size - closed) * book.price[book.coin]) / book.equity
                loss = cvar = None
                if deviation:
                    risk = one_asset_risk(book, deviation, beta, closed)
                    loss, cvar = risk.expected_loss, risk.cvar
                elif losses:
                    left, weights = losses.by_scenario(closed), losses.scenarios.weights
                    loss, cvar = float(left @ weights), conditional_value_at_risk(left, weights, beta)
                size = float(grown.target[coins[0]]) if len(coins) == 1 else None
                key = {"method": method, "step": step, "target_size": size, "target_notional": grown.target_notional}
                spread = {"accounts_touched": np.count_nonzero(taken), "max_leverage": leverage[movers].max()}
                totals.append(key | spread | {"loss": loss, "cvar": cvar})
                on_factor = (
                    factor_leverage(book, model.factor, closed)[shown] if losses else np.full(len(shown), np.nan)
                )
                columns = {"closed_notional": taken[shown], "leverage": leverage[shown], "factor_leverage": on_factor}
                details.append(pl.DataFrame(key | {"account": book.accounts.gather(shown)} | columns, nan_to_null=True))
                advance(1)
    notes = list(book.notes)
    if len(movers) > len(shown):
        notes.append(f"Shows the {MOST_ACCOUNTS} accounts with the most to close, of {len(movers):,}.")
    sweep = Sweep(
        steps=pl.DataFrame(totals),
        accounts=pl.concat(details),
        risk_from="scenarios" if losses else None,
        beta=beta,
        simulated=book.simulated,
        notes=tuple(notes),
    )
    if not deviation:
        return sweep
    before = one_asset_risk(book, deviation, beta)
    return replace(
        sweep, risk_from="closed form", cutoff_leverage=before.cutoff_leverage, cutoff_size=before.cutoff_budget
    )


def _deviation_for_closed_forms(book: Book, model: RiskModel) -> float | None:
    """They hold for one lognormal coin, with every position on the side that is closed."""
    if len(book.coins) == 1 and len(book.movable) == len(book.size) and model.solves_on == LOGNORMAL:
        return float(np.sqrt(model.log_covariance[0, 0]))
    return None


def _with_most_to_close(book: Book, movers: Ints) -> Ints:
    room = book.sum_by_account(np.abs(book.notional) * (book.size * book.target[book.coin] > 0))
    return np.sort(movers[np.argsort(-room[movers], kind="stable")[:MOST_ACCOUNTS]])
