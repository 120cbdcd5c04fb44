from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from scipy.stats import binom, kurtosis

import adlcli
from adlcli.display.views import view_of
from adlcli.evaluation.backtest.coverage import IntervalCoverage, SimulatedLosses, window_returns
from adlcli.evaluation.backtest.statistics import exceedance_p_value, mean_interval, mean_intervals
from tests.support.markets import COINS, POSITIONS, book, hour, settings, wide

BARS = wide(75, crash_at=1000)
METHODS = ["water-filling", "pro-rata"]


def shortfall(bars, start, closed, still=()):
    before, after = (bars.filter(close_time=time).row(0, named=True) for time in (start, start + timedelta(days=10)))
    equity = dict(zip(POSITIONS["account"], POSITIONS["equity"], strict=True))
    for account, coin, size, price, _ in zip(*POSITIONS.values(), strict=True):
        if coin not in still:
            equity[account] += (size - closed.get((account, coin), 0)) * price * (after[coin] / before[coin] - 1)
    return sum(max(-value, 0) for value in equity.values())


def test_realized_loss_is_plain_arithmetic_on_the_allocation_known_at_the_start():
    result = adlcli.backtest(book(), BARS, models=["lognormal"], methods=METHODS, falls=1)
    assert result.table["start"].unique().sort().to_list() == sorted(map(hour, [*range(720, 1561, 168), 1000]))
    assert list(result.falls.values()) == pytest.approx([-0.2])
    for row in result.table.iter_rows(named=True):
        closed = {}
        if row["method"] != "none":
            allocation = adlcli.solve(book(), row["method"], history=BARS, at=row["start"]).allocation
            closed = {(account, coin): size for account, coin, size, _ in allocation.iter_rows()}
        assert row["realized_loss"] == pytest.approx(shortfall(BARS, row["start"], closed))
    mean = result.table.filter(method="none")["realized_loss"].mean()
    assert result.models["lognormal"].realized_loss == pytest.approx(mean)
    assert mean > 0


def test_every_method_closes_under_every_model_what_solve_would():
    entered = adlcli.make_book(POSITIONS | {"entry_price": [110.0, 45, 120, 11, 101, 55]}, targets={"AAA": -40})
    table = adlcli.backtest(entered, BARS[:1130], models=["historical", "lognormal:ewma"], falls=0).table
    assert set(table["method"]) == {"none", *adlcli.method_names()} - {"realized"}
    configs = {"historical": settings("risk.model=historical"), "lognormal:ewma": settings("risk.volatility=ewma")}
    for row in table.filter(pl.col("method") != "none", start=hour(888)).iter_rows(named=True):
        solution = adlcli.solve(entered, row["method"], history=BARS, at=hour(888), config=configs[row["model"]])
        closed = {(account, coin): size for account, coin, size, _ in solution.allocation.iter_rows()}
        assert row["realized_loss"] == pytest.approx(shortfall(BARS, hour(888), closed))


def test_no_prediction_depends_on_later_prices():
    changed = pl.concat([BARS[:889], BARS[889:].with_columns(pl.col(COINS) * 2)])
    one, other = (adlcli.backtest(book(), bars[:1300], methods=METHODS, falls=0).table for bars in (BARS, changed))
    known = one["start"] <= hour(888)
    assert one.filter(known)["predicted_loss"].equals(other.filter(known)["predicted_loss"])
    assert (one.filter(~known)["predicted_loss"] != other.filter(~known)["predicted_loss"]).all()


def test_a_coin_not_yet_listed_stands_still_in_prediction_and_outcome():
    late = BARS[:1000].with_columns(pl.when(pl.col("close_time") > hour(800)).then("CCC"))
    result = adlcli.backtest(book(), late, methods=METHODS, falls=0)
    without = pl.DataFrame(POSITIONS).filter(pl.col("coin") != "CCC")
    smaller = adlcli.backtest(adlcli.make_book(without, targets={"AAA": -40}), late, methods=METHODS, falls=0)
    assert result.table["predicted_loss"].to_numpy() == pytest.approx(smaller.table["predicted_loss"], rel=0.03)
    assert result.table["realized_loss"][0] == pytest.approx(shortfall(BARS, hour(720), {}, still=["CCC"]))
    assert "stand still" in " ".join(result.notes)


def test_intervals_cover_the_mean_of_overlapping_windows():
    generator, starts, covered = np.random.default_rng(3), np.arange(0, 320, 2), []
    for _ in range(200):
        sums = np.convolve(generator.standard_normal(329), np.ones(10), "valid")[starts]
        low, high = mean_interval(sums, starts, 10)
        covered.append(low < 0 < high)
    assert 0.9 <= np.mean(covered) <= 0.99


def test_one_crash_in_many_overlapping_windows_counts_once():
    exceeded = np.zeros(300)
    exceeded[:10] = 1
    assert exceedance_p_value(exceeded, 10 * np.arange(300), 10, 0.01) == pytest.approx(binom.sf(9, 300, 0.01))
    assert exceedance_p_value(exceeded, np.arange(300), 10, 0.01) == 1


def test_the_command_writes_its_table_and_chart(adl, tmp_path):
    pl.DataFrame(POSITIONS).write_csv("book.csv")
    BARS[:1000].write_csv("bars.csv")
    command = ("backtest", "--book", "book.csv", "--history", "bars.csv", "--target", "AAA=-40", "--method", "pro-rata")
    shown = adl(*command, "--out", "windows.parquet", "--json").json
    assert list(shown["models"]) == ["lognormal", "historical", "one-factor", "lognormal:ewma"]
    assert pl.read_parquet("windows.parquet").schema["start"] == pl.Datetime("ms", "UTC")
    assert (tmp_path / "data" / "backtest.png").read_bytes().startswith(b"\x89PNG")
    assert "one window needs" in adl(*command, "--at", "2024-02-01", code=2).err


def years_of_losses(years, leverage, seed):
    """A short's loss in weekly windows of ten days, under GARCH with Student's t: no process that the backtest uses."""
    generator, variance, log_prices = np.random.default_rng(seed), np.full(years, 0.03**2), [np.zeros(years)]
    for _ in range(335):
        move = np.sqrt(variance * 6 / 8) * generator.standard_t(8, years)
        variance = 0.03**2 * 0.06 + 0.08 * move**2 + 0.86 * variance
        log_prices.append(log_prices[-1] + move)
    starts, log_prices = np.arange(0, 325, 7), np.array(log_prices).T
    return starts, np.maximum(leverage * np.expm1(log_prices[:, starts + 10] - log_prices[:, starts]) - 1, 0)


@pytest.mark.parametrize("leverage", [6, 10, 30])
def test_intervals_cover_a_mean_loss_that_a_few_windows_carry(leverage):
    starts, losses = years_of_losses(2000, leverage, seed=leverage)
    low, high = mean_intervals(1000 * losses, starts, 10)
    given = np.isfinite(low)
    assert ((low <= 1000 * losses.mean()) & (1000 * losses.mean() <= high))[given].mean() >= 0.9
    assert (low[given] >= 0).all()
    np.testing.assert_allclose(mean_intervals(-1000 * losses, starts, 10), (-high, -low))


def test_simulated_windows_have_the_covariance_and_overlap_like_real_ones():
    generator, day = np.random.default_rng(1), 86_400_000
    batches = [window_returns(np.array([[0.5]]), 5 * day * np.arange(60), 10 * day, generator) for _ in range(16)]
    log_returns = np.log1p([batch.returns for batch in batches]).reshape(-1, 60)
    assert log_returns.var() == pytest.approx(0.25 * 10 / 365, rel=0.05)
    assert np.corrcoef(log_returns[:, 1:].ravel(), log_returns[:, :-1].ravel())[0, 1] == pytest.approx(0.5, abs=0.03)
    assert kurtosis(log_returns.ravel()) > 1


def test_the_simulation_sees_an_interval_fail():
    """No year shows a loss whose mean lies in one window of thousands."""
    generator, starts = np.random.default_rng(5), np.arange(0, 325, 7)
    usual = 1000 * generator.exponential(size=(400, len(starts)))
    with_a_rare_ruin = usual + 1e7 * (generator.random(usual.shape) < 1 / 3000)
    sound, unsound = (SimulatedLosses(starts, 10, losses, {}).coverage() for losses in (usual, with_a_rare_ruin))
    assert sound.realized > 0.9
    assert unsound.realized < 0.1


def test_an_interval_is_called_95_percent_only_if_it_covers():
    result = adlcli.backtest(book(), wide(150), models="lognormal", methods="pro-rata", falls=0)
    record = result.models["lognormal"]
    assert 0.9 <= record.coverage.realized < 1

    def headings(coverage):
        changed = replace(result, models={"lognormal": replace(record, coverage=coverage)})
        return [part.headers[3] for part in view_of(changed) if not isinstance(part, str)]

    assert headings(IntervalCoverage(realized=0.9, removed={"pro-rata": 0.899})) == ["95% interval", "89% interval"]
    assert headings(IntervalCoverage(realized=0.58)) == ["58% interval", "Rough interval"]


def test_an_uncertified_solve_ends_with_5(adl):
    pl.DataFrame(POSITIONS).write_csv("book.csv")
    BARS[:1000].write_csv("bars.csv")
    command = ["backtest", "--book", "book.csv", "--history", "bars.csv", "--target", "AAA=-40", "--falls", "0"]
    command += ["--model", "lognormal", "--method", "risk-optimal", "--method", "min-variance", "--json"]
    assert adl(*command).json["status"] == "optimal"
    assert adl(*command, "--solver", "admm", "--max-iterations", "1", code=5).json["status"] == "iteration_limit"


def test_on_a_hedged_book_a_close_adds_loss():
    hedge = {"account": "fund", "coin": ["AAA", "BBB"], "size": [-10.0, 10.0], "price": 100.0, "equity": 40.0}
    twins = wide(130).with_columns(BBB="AAA")
    methods = ["min-variance", "risk-optimal"]
    result = adlcli.backtest(adlcli.make_book(hedge, targets={"AAA": -8}), twins, models="lognormal", methods=methods)
    record = result.models["lognormal"]
    assert (record.realized_loss, record.realized_low) == (0, None)
    for method in map(record.methods.get, methods):
        assert method.removed_low < method.removed == -method.realized_loss < method.removed_high <= 0
    assert "nan" not in " ".join(map(str, view_of(result))).lower()
