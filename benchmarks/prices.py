"""The price models against a real year: volatility after the worst hours, and the backtest on two books."""

from datetime import UTC, datetime

import numpy as np
import polars as pl

import adlcli
from adlcli.core.text import epoch_ms, iso_time, percent
from adlcli.evaluation.backtest.results import NOTHING, model_records
from adlcli.evaluation.backtest.walk import configs_by_model
from adlcli.evaluation.backtest.windows import windows_of
from adlcli.readers.bars.history import read_history
from adlcli.risk.fitting import calibrate_history
from adlcli.risk.history import HOUR_MS
from benchmarks.measure import SHARED_BOOKS, heading, reference_book, row, timed

YEAR = SHARED_BOOKS.parent / "data" / "prices" / "binance-1h-year.parquet"
# The default was chosen on windows that start before this, and its half-life on every other of the longest histories.
HELD_OUT_FROM = datetime(2025, 5, 1, tzinfo=UTC)
LOWEST_RATIO, HIGHEST_RATIO = 0.7, 1.7
FALLS = 20
WHOLE_YEAR = 8700  # bars
HORIZON_MS = 240 * HOUR_MS


def volatility_ratios() -> None:
    """Measure on the coins with a whole year that took no part in choosing the half-life."""
    config = adlcli.load_config()
    bars = pl.read_parquet(YEAR)["coin"].value_counts()
    tuned_on = sorted(bars.filter(pl.col("count") == pl.col("count").max())["coin"])[::2]
    held_out = bars.filter(pl.col("count") >= WHOLE_YEAR, ~pl.col("coin").is_in(tuned_on))
    history = read_history(YEAR, tuple(sorted(held_out["coin"])), None, config.tables)
    configs = configs_by_model(["lognormal:ewma", "lognormal"], config).values()
    title = f"Volatility used over the volatility that followed, median of {len(history.coins)} held-out coins"
    spread = ("Coins within 0.9 to 1.4", "Coins within 0.7 to 1.7", "10th to 90th percentile")
    heading(title, "Hour ended (UTC)", "Market", "Hour held out", "ewma", "default", *spread, "0.7 to 1.7")
    for window in windows_of(history, config.risk, every_days=365, falls=FALLS):
        if window.fall is None:
            continue
        ewma, default = (calibrate_history(window.known, each)[0].volatility / window.volatility for each in configs)
        row(
            iso_time(window.known.end)[:16].replace("T", " "),
            f"{window.fall:.1%}",
            "yes" if window.known.end >= epoch_ms(HELD_OUT_FROM) else "no",
            f"{np.median(ewma):.2f}",
            f"{np.median(default):.2f}",
            f"{np.mean((default >= 0.9) & (default <= 1.4)):.0%}",
            f"{np.mean((default >= LOWEST_RATIO) & (default <= HIGHEST_RATIO)):.0%}",
            "{:.2f} to {:.2f}".format(*np.quantile(default, [0.1, 0.9])),
            met=bool(LOWEST_RATIO <= np.median(default) <= HIGHEST_RATIO),
        )


def _millions(*amounts: float | None) -> str:
    return " to ".join("-" if amount is None else f"{amount / 1e6:.2f}" for amount in amounts)


def show_backtest(title: str, result: adlcli.Backtest) -> None:
    table, whole_year = result.table, result.models["lognormal"]
    parts = {
        "before May": table.filter(pl.col("start") < HELD_OUT_FROM),
        "from May": table.filter(pl.col("start") >= HELD_OUT_FROM),
        "after falls": table.filter("after_fall"),
    }
    columns: tuple[str, ...] = ("Predicted", "Realized", "Past the 99% level", "p", "Removed by risk-optimal")
    heading(f"{title}: mean loss with nothing closed, $M", "Windows", "Model", *columns)
    for part, rows in parts.items():
        for name, record in model_records(rows, HORIZON_MS).items():
            row(
                part,
                name,
                _millions(record.predicted_loss),
                _millions(record.realized_loss),
                f"{record.exceedances} of {record.windows}",
                f"{record.exceedance_p_value:.2f}",
                _millions(record.methods["risk-optimal"].removed),
            )
    coverage = whole_year.coverage
    columns = ("Predicted", "Realized", "Interval", "Its coverage", "Beyond risk-optimal", "Its coverage")
    caption = f"mean loss removed under default, $M (the loss's own interval covers {percent(coverage.realized)})"
    heading(f"{title}: {caption}", "Method", *columns)
    for name, method in whole_year.methods.items():
        if name != NOTHING:
            row(
                name,
                _millions(method.predicted_removed),
                _millions(method.removed),
                _millions(method.removed_low, method.removed_high),
                percent(coverage.removed.get(name)),
                _millions(method.over_optimal_low, method.over_optimal_high),
                percent(coverage.over_optimal.get(name)),
            )


def run() -> None:
    if not YEAR.exists():
        print("\nThe price models are not measured: the year of real prices is not distributed.")
        return
    volatility_ratios()
    whales = reference_book("whales-2026-03-09")
    seconds, result = timed(lambda: adlcli.backtest(whales, YEAR))
    show_backtest(f"Whales, weekly, in {seconds:.0f} s", result)
    result = adlcli.backtest(
        reference_book("wave1-shape"),
        YEAR,
        models=["lognormal", "lognormal:ewma"],
        methods=["risk-optimal", "min-variance", "water-filling", "pro-rata"],
        every=14,
    )
    show_backtest("wave1-shape, fortnightly", result)
