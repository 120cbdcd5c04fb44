import numpy as np
import pytest
from scipy.stats import norm

import adlcli
from adlcli.risk.gbm import one_asset_risk
from adlcli.risk.measures import conditional_value_at_risk, value_at_risk
from tests.support.hard_books import KINDS, hard_book
from tests.support.truths import assert_feasible, generic_optimum, one_coin_book, plain_cvar, plain_losses


@pytest.mark.parametrize("levels", [{0.5: 1.0}, {0.95: 1.0}, {0.0: 0.2, 0.8: 0.5, 0.99: 0.3}])
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_cvar_and_its_mixes_agree_with_a_generic_lp(kind, seed, levels):
    book = hard_book(kind, seed, most_accounts=15)
    solution, truth = adlcli.solve(book, beta=levels), generic_optimum(book, levels)
    losses = plain_losses(book, solution.closed)
    risk = sum(share * plain_cvar(losses, book.scenarios.weights, beta) for beta, share in levels.items())
    assert solution.status == "optimal"
    assert_feasible(book, solution.closed)
    assert solution.loss == pytest.approx(risk, rel=1e-10, abs=1e-9)
    assert abs(risk - truth) <= 1e-7 * book.target_notional + 1e-10 * truth
    assert solution.lower_bound <= truth + 1e-9 * (book.target_notional + truth)


def test_the_boundary_scenario_counts_in_part():
    losses, weights = np.array([10.0, 0.0, 4.0]), np.array([0.05, 0.8, 0.15])
    assert [value_at_risk(losses, weights, beta) for beta in (0.8, 0.9, 0.96)] == [0, 4, 10]
    assert conditional_value_at_risk(losses, weights, 0.9) == pytest.approx(7)


@pytest.mark.parametrize("side", [-1, 1])
def test_closed_forms_agree_with_quadrature(side):
    book, deviation, points = one_coin_book(1, side), 0.2, 400_000
    closed = adlcli.solve(book, "pro-rata").closed
    returns = np.expm1(deviation * norm.ppf((np.arange(points) + 0.5) / points) - deviation**2 / 2)
    losses = np.sort(np.maximum(0, -book.equity - np.outer(returns, (book.size - closed) * 100)).sum(axis=1))
    exact = one_asset_risk(book, deviation, 0.9, closed)
    assert exact.expected_loss == pytest.approx(losses.mean(), rel=1e-4)
    assert exact.cvar == pytest.approx(losses[-points // 10 :].mean(), rel=1e-4)
    assert exact.cutoff_leverage == pytest.approx(1 / np.quantile(-side * returns, 0.9), rel=1e-4)
    at_cutoff = adlcli.solve(book, "isolated-water-filling", targets={"X": side * exact.cutoff_budget})
    assert at_cutoff.leverage_levels["X"] == pytest.approx(exact.cutoff_leverage)


@pytest.mark.parametrize(("scenarios", "warned"), [(128, True), (1024, False)])
def test_a_tail_of_few_scenarios_is_pointed_out(scenarios, warned):
    notes = adlcli.solve("example:btc-eth", risk="cvar", beta=0.95, scenarios=scenarios).notes
    assert any("The tail holds 6.4 of 128" in note for note in notes) == warned
