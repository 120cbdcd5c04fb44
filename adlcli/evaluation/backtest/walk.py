"""Walking forward through a history: calibrate on the bars before, allocate, and score on the prices that followed."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
import polars as pl

from adlcli.core import progress
from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book, Scenarios
from adlcli.core.config import Config, Sampler
from adlcli.core.errors import NotApplicableError, unknown_choice
from adlcli.core.text import counted, iso_time, listed
from adlcli.evaluation.backtest.results import LEVEL, NOTHING, model_records
from adlcli.evaluation.backtest.results import Backtest as Backtest
from adlcli.evaluation.backtest.windows import Window, windows_of
from adlcli.jit.kernels import thread_count
from adlcli.policies.allocate import Solution, allocate
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.queues import QUEUES
from adlcli.policies.registry import JOINT_WATER_FILLING, REALIZED, THETA, method_names, require_method
from adlcli.risk.calibration import Calibration
from adlcli.risk.fitting import Forecast, calibrate_history, forecast_from
from adlcli.risk.history import HOUR_MS, History
from adlcli.risk.loss import Losses
from adlcli.risk.measures import value_at_risk
from adlcli.risk.model import FittedModel, RiskModel
from adlcli.risk.registry import LOGNORMAL, price_model_names, require_price_model

VOLATILITIES = ("ewma", "mean-reverting")
FRESH_SCENARIOS = 2048  # behind each prediction; the solver's own would flatter its allocation
UNCERTIFIED = ("time_limit", "iteration_limit", "stalled")
BLIND_TO_PRICES = ("isolated-water-filling", THETA, *QUEUES, "pro-rata", REALIZED)
BY_FACTOR_ALONE = ("water-filling", JOINT_WATER_FILLING)


def configs_by_model(names: Sequence[str] | None, config: Config) -> dict[str, Config]:
    """A name is a model, or MODEL:VOLATILITY. By default every model, and lognormal with the other volatility."""
    if not names:
        others = [f"{LOGNORMAL}:{kind}" for kind in VOLATILITIES if kind != config.risk.volatility]
        names = [*price_model_names(), *others]
    configs = {}
    for name in names:
        model, colon, volatility = name.partition(":")
        require_price_model(model)
        if colon and volatility not in VOLATILITIES:
            raise unknown_choice("volatility", volatility, VOLATILITIES, f"--model {name}")
        risk = msgspec.structs.replace(config.risk, model=model, volatility=volatility or config.risk.volatility)
        configs[name] = msgspec.structs.replace(config, risk=risk)
    return configs


class _Walk:
    """Scores window after window, and counts what the user must be told."""

    def __init__(self, book: Book, methods: Sequence[str], options: SolveOptions, scenarios: int | None) -> None:
        self._book, self._methods, self._options, self._scenarios = book, methods, options, scenarios
        self.skipped: dict[str, str] = {}
        self.windows_with: Counter[str] = Counter()
        self.repairs: list[str] = []
        self._latest: dict[str, tuple[bytes, Solution]] = {}  # per method: what it saw of prices, and its answer

    def rows(self, window: Window, configs: dict[str, Config]) -> Iterator[dict[str, Any]]:
        known, fits = window.known.of(window.priced), dict[str, Calibration]()
        for name, config in configs.items():
            if config.risk.volatility not in fits:
                fits[config.risk.volatility], self.repairs = calibrate_history(known, config)
            forecast = forecast_from(known, fits[config.risk.volatility], self._book.price[window.priced], config)
            moved = window.volatility > 0
            ratios = forecast.calibration.volatility[moved] / window.volatility[moved]
            key = {"start": known.end, "model": name}
            about = {
                "volatility_ratio": float(np.median(ratios)) if len(ratios) else None,
                "regular": window.regular,
                "after_fall": window.fall is not None,
            }
            for scores in self._scores(window, forecast, config):
                yield key | scores | about
        if any(fit.guessed_coins for fit in fits.values()):
            self.windows_with["a coin had too little history, and got the proxy's volatility"] += 1
        if window.ended_early:
            self.windows_with["a coin's bars stopped before the horizon, and it is scored at its last close"] += 1

    def _scores(self, window: Window, forecast: Forecast, config: Config) -> Iterator[dict[str, Any]]:
        book, model = _priced_book(self._book, window.priced, forecast, config, self._scenarios)
        threads, plan = thread_count(self._options.threads), config.evaluate
        own = Losses(book, model.scenarios, threads)
        predicted = own
        if model.can_draw:
            seed = plan.first_seed + 1 if plan.first_seed == config.solve.seed else plan.first_seed
            predicted = Losses(book, model.draw(FRESH_SCENARIOS, plan.sampler, seed), threads)
        realized = Losses(book, Scenarios.equally_likely(window.returns[None, :]))

        def scores(method: str, closed: Floats | None, status: str | None) -> dict[str, Any]:
            losses, weights = predicted.by_scenario(closed), predicted.scenarios.weights
            return {
                "method": method,
                "predicted_loss": float(losses @ weights),
                "realized_loss": realized.expected(closed),
                "var_99": value_at_risk(losses, weights, LEVEL),
                "status": status,
            }

        yield scores(NOTHING, None, None)
        for method in self._methods:
            if method in self.skipped:
                continue
            try:
                solution = self._allocate(method, model, own)
            except NotApplicableError as reason:
                self.skipped[method] = str(reason)
            else:
                yield scores(method, solution.closed, solution.status)

    def _allocate(self, method: str, model: RiskModel, own: Losses) -> Solution:
        """A rule that sees the same of prices as last time would close the same, and is not run again."""
        if method not in BLIND_TO_PRICES and method not in BY_FACTOR_ALONE:
            return allocate(own.book, method, model, self._options, own)
        seen = model.factor.tobytes() if method in BY_FACTOR_ALONE else b""
        if method in self._latest:
            seen_before, solution = self._latest[method]
            if seen_before == seen:
                return solution
        solution = allocate(own.book, method, model, self._options, own)
        self._latest[method] = seen, solution
        return solution


def _priced_book(
    book: Book, priced: Ints, forecast: Forecast, config: Config, scenarios: int | None
) -> tuple[Book, RiskModel]:
    """`forecast` is of the coins `priced`. The others stand still in it, as they do in what is realized."""
    if forecast.fixed is not None:
        scenarios = None  # a fixed set has the size that it has
    coins = len(book.coins)
    if len(priced) == coins:
        return forecast.applied_to(book, config, scenarios)

    def widened(narrow: Scenarios) -> Scenarios:
        returns = np.zeros((len(narrow), coins))
        returns[:, priced] = narrow.returns
        return Scenarios(returns, narrow.weights)

    def padded(narrow: Floats) -> Floats:
        covariance = np.zeros((coins, coins))
        covariance[np.ix_(priced, priced)] = narrow
        return covariance

    fitted = forecast.fitted
    if fitted and fitted.draw:
        draw_narrow = fitted.draw

        def draw(count: int, sampler: Sampler, seed: int) -> Scenarios:
            return widened(draw_narrow(count, sampler, seed))

        fitted = FittedModel(fitted.name, fitted.identity, draw)
    elif fitted and fitted.factor_from is not None:
        fitted = replace(fitted, factor_from=padded(fitted.factor_from))
    if forecast.fixed is None:
        book = replace(book, covariance=padded(forecast.calibration.covariance), scenarios=None)
    else:
        book = replace(book, covariance=None, scenarios=widened(forecast.fixed))
    return book, RiskModel(book, config, scenarios, fitted)


def backtest_book(
    book: Book,
    history: History,
    config: Config,
    options: SolveOptions,
    *,
    models: Sequence[str] | None = None,
    methods: Sequence[str] | None = None,
    scenarios: int | None = None,
    every_days: float = 7.0,
    falls: int = 5,
) -> Backtest:
    """The book is held as it is in dollars: each window applies that window's returns to today's notionals."""
    configs = configs_by_model(models, config)
    for method in methods or ():
        require_method(method)
    book.require_feasible()
    windows = windows_of(history, config.risk, every_days, falls)
    walk = _Walk(book, list(dict.fromkeys(methods or method_names())), options, scenarios)
    rows: list[dict[str, Any]] = []
    with progress.task("Backtesting", len(windows)) as advance:
        for window in windows:
            rows += walk.rows(window, configs)
            advance(1)
    table = pl.DataFrame(rows, schema_overrides={"status": pl.String, "volatility_ratio": pl.Float64})
    table = table.filter(~pl.col("method").is_in(list(walk.skipped)))
    table = table.with_columns(pl.col("start").cast(pl.Datetime("ms", "UTC")))
    horizon_ms = round(24 * config.risk.horizon_days * HOUR_MS)
    return Backtest(
        models=model_records(table, horizon_ms),
        regular=model_records(table.filter("regular"), horizon_ms),
        after_falls=model_records(table.filter("after_fall"), horizon_ms),
        falls={iso_time(window.known.end): window.fall for window in windows if window.fall is not None},
        first_start=iso_time(windows[0].known.end),
        last_start=iso_time(windows[-1].known.end),
        horizon_days=config.risk.horizon_days,
        volatility=config.risk.volatility,
        skipped=walk.skipped,
        simulated=book.simulated,
        notes=(*book.notes, *history.notes, *_notes(book, windows, walk, table)),
        table=table,
    )


def _notes(book: Book, windows: list[Window], walk: _Walk, table: pl.DataFrame) -> Iterator[str]:
    if book.covariance is not None or book.scenarios is not None:
        yield "Every price model is fitted on the history; the book's own is not used."
    if not book.target.any():
        yield "The target is zero, so no method closes anything. Give --target COIN=SIZE."
    gross = book.sum_by_coin(np.abs(book.notional))
    unpriced = np.ones((len(windows), len(book.coins)), dtype=bool)
    for row, window in zip(unpriced, windows, strict=True):
        row[window.priced] = False
    if unpriced.any():
        names = [book.coins[coin] for coin in np.argsort(-gross, kind="stable") if unpriced[:, coin].any()]
        share = (unpriced @ gross).max() / max(gross.sum(), np.finfo(float).tiny)
        yield (
            f"{counted(len(names), 'coin')} had no price at the start of some windows, and stand still there in both "
            f"prediction and outcome (at most {share:.1%} of the gross notional): {listed(names)}."
        )
    for what, count in walk.windows_with.items():
        yield f"In {count:,} of {counted(len(windows), 'window')}, {what}."
    yield from (f"In the last window: {repair}" for repair in walk.repairs)
    uncertified = table.filter(pl.col("status").is_in(UNCERTIFIED))
    if len(uncertified):
        yield f"{counted(len(uncertified), 'solve')} stopped without a certificate; see the table's status column."
