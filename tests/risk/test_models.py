import numpy as np
import pytest
from scipy.stats import skew

import adlcli
from adlcli.api.instance import open_instance, request_of
from adlcli.risk.registry import PRICE_MODELS
from tests.support.markets import COINS, book, settings, wide

CRASHED = wide(30, crash_at=719)


@pytest.fixture(autouse=True)
def forget_models():
    yield
    PRICE_MODELS.clear()


def model_of(config, bars=CRASHED, scenarios=1 << 14):
    with open_instance(
        book(), None, request_of({"config": config, "history": bars, "scenarios": scenarios})
    ) as instance:
        return instance.model


def test_mean_reverting_volatility_is_the_mean_of_its_decay():
    returns = np.diff(np.log(CRASHED["AAA"].to_numpy()))
    now = np.mean(returns[:24] ** 2)
    for value in returns:
        now = 0.94 * now + 0.06 * value**2
    long_run, hours = np.mean(returns**2), np.arange(0.005, 240, 0.01)
    expected = np.sqrt(8760 * np.mean(long_run + (now - long_run) * 0.5 ** (hours / 6)))
    assert adlcli.calibrate(book=book(), history=CRASHED).coins["AAA"].volatility == pytest.approx(expected)


@pytest.mark.parametrize("base", ["default", "paper"])
@pytest.mark.parametrize("model", ["lognormal", "historical", "one-factor"])
@pytest.mark.parametrize("bars", [wide(30), wide(30).with_columns(CCC=None)], ids=["full", "proxy"])
def test_the_volatility_shown_is_that_of_the_scenarios_and_they_have_no_drift(base, model, bars):
    config = settings(f"risk.model={model}", base=base)
    shown = [coin.volatility for coin in adlcli.calibrate(book=book(), history=bars, config=config).coins.values()]
    returns = model_of(config, bars).scenarios.returns
    moves = returns if model == "one-factor" else np.log1p(returns)
    assert moves.std(axis=0) * np.sqrt(36.5) == pytest.approx(shown, rel=0.03)
    assert returns.mean(axis=0) == pytest.approx(0, abs=0.01)


def test_historical_scenarios_keep_a_joint_crash_that_lognormal_ones_lose():
    historical, lognormal = (
        np.log1p(model_of(settings(f"risk.model={name}"), wide(30, crash_at=400)).scenarios.returns).mean(axis=1)
        for name in ("historical", "lognormal")
    )
    assert skew(historical) < -0.3 < skew(lognormal)


def test_a_registered_model_is_solved_on():
    @adlcli.register_price_model("squeeze")
    def squeeze(history, horizon_days):
        assert history.coins == COINS
        return [[horizon_days / 100, 0, 0]]

    solution = adlcli.solve(book(), "pro-rata", history=CRASHED, config=settings("risk.model=squeeze"))
    assert solution.loss_nothing_closed == pytest.approx((500 - 150) + (800 - 500))


def test_a_registered_model_with_a_generator_gives_fresh_sets():
    @adlcli.register_price_model("uniform")
    def uniform(history, horizon_days, count, generator):
        return generator.uniform(-0.1, 0.1, (count, len(history.coins)))

    model = model_of(settings("risk.model=uniform"), scenarios=None)
    fresh = next(model.evaluation_sets()).returns
    assert (model.draws_from, fresh.shape) == ("uniform", (1024, 3))
    assert np.abs(fresh).max() < 0.1
    assert not np.array_equal(fresh, model.scenarios.returns)


@pytest.mark.parametrize(("returned", "message"), [([0.1] * 3, "shape"), ([[0, np.nan, 0]], "BBB"), ("x", "failed")])
def test_what_a_registered_model_returns_is_checked(returned, message):
    adlcli.register_price_model("wrong")(lambda history, horizon_days: returned)
    with pytest.raises(adlcli.InputError, match=message):
        model_of(settings("risk.model=wrong"), scenarios=None)


def test_a_wave_has_the_model_that_the_config_names(event):
    with open_instance(None, "tau1", request_of({"config": settings("risk.model=historical")})) as instance:
        assert instance.model.solves_on == "historical"
        deviation = np.log1p(instance.model.scenarios.returns).std(axis=0)
        assert deviation == pytest.approx(np.sqrt(instance.book.covariance.diagonal() / 36.5), rel=0.1)
