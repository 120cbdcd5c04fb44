from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

import adlcli
from adlcli.evaluation.risk_reduction import ratio_with_interval
from adlcli.policies.methods.queues import QUEUES
from adlcli.risk import loss
from tests.support.hard_books import hard_book
from tests.support.small_books import FEW
from tests.support.truths import one_coin_book, plain_cvar, plain_loss, plain_losses


def test_every_figure_agrees_with_a_plain_loop():
    book = adlcli.read_book("example:btc-eth")
    evaluation, model = adlcli.evaluate(book, config=FEW), adlcli.RiskModel(book, FEW)
    sets = [each.returns for each in model.evaluation_sets()]

    def scored(closed):
        fresh = np.array([plain_losses(book, closed, returns) for returns in sets])
        return fresh, plain_losses(book, closed, model.scenarios.returns).mean()

    (nothing, nothing_in), (best, best_in) = scored(0), scored(evaluation.solutions["risk-optimal"].closed)
    for method, score in evaluation.methods.items():
        fresh, in_sample = scored(evaluation.solutions[method].closed)
        assert (score.loss, score.reference_loss) == pytest.approx((fresh.mean(), in_sample))
        assert score.loss_sd == pytest.approx(fresh.mean(axis=1).std(ddof=1))
        assert score.rr == pytest.approx((nothing - fresh).mean() / (nothing - best).mean())
        assert score.reference_rr == pytest.approx((nothing_in - in_sample) / (nothing_in - best_in))
        assert score.cvar == pytest.approx(plain_cvar(fresh.ravel(), np.full(256, 1 / 256), 0.95))
        assert score.var == pytest.approx(np.quantile(fresh, 0.95, method="inverted_cdf"), abs=1e-6)
    assert set(evaluation.skipped) == {"realized", *QUEUES}


def test_out_of_sample_loss_meets_the_closed_form():
    book = adlcli.read_book("example:four-shorts")
    exact = adlcli.theory(book).after_minimax.expected_loss
    many = adlcli.load_config(overrides=["evaluate.scenarios=16384"])
    assert adlcli.evaluate(book, config=many).methods["water-filling"].loss == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize("sampler", ["sobol", "independent"])
def test_scenarios_are_lognormal_without_drift(sampler):
    book, config = adlcli.read_book("example:btc-eth"), adlcli.load_config(overrides=[f"solve.sampler={sampler}"])
    returns = adlcli.RiskModel(book, config, 1 << 17).scenarios.returns
    assert returns.mean(axis=0) == pytest.approx([0, 0], abs=1e-3)
    assert np.cov(np.log1p(returns).T) == pytest.approx(book.covariance * 10 / 365, rel=0.02)


def test_the_paper_evaluates_on_fifty_seeds_without_its_own():
    model = adlcli.RiskModel(one_coin_book(0), adlcli.load_config("paper"))
    sets, deviation = list(model.evaluation_sets()), np.sqrt(0.5 * 10 / 365)
    for seed, drawn in zip([*range(400, 420), *range(421, 451), 420], [*sets, model.scenarios], strict=True):
        normal = np.random.default_rng(seed).standard_normal((128, 1))
        assert drawn.returns == pytest.approx(np.expm1(deviation * normal - deviation**2 / 2))


def test_the_interval_covers_the_true_ratio_95_times_in_100():
    random = np.random.default_rng(0)
    best = random.normal(10, 2, (2000, 20))
    intervals = [ratio_with_interval(0.7 * each + norm.rvs(size=20, random_state=random), each) for each in best]
    assert np.mean([low <= 0.7 <= high for _, low, high in intervals]) == pytest.approx(0.95, abs=0.015)


def test_rr_is_null_with_a_reason_where_no_loss_can_be_removed():
    book = one_coin_book(0)
    evaluation = adlcli.evaluate(replace(book, equity=book.equity * 1e4), config=FEW)
    assert {(score.rr, score.reference_rr) for score in evaluation.methods.values()} == {(None, None)}
    assert "RR is undefined" in evaluation.rr_reason


def test_given_scenarios_are_used_as_they_are():
    book = hard_book("plain", 3)
    evaluation = adlcli.evaluate(book)
    assert evaluation.reference_loss_nothing_closed == pytest.approx(plain_loss(book, 0))
    assert evaluation.methods["pro-rata"].rr is None
    assert "no covariance" in evaluation.rr_reason


def test_accounts_that_cannot_move_are_scored_once_a_set(monkeypatch):
    book, scored, shortfalls = adlcli.read_book("example:btc-eth"), [], loss.Losses._shortfalls

    def counting(losses, accounts, **rest):
        scored.append(accounts.tolist())
        return shortfalls(losses, accounts, **rest)

    monkeypatch.setattr(loss.Losses, "_shortfalls", counting)
    adlcli.evaluate(book, targets={"BTC": 0, "ETH": -100}, config=FEW)
    assert scored.count([1, 3]) == 1 + FEW.evaluate.sets


def test_diagnostics_count_users_and_not_accounts():
    positions = {"account": list("abcd"), "coin": ["X"] * 4, "size": [-2, -2, -400, -1], "price": [100] * 4}
    accounts = {"account": list("abcd"), "user": ["u", "u", "v", "w"], "equity": [10, 20, 10_000, 1000]}
    realized = {"account": list("abc"), "coin": ["X"] * 3, "size": [-2, -2, -6]}
    book = adlcli.make_book(positions, accounts, realized=realized, covariance=[[1.0]])
    found = {
        name: table.filter(method="realized")
        for name, table in vars(adlcli.evaluate(book, config=FEW).diagnostics).items()
    }
    assert found["thresholds"]["users"].to_list() == [2, 2, 2, 2, 0, 0, 0]
    assert found["concentration"].filter(top_share_of_users=0.5)["share_of_notional"].item() == pytest.approx(0.6)
    assert found["closed_fractions"]["users"].to_list() == [1, 0, 0, 0, 0, 0, 0, 0, 0, 1]
    assert found["leverage_deciles"]["mean_closed_fraction"].to_list() == pytest.approx([0, 0.015, 1, 1])


def test_the_whole_event_is_the_sum_of_its_waves(event):
    whole = adlcli.evaluate_event(config=FEW)
    removed = {
        method: sum(wave.loss_nothing_closed - wave.methods[method].loss for wave in whole.waves.values())
        for method in ("realized", "risk-optimal")
    }
    assert whole.methods["realized"].rr == pytest.approx(removed["realized"] / removed["risk-optimal"])
    table = pl.read_csv(event / "rr.csv")
    assert table["wave"].unique(maintain_order=True).to_list() == ["tau1", "tau2", "tau3", "tau4", "tau5", "all"]
    assert table["simulated"].all()


def test_the_queue_reproduces_what_the_simulated_exchange_did(event):
    assert adlcli.evaluate(wave="tau1", config=FEW).queue_overlap == pytest.approx(1)


def test_the_tail_optimum_is_a_row_of_its_own():
    methods = adlcli.evaluate("example:cvar-levels", beta=0.95).methods
    assert methods["risk-optimal"].reference_rr == 1
    assert methods["risk-optimal-cvar"].cvar < methods["risk-optimal"].cvar


def test_explain_tells_one_accounts_story():
    story = adlcli.explain("example:four-shorts", account="3")
    assert (story.equity, story.gross_leverage) == pytest.approx((83_800, 8 * 67_000 / 83_800))
    (taking,) = story.methods["water-filling"]
    assert taking.size == pytest.approx(-1.986365)
    assert "6.396, is above the water level of 4.808" in taking.why
    assert "number 2 of 4" in story.methods["queue-binance"][0].why
