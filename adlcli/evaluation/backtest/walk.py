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
from adlcli.core.status import STOPPED_EARLY, overall_status
from adlcli.core.text import counted, iso_time, listed, routine
from adlcli.evaluation.backtest.coverage import IntervalCoverage, simulate_losses
from adlcli.evaluation.backtest.results import LEVEL, NOTHING, Backtest, ModelRecord, model_records, window_starts
from adlcli.evaluation.backtest.statistics import LEAST_SEPARATE, separate_windows
from adlcli.evaluation.backtest.windows import Window, windows_of
from adlcli.jit.kernels import thread_count
from adlcli.policies.allocate import Solution, allocate
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import chosen_methods, method_named
from adlcli.risk.calibration import Calibration
from adlcli.risk.fitting import Forecast, calibrate_history, forecast_from
from adlcli.risk.guesses import guessed_share_of, is_guess
from adlcli.risk.history import HOUR_MS, History
from adlcli.risk.loss import Losses
from adlcli.risk.measures import value_at_risk
from adlcli.risk.model import FittedModel, RiskModel
from adlcli.risk.registry import LOGNORMAL, price_model_names, require_price_model

VOLATILITIES = ("ewma", "mean-reverting")
FRESH_SCENARIOS = 2048  # behind each prediction; the solver's own would flatter its allocation


def configs_by_model(names: str | Sequence[str] | None, config: Config) -> dict[str, Config]:
    """A name is a model, or MODEL:VOLATILITY. By default, take every model, and lognormal's other volatility."""
    names = [names] if isinstance(names, str) else names
    if not names:
        others = [f"{LOGNORMAL}:{kind}" for kind in VOLATILITIES if kind != config.risk.volatility]
        names = [*price_model_names(), *others]
    configs = {}
    for name in names:
        model, colon, volatility = str(name).partition(":")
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
        self.guessed_shares: list[float] = []  # per window
        self._latest: dict[str, tuple[bytes | None, Solution]] = {}  # per method: what it saw of prices, and its answer
        self._last_closed: dict[str, Floats] = {}  # per method, under the first model
        self._covariance_sum, self._windows = np.zeros((len(book.coins), len(book.coins))), 0

    def rows(self, window: Window, configs: dict[str, Config]) -> Iterator[dict[str, Any]]:
        known, fits = window.known.of(window.priced), dict[str, Calibration]()
        for number, (name, config) in enumerate(configs.items()):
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
            if number == 0:
                self._last_closed = {method: solution.closed for method, (_, solution) in self._latest.items()}
        self._take_note_of(window, next(iter(fits.values())))

    def _take_note_of(self, window: Window, fit: Calibration) -> None:
        self._covariance_sum[np.ix_(window.priced, window.priced)] += fit.covariance
        self._windows += 1
        self.guessed_shares.append(guessed_share_of(self._book, fit.guessed_coins))
        if fit.guessed_coins:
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
        seen = _seen_by(method, model)
        if seen is None or method not in self._latest or self._latest[method][0] != seen:
            self._latest[method] = seen, allocate(own.book, method, model, self._options, own, score=False)
        return self._latest[method][1]

    def coverage(self, starts: Ints, horizon_ms: int) -> IntervalCoverage:
        """Measure the intervals over these windows, with the walk's mean covariance and its last allocations."""
        if separate_windows(starts, horizon_ms) < LEAST_SEPARATE:
            return IntervalCoverage()
        allocations = {method: closed for method, closed in self._last_closed.items() if method not in self.skipped}
        covariance, threads = self._covariance_sum / self._windows, thread_count(self._options.threads)
        return simulate_losses(
            self._book, allocations, covariance, starts, horizon_ms=horizon_ms, threads=threads
        ).coverage()


def _seen_by(method: str, model: RiskModel) -> bytes | None:
    """Return all that the method reads of the price model, or None if that is its scenarios."""
    uses = method_named(method).uses
    if uses == "scenarios":
        return None
    if uses == "covariance":
        return model.covariance.tobytes()
    return model.factor.tobytes() if uses == "factor" else b""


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
    models: str | Sequence[str] | None = None,
    methods: str | Sequence[str] | None = None,
    scenarios: int | None = None,
    every_days: float = 7.0,
    falls: int = 5,
) -> Backtest:
    """The book is held as it is in dollars: each window applies that window's returns to today's notionals."""
    configs = configs_by_model(models, config)
    asked_for = chosen_methods(methods, default=())
    book.require_feasible()
    windows = windows_of(history, config.risk, every_days, falls)
    walk = _Walk(book, chosen_methods(asked_for), options, scenarios)
    rows: list[dict[str, Any]] = []
    with progress.task("Backtesting", len(windows)) as advance:
        for window in windows:
            rows += walk.rows(window, configs)
            advance(1)
    table = pl.DataFrame(rows, schema_overrides={"status": pl.String, "volatility_ratio": pl.Float64})
    table = table.filter(~pl.col("method").is_in(list(walk.skipped)))
    table = table.with_columns(pl.col("start").cast(pl.Datetime("ms", "UTC")))
    horizon_ms = round(24 * config.risk.horizon_days * HOUR_MS)

    def records(rows: pl.DataFrame) -> dict[str, ModelRecord]:
        return model_records(rows, horizon_ms, walk.coverage(window_starts(rows), horizon_ms))

    of_all = records(table)
    return Backtest(
        models=of_all,
        regular=of_all if table["regular"].all() else records(table.filter("regular")),
        after_falls=records(table.filter("after_fall")),
        falls={iso_time(window.known.end): window.fall for window in windows if window.fall is not None},
        first_start=iso_time(windows[0].known.end),
        last_start=iso_time(windows[-1].known.end),
        horizon_days=config.risk.horizon_days,
        volatility=config.risk.volatility,
        skipped=walk.skipped,
        simulated=book.simulated,
        notes=(*book.notes, *history.notes, *_notes(book, windows, walk, table)),
        table=table,
        status=overall_status(table["status"].drop_nulls()),
        asked_for=tuple(asked_for),
    )


def _notes(book: Book, windows: list[Window], walk: _Walk, table: pl.DataFrame) -> Iterator[str]:
    if book.covariance is not None or book.scenarios is not None:
        yield routine("Every price model is fitted on the history; the book's own is not used.")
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
    guesses = sum(map(is_guess, walk.guessed_shares))
    if guesses:
        yield (
            f"Warning: in {guesses:,} of {counted(len(windows), 'window')} the price model is a guess, for up to "
            f"{max(walk.guessed_shares):.0%} of the gross notional."
        )
    for what, count in walk.windows_with.items():
        yield f"In {count:,} of {counted(len(windows), 'window')}, {what}."
    yield from (routine(f"In the last window: {repair}") for repair in walk.repairs)
    uncertified = table.filter(pl.col("status").is_in(STOPPED_EARLY))
    if len(uncertified):
        yield f"{counted(len(uncertified), 'solve')} stopped without a certificate; see the table's status column."
