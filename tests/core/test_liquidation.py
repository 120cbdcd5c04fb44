"""Liquidation prices found by a plain search give back the equity that they were found from."""

import numpy as np
import pytest
from scipy.optimize import brentq

from adlcli.core.liquidation import raised_equity


def liquidation_prices(equity, size, mark, rate):
    def surplus(price, moved):
        prices = np.where(np.arange(len(size)) == moved, price, mark)
        return equity + size @ (prices - mark) - rate @ np.abs(size * prices)

    has_one = [surplus(0, moved) * surplus(1e12, moved) < 0 for moved in range(len(size))]
    return np.array([brentq(surplus, 0, 1e12, (moved,)) if has else np.nan for moved, has in enumerate(has_one)])


@pytest.mark.parametrize("seed", range(20))
def test_the_true_equity_is_recovered_and_never_exceeded(seed):
    chance = np.random.default_rng(seed)
    mark, max_leverage = chance.lognormal(3, 2, 4), chance.choice([3.0, 10, 25, 40], 4)
    size = chance.lognormal(8, 1, 4) / mark * [-1, *chance.choice([-1, 1], 3)]
    true = np.abs(size) @ mark * chance.uniform(0.2, 2)
    prices = liquidation_prices(true, size, mark, 0.5 / max_leverage)
    positions = {"holder": np.zeros(4, dtype=np.int64), "size": size, "mark": mark, "liquidation_price": prices}
    assert raised_equity(np.array([true / 20]), max_leverage=max_leverage, **positions) == pytest.approx(true)
    assert raised_equity(np.array([true]), max_leverage=max_leverage, **positions) == true
    assert true / 20 <= raised_equity(np.array([true / 20]), max_leverage=np.full(4, np.nan), **positions) < true


@pytest.mark.parametrize(
    ("size", "price"), [(-1, 99_999_999), (-1, 1e8), (-1, 2**31 - 1), (-1, 90), (1, 0), (1, 0.01), (1, -50), (1, 110)]
)
def test_a_placeholder_or_a_price_already_passed_proves_nothing(size, price):
    figures = {"size": size, "mark": 100, "liquidation_price": price, "max_leverage": 10}
    positions = {name: np.array([value], dtype=float) for name, value in figures.items()}
    assert raised_equity(np.array([1.0]), holder=np.array([0]), **positions) == 1
