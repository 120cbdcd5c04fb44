import numpy as np
import polars as pl
import pytest

import adlcli
from adlcli.risk.calibration import calibrate_covariance
from adlcli.workspace.calibrations import calibration_at
from tests.support.running import DATE

TAU1 = 1760130964831
EWMA = adlcli.load_config(overrides=["risk.volatility=ewma"])


@pytest.fixture
def candles(shared):
    fetched = adlcli.fetch(DATE, from_dir=shared / "data" / "vaults-2025-10-10" / "candles-1h.parquet")
    return pl.read_parquet(fetched.folder / "inputs" / "candles.parquet")


def test_the_real_candles_give_the_known_figures(candles, shared):
    # A coin listed just as the window opens is not counted as having a full history. With it: 62.3% and 4.0%.
    config, full = EWMA, set(candles.filter(pl.col("close_time") < TAU1 - 32 * 86_400_000)["coin"])
    waves = pl.read_csv(shared / "data" / "adl-waves-2025-10-10.csv").filter(pl.col("coin").is_in(full))
    coins = tuple(waves.group_by("coin").agg(pl.col("notional").sum()).top_k(75, by="notional")["coin"])
    fit = calibration_at(candles, coins, TAU1, config)
    assert (round(fit.leading_share, 2), round(fit.rank_one_error, 3)) == (0.63, 0.039)
    last_hour = fit.volatility_path[-1]
    assert [round(last_hour[coins.index(coin)], 2) for coin in ("BTC", "ETH", "HYPE")] == [0.67, 1.31, 1.53]
    assert round(fit.volatility[coins.index("ETH")], 2) == 1.56


@pytest.mark.parametrize("name", ["wave1-shape", "whales-2026-03-09"])
def test_the_real_candles_give_the_reference_books_covariance(candles, shared, name):
    book = adlcli.read_book(shared / "books" / name)
    assert calibration_at(candles, book.coins, TAU1, EWMA).covariance == pytest.approx(book.covariance)


@pytest.mark.parametrize("config", ["default", "paper"])
def test_new_listings_and_coins_without_history_are_risky_and_listed(candles, config):
    coins = (*candles["coin"].unique().sort(), "UNHEARD")
    fit = calibration_at(candles, coins, TAU1, adlcli.load_config(config))
    basis = dict(zip(coins, fit.history_kind, strict=True))
    assert (basis["BTC"], basis["2Z"], basis["UNHEARD"]) == ("full", "short", "proxy")
    assert np.linalg.eigvalsh(fit.covariance).min() > 0
    assert fit.covariance[-1, -1] >= 4 - 1e-12
    assert (fit.covariance[coins.index("BTC"), np.array(fit.history_kind) != "full"] > 0).all()


def test_a_known_correlation_is_found_from_full_short_and_coarse_histories():
    truth = np.full((8, 8), 0.7) + 0.3 * np.eye(8)
    returns = np.random.default_rng(0).multivariate_normal(np.zeros(8), truth / 8760, 721)
    closes = np.exp(returns.cumsum(axis=0))
    closes[:400, -1] = closes[np.arange(721) % 4 != 0, -2] = np.nan
    fit = calibrate_covariance(tuple("ABCDEFGH"), closes, adlcli.load_config().risk)
    deviation = np.sqrt(fit.covariance.diagonal())
    assert fit.history_kind == ("full",) * 6 + ("short",) * 2
    assert fit.covariance / np.outer(deviation, deviation) == pytest.approx(truth, abs=0.1)
    weights = 0.06 * 0.94 ** np.arange(720)[::-1]
    assert fit.volatility_path[-1, :6] == pytest.approx(np.sqrt(8760 * weights @ returns[1:, :6] ** 2))
