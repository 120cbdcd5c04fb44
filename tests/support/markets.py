"""Invented prices with known properties, and a small book on them."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

import adlcli

COINS = ("AAA", "BBB", "CCC")
FIRST_CLOSE = datetime(2024, 1, 1, tzinfo=UTC)
POSITIONS = {
    "account": ["a", "a", "b", "c", "c", "d"],
    "coin": ["AAA", "BBB", "AAA", "CCC", "AAA", "BBB"],
    "size": [-50.0, 20.0, -80.0, -300.0, -10.0, 90.0],
    "price": [100.0, 50.0, 100.0, 10.0, 100.0, 50.0],
    "equity": [150.0, 150.0, 500.0, 100.0, 100.0, 200.0],
}


def book():
    return adlcli.make_book(POSITIONS, targets={"AAA": -40})


def hour(row):
    return FIRST_CLOSE + timedelta(hours=row)


def wide(days=40, crash_at=None):
    """Hourly closes with a volatility of 1 and a correlation of 0.6; in the hour `crash_at`, all fall by a fifth."""
    returns = np.random.default_rng(7).multivariate_normal(np.zeros(3), (0.6 + 0.4 * np.eye(3)) / 8760, 24 * days + 1)
    if crash_at is not None:
        returns[crash_at] = np.log(0.8)
    closes = (100 * np.exp(returns.cumsum(axis=0))).round(6)
    times = [hour(row) for row in range(len(closes))]
    return pl.DataFrame({"close_time": times} | dict(zip(COINS, closes.T, strict=True)))


def long(bars):
    return bars.unpivot(index=bars.columns[0], variable_name="coin", value_name="close")


def settings(*overrides, base="default"):
    return adlcli.load_config(base, overrides)
