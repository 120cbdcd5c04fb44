"""The share of a price model that is a guess, and a history that replaces an event's candles."""

import json

import numpy as np
import polars as pl
import pytest

import adlcli
from tests.support.markets import POSITIONS, book, settings, wide

BARS = wide()
GROSS = np.abs(np.multiply(POSITIONS["size"], POSITIONS["price"]))
HOUR = 3_600_000


def share_of(*coins):
    return GROSS[np.isin(POSITIONS["coin"], coins)].sum() / GROSS.sum()


def warnings_in(notes):
    return [note for note in notes if "the price model is a guess" in note]


@pytest.mark.parametrize("model", ["lognormal", "historical", "one-factor"])
def test_a_books_guessed_share_is_its_notional_without_bars(model):
    history, config = BARS.drop("CCC"), settings(f"risk.model={model}")
    for result in (
        adlcli.calibrate(book=book(), history=history, config=config),
        adlcli.solve(book(), "pro-rata", history=history, config=config),
    ):
        assert result.to_json()["guessed_share"] == pytest.approx(share_of("CCC"))
        assert len(warnings_in(result.notes)) == 1


def test_a_small_share_is_reported_without_a_warning():
    small = adlcli.make_book(POSITIONS | {"size": [-50.0, 20.0, -80.0, -30.0, -10.0, 90.0]})
    result = adlcli.calibrate(book=small, history=BARS.drop("CCC"))
    assert (result.guessed_share, warnings_in(result.notes)) == (pytest.approx(300 / 19_800), [])


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_a_written_covariance_reads_back_with_its_guesses_whatever_the_coins_are_called(tmp_path, ending):
    names = {"AAA": "=1+1", "BBB": "@107"}
    (tmp_path / "book").mkdir()
    pl.DataFrame(POSITIONS).with_columns(pl.col("coin").replace(names)).write_parquet("book/positions.parquet")
    fit = adlcli.calibrate(book="book", history=BARS.drop("CCC").rename(names), out=f"book/covariance.{ending}")
    stored = adlcli.read_book("book")
    assert np.sqrt(stored.covariance.diagonal()) == pytest.approx([fit.coins[coin].volatility for coin in stored.coins])
    solution = adlcli.solve(stored, "pro-rata")
    assert (solution.guessed_share, len(warnings_in(solution.notes))) == (pytest.approx(share_of("CCC")), 1)
    if ending == "csv":
        cells = fit.path.read_text().replace("\n", ",").split(",")
        assert not [cell for cell in cells if cell.startswith(("=", "@"))]


def test_the_share_follows_a_repriced_book():
    held = adlcli.make_book(
        POSITIONS | {"equity": 1e6},
        covariance=pl.DataFrame(
            {
                "coin": ["AAA", "BBB", "CCC"],
                "AAA": [1.0, 0, 0],
                "BBB": [0.0, 1, 0],
                "CCC": [0.0, 0, 4],
                "guessed_volatility": [False, False, True],
            }
        ),
    )
    moved = adlcli.RiskModel(held, settings()).for_book(held.repriced({"CCC": 20.0}))
    assert moved.guessed_share == pytest.approx(6000 / (GROSS.sum() + 3000))


@pytest.fixture
def candles(event):
    """The event's bars, which it has now lost, as where no host answered."""
    path = event / "inputs" / "candles.parquet"
    bars = pl.read_parquet(path).filter(pl.col("close_time") % HOUR == 0).unique(["coin", "close_time"]).drop("source")
    measured = adlcli.calibrate("tau1").waves[0]
    path.unlink()
    return bars.sort("close_time", "coin"), measured


def volatilities(wave):
    return {coin: risk.volatility for coin, risk in wave.coins.items()}


def test_a_wave_without_candles_says_so_however_it_is_opened(event, candles):
    fit = adlcli.calibrate("tau1")
    assert (fit.guessed_share, len(warnings_in(fit.waves[0].notes))) == (1, 1)
    record = event / "waves" / "tau1" / "calibration.json"
    opened = [{"wave": "tau1"}, {"book": record.parent}, {"book": adlcli.read_book(wave="tau1")}]
    for solution in (adlcli.solve(method="pro-rata", **where) for where in opened):
        assert (solution.guessed_share, len(warnings_in(solution.notes))) == (1, 1)
    older = json.loads(record.read_text())
    del older["guessed_coins"]
    record.write_text(json.dumps(older))
    assert adlcli.solve(record.parent, "pro-rata").guessed_share == 1


def test_a_history_replaces_the_candles_up_to_each_wave_and_is_keyed(event, candles, adl):
    bars, measured = candles
    time = adlcli.waves().waves[0].time_ms
    crashed = bars.with_columns(pl.col("close") * pl.when(pl.col("close_time") > time).then(0.1).otherwise(1))
    assert not crashed.equals(bars)
    (event / "bars").mkdir()
    for (coin,), rows in crashed.partition_by("coin", as_dict=True).items():
        rows.drop("coin").write_csv(event / "bars" / f"{coin}-USD.csv")
    given = adlcli.calibrate("tau1", history=event / "bars").waves[0]
    assert (volatilities(given), given.guessed_share) == (pytest.approx(volatilities(measured)), measured.guessed_share)

    solve = ("solve", "--wave", "tau1", "--method", "pro-rata", "--json")
    with_history, without = adl(*solve, "--history", event / "bars").json, adl(*solve).json
    assert (with_history["guessed_share"], without["guessed_share"]) == (measured.guessed_share, 1)
    squared = adlcli.calibrate("tau1", history=bars.with_columns(pl.col("close") ** 2)).waves[0]
    assert squared.coins["BTC"].volatility == pytest.approx(2 * measured.coins["BTC"].volatility)
    assert "overwritten" in adl(*solve, "--history", event / "bars", "--out", event / "bars/BTC-USD.csv", code=2).err


def test_coins_that_the_history_lacks_keep_their_candles(event):
    own = adlcli.calibrate("tau1").waves[0]
    btc = pl.read_parquet(event / "inputs" / "candles.parquet").filter(coin="BTC").unique("close_time")
    mixed = adlcli.calibrate("tau1", history=btc.with_columns(pl.col("close") ** 3)).waves[0]
    assert volatilities(mixed) == pytest.approx(volatilities(own) | {"BTC": 3 * own.coins["BTC"].volatility})
    with pytest.raises(adlcli.InputError, match="no bar that closed in the day before"):
        adlcli.calibrate("tau1", history=btc.with_columns(pl.col("close_time") - 24 * 365 * HOUR))
    with pytest.raises(adlcli.InputError, match="cut at each wave"):
        adlcli.solve(wave="tau1", history=btc, at="2025-10-10")


def test_a_replay_takes_a_history_through_to_its_cascade(event, candles, adl):
    bars, measured = candles
    bars.write_parquet("bars.parquet")
    report = adl("replay", "--wave", "tau1", "--history", "bars.parquet", "--json").json
    assert report["evaluation"]["guessed_share"] == pytest.approx(measured.guessed_share)
    assert "the price model is a guess" not in json.dumps(report)
    assert report["cascade"]["methods"]
