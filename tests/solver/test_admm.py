import pytest

import adlcli
from tests.support.hard_books import hard_book
from tests.support.truths import assert_feasible, generic_optimum, plain_loss


@pytest.mark.parametrize("seed", range(4))
def test_admm_brackets_the_generic_optimum(seed):
    book = hard_book("plain", seed, most_accounts=25)
    solution, truth, slack = adlcli.solve(book, solver="admm"), generic_optimum(book), 1e-7 * book.target_notional
    assert_feasible(book, solution.closed)
    assert solution.lower_bound - slack <= truth <= solution.loss + slack
    assert solution.loss - truth <= 1e-3 * abs(solution.loss_nothing_closed - truth) + slack
    assert solution.status != "optimal" or solution.loss - truth <= slack


def test_admm_starts_from_water_filling_and_reports_both_residuals():
    book = hard_book("plain", 1)
    start, *later = adlcli.solve(book, solver="admm", max_iterations=20).trace
    assert start["loss"] == pytest.approx(plain_loss(book, adlcli.solve(book, "water-filling").closed))
    assert all(point["primal_residual"] > 0 and point["dual_residual"] > 0 for point in later)


def test_the_iteration_cap_is_reported(adl):
    run = adl("solve", "--book", "example:btc-eth", "--solver", "admm", "--max-iterations", 2, "--json", code=5)
    assert run.json["status"] == "iteration_limit"
    assert run.json["lower_bound"] < run.json["loss"]
    assert "without a certificate" in run.err


def test_default_settings_reach_rr_0_999_on_the_whales(shared):
    book = adlcli.read_book(shared / "books" / "whales-2026-03-09")
    solution = adlcli.solve(book, solver="admm")
    rr = (35_295_606.98 - plain_loss(book, solution.closed)) / (35_295_606.98 - 31_945_262.68)
    assert rr >= 0.999
    assert max(point["rr"] for point in solution.trace) == pytest.approx(rr, abs=1e-6)
