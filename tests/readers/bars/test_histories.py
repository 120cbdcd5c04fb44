from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import adlcli
from adlcli.readers.bars.history import read_history
from tests.support.markets import COINS, POSITIONS, book, hour, long, settings, wide

BARS = wide()
CLOSE = pl.col("close_time")


def read(frame, at=None):
    return read_history(frame, COINS, at, settings().tables)


def opened(frame, name="open_time", length=timedelta(hours=1)):
    return frame.with_columns(CLOSE - length).rename({"close_time": name})


def quarter_hours():
    between = [BARS.with_columns(CLOSE + timedelta(minutes=late), pl.col(COINS) * 3) for late in (15, 30, 45)]
    return opened(pl.concat([BARS, *between]), length=timedelta(minutes=15))


FORMS = {
    "long": lambda: long(BARS),
    "open times": lambda: long(opened(BARS)),
    "a bare time is the open": lambda: opened(BARS, "timestamp"),
    "last millisecond": lambda: BARS.with_columns(CLOSE.dt.epoch("ms") - 1),
    "shuffled and repeated": lambda: pl.concat([long(opened(BARS))] * 2).sample(fraction=1, shuffle=True, seed=1),
    "pairs": lambda: long(BARS).with_columns(pl.col("coin").str.to_lowercase() + "usdt"),
    "quarter hours": quarter_hours,
    "a bare time on the last millisecond": lambda: BARS.select(*COINS, time=CLOSE.dt.epoch("ms") - 1),
    "a close per coin": lambda: BARS.rename({coin: f"{coin}-USD close" for coin in COINS}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_history_gives_the_same_closes(form):
    FORMS[form]().write_csv("bars.csv")
    history = read("bars.csv", at=hour(900) + timedelta(minutes=59))
    assert history.end == hour(900).timestamp() * 1000
    assert np.array_equal(history.closes, BARS.select(COINS).to_numpy()[:901])


def test_the_apis_candles_are_a_history():
    ends = CLOSE.dt.epoch("ms")
    candles = long(BARS).select(t=ends - 3_600_000, T=ends - 1, s="coin", o=pl.lit("1"), c=pl.col("close").cast(str))
    candles.write_json("candles.json")
    candles.write_csv("candles.csv")
    for file in ("candles.json", "candles.csv"):
        history = read(file)
        assert history.end == hour(960).timestamp() * 1000
        assert np.array_equal(history.closes, BARS.select(COINS).to_numpy())


@pytest.mark.parametrize("listed", [959, 960, 961, 962])
def test_coins_listed_around_at_give_what_the_cut_file_gives(listed):
    """A coin's only bar opens at midnight, which alone would pass for a daily one."""
    bars = long(wide(45)).with_columns(pl.col("coin").replace({"CCC": "CCCUSDT", "BBB": "OTHER"}))
    bars = bars.filter((pl.col("coin") == "AAA") | (hour(listed) <= CLOSE))
    whole = read(opened(bars), at=hour(961))
    cut = read(opened(bars.filter(hour(961) >= CLOSE)))
    assert (cut.end, cut.notes) == (hour(961).timestamp() * 1000, whole.notes)
    np.testing.assert_array_equal(cut.closes, whole.closes)
    assert ("OTHER" in " ".join(whole.notes)) == (listed <= 961)


def test_daily_bars_before_hourly_ones_are_not_read_a_day_early():
    daily = opened(BARS[:481:24], length=timedelta(days=1))
    history = read(pl.concat([daily, opened(BARS[481:])]))
    known = np.isfinite(history.closes[:, 0])
    assert np.array_equal(history.closes[known], BARS.select(COINS).to_numpy()[known])
    assert known.sum() == 21 + 480


@pytest.mark.parametrize("model", ["lognormal", "historical", "one-factor"])
def test_nothing_after_at_changes_a_result(model):
    config, spoiled = settings(f"risk.model={model}"), pl.concat([BARS[:801], BARS[801:].with_columns(AAA=-1.0)])
    cut = adlcli.solve(book(), "water-filling", history=BARS[:801], config=config)
    whole = adlcli.solve(book(), "water-filling", history=spoiled, at=hour(800), config=config)
    assert (whole.loss, whole.notes) == (cut.loss, cut.notes)
    assert cut.loss != adlcli.solve(book(), "water-filling", history=BARS[:802], config=config).loss


@pytest.mark.parametrize(
    "bars",
    [long(BARS).sample(fraction=0.95, seed=2), BARS[::4], wide(400)[::24]],
    ids=["gaps", "four hours", "daily"],
)
def test_gaps_and_coarse_bars_keep_the_volatility_and_correlation(bars):
    result = adlcli.calibrate(book=book(), history=bars, out="covariance.csv")
    assert {coin.history for coin in result.coins.values()} == {"full"}
    covariance = pl.read_csv("covariance.csv").drop("coin").to_numpy()
    assert covariance == pytest.approx(0.6 + 0.4 * np.eye(3), abs=0.3)


@pytest.mark.parametrize(
    ("bars", "at", "message"),
    [
        (pl.concat([BARS, BARS[5].with_columns(BBB=1.0)]), None, "second close"),
        (long(pl.concat([BARS, BARS[5].with_columns(BBB=1.0)])), None, "second close"),
        (BARS.with_columns(AAA=0.0), None, "above zero"),
        (BARS.rename(lambda name: name.replace("close_time", "when")), None, "close_time"),
        (BARS.select("close_time", XYZ="AAA"), None, "none of the book's coins"),
        (BARS, "2023-01-01", "no bar"),
        (BARS, "2025-01-01", "over a day earlier"),
        (BARS, "soon", "--at"),
        (BARS[:30], None, "needs 48"),
    ],
)
def test_a_history_that_cannot_be_used_is_refused(bars, at, message):
    with pytest.raises(adlcli.InputError, match=message):
        adlcli.calibrate(book=book(), history=bars, at=at)


def test_a_written_covariance_gives_what_its_history_gives_and_the_history_wins(adl, tmp_path):
    (tmp_path / "book").mkdir()
    pl.DataFrame(POSITIONS).write_csv("book/positions.csv")
    BARS.write_csv("bars.csv")
    shown = adl("calibrate", "--book", "book", "--history", "bars.csv", "--out", "book/covariance.csv", "--json").json
    variances = pl.read_csv("book/covariance.csv").drop("coin").to_numpy().diagonal()
    assert [coin["volatility"] for coin in shown["coins"].values()] == pytest.approx(np.sqrt(variances))
    solve = ("solve", "--book", "book", "--method", "pro-rata", "--target", "AAA=-40", "--json")
    stored, fitted = adl(*solve).json, adl(*solve, "--history", "bars.csv").json
    assert stored["loss"] == pytest.approx(fitted["loss"])
    assert "in place of the book's covariance" in " ".join(fitted["notes"])
    assert "needs --history" in " ".join(adl(*solve, "--set", "risk.model=historical").json["notes"])
    again = adl("calibrate", "--book", "book", "--history", "bars.csv", "--out", "book/covariance.csv", code=2)
    assert "overwritten" in again.err
    assert "overwritten" in adl(*solve, "--history", "bars.csv", "--out", "bars.csv", code=2).err
