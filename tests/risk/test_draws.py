import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import qmc

import adlcli
from adlcli.risk import model as risk_model
from adlcli.risk import normals
from tests.support.running import ROOT


def book_of(coins, covariance):
    prices = [float(ord(coin)) for coin in coins]
    positions = {"account": list(coins), "coin": list(coins), "size": [-1.0] * len(coins), "price": prices}
    return adlcli.make_book(positions | {"equity": [9.0] * len(coins)}, covariance=np.array(covariance))


@pytest.mark.filterwarnings("ignore:The balance properties")
@pytest.mark.parametrize(("count", "dimensions", "seed"), [(1, 1, 0), (7, 2, 420), (1024, 170, 5), (100, 2000, 9)])
def test_sobol_normals_are_scipys(count, dimensions, seed):
    expected = qmc.Sobol(dimensions, rng=np.random.default_rng(seed)).random(count)
    assert np.array_equal(normals.sobol_points(count, dimensions, seed), expected)
    drawn = normals.standard_normals(count, dimensions, "sobol", seed)
    np.testing.assert_allclose(drawn, ndtri(expected + 2.0**-31), rtol=1e-13)


def test_scipy_draws_when_its_table_has_moved(monkeypatch, tmp_path):
    expected = normals.sobol_points(50, 3, 1)
    normals._directions.cache_clear()
    monkeypatch.setattr(normals, "_table_path", lambda: tmp_path / "gone.npz")
    assert np.array_equal(normals.sobol_points(50, 3, 1), expected)


def test_drawing_for_a_small_book_imports_no_scipy():
    script = (
        "import sys; from adlcli.risk.normals import standard_normals; standard_normals(1024, 2, 'sobol', 0);"
        "sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=False).returncode == 0


@pytest.mark.parametrize("settings", [[], ["risk.factor=price-moves"], ["risk.model=one-factor"]])
@pytest.mark.parametrize("correlation", [0.0, -0.3, 0.49])
def test_the_order_of_coins_changes_no_draw_even_where_eigenvalues_repeat(correlation, settings):
    config = adlcli.load_config(overrides=settings)
    covariance = correlation + (1 - correlation) * np.eye(3)
    one, other = (adlcli.RiskModel(book_of(coins, covariance), config) for coins in ("ABC", "CAB"))
    np.testing.assert_allclose(other.scenarios.returns, one.scenarios.returns[:, [2, 0, 1]], atol=1e-14)
    np.testing.assert_allclose(other.factor, one.factor[[2, 0, 1]], atol=1e-12)


@pytest.mark.parametrize("model", ["lognormal", "one-factor"])
@pytest.mark.parametrize("config", ["default", "paper"])
def test_a_model_for_a_repriced_book_equals_a_new_one_and_draws_nothing(config, model, monkeypatch):
    config = adlcli.load_config(config, [f"risk.model={model}"])
    book = book_of("AB", [[1.0, 0.3], [0.3, 0.5]])
    moved = replace(book, price=book.price * [1.5, 0.9])
    earlier, new = adlcli.RiskModel(book, config), adlcli.RiskModel(moved, config)
    factor_before, _, expected = earlier.factor, earlier.scenarios, new.scenarios
    monkeypatch.setattr(risk_model, "standard_normals", None)
    carried = earlier.for_book(moved)
    assert new.same_draws(earlier)
    np.testing.assert_allclose(carried.scenarios.returns, expected.returns, rtol=1e-14)
    assert np.array_equal(carried.factor, new.factor)
    assert not np.array_equal(carried.factor, factor_before)


def test_another_seed_count_or_covariance_is_not_the_same_draws():
    book, config = book_of("AB", np.eye(2)), adlcli.load_config()
    model = adlcli.RiskModel(book, config)
    assert not model.same_draws(adlcli.RiskModel(book, adlcli.load_config(overrides=["solve.seed=1"])))
    assert not model.same_draws(adlcli.RiskModel(book, config, 64))
    assert not model.same_draws(adlcli.RiskModel(book_of("AB", 2 * np.eye(2)), config))


def test_one_factor_moves_every_price_along_the_factor_by_one_normal_shock():
    book = book_of("AB", [[1.0, 0.3], [0.3, 0.5]])
    model = adlcli.RiskModel(book, adlcli.load_config(overrides=["risk.model=one-factor"]), 4096)
    shocks = model.scenarios.returns * book.price / model.factor
    assert shocks[:, 0] == pytest.approx(shocks[:, 1])
    assert [np.mean(shocks[:, 0] ** power) for power in (1, 2, 3, 4)] == pytest.approx([0, 1, 0, 3], abs=0.05)
