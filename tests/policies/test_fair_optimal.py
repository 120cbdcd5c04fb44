"""The most even allocation at a risk reduction, against a generic QP."""

import numpy as np
import pytest

import adlcli
from adlcli.evaluation.fairness import fairness_of
from tests.support.hard_books import KINDS, hard_book
from tests.support.truths import assert_feasible, generic_optimum, plain_loss
from tests.support.unevenness import hedged_fund, least_unevenness


@pytest.mark.parametrize("min_rr", [0.8, 0.95, 0.99])
@pytest.mark.parametrize("kind", ["plain", "duplicates", "sole-holder", "ties"])
def test_it_is_as_even_as_a_generic_qp_finds(kind, min_rr):
    book = hard_book(kind, 1, most_accounts=25)
    nothing = plain_loss(book, 0)
    wanted = min_rr * (nothing - generic_optimum(book))
    assert wanted > 0
    solution = adlcli.solve(book, "fair-optimal", min_rr=min_rr)
    least = least_unevenness(book, book.scenarios.returns, book.scenarios.weights, wanted)
    assert solution.status == "optimal"
    assert_feasible(book, solution.closed)
    assert nothing - plain_loss(book, solution.closed) >= wanted - 2e-7 * book.target_notional
    assert fairness_of(book, solution.closed).unevenness == pytest.approx(least, rel=0.005, abs=1e-6)
    assert solution.unevenness_bound <= least * 1.001 + 1e-6


@pytest.mark.parametrize("min_rr", [0.95, 1.0])
@pytest.mark.parametrize("kind", KINDS)
def test_hard_books_end_certified(kind, min_rr):
    book = hard_book(kind, 4, most_accounts=100)
    solution = adlcli.solve(book, "fair-optimal", min_rr=min_rr)
    assert solution.status == "optimal"
    assert_feasible(book, solution.closed)


def test_an_rr_that_pro_rata_reaches_gives_pro_rata():
    fair, even = (adlcli.solve("example:btc-eth", method, min_rr=0.1) for method in ("fair-optimal", "pro-rata"))
    np.testing.assert_allclose(fair.closed, even.closed)


@pytest.mark.parametrize(("min_rr", "unevenness", "gini"), [(0.9, 0.0936, 0.134), (0.95, 0.1695, 0.186)])
def test_the_whales(shared, min_rr, unevenness, gini):
    book = adlcli.read_book(shared / "books" / "whales-2026-03-09")
    figures = fairness_of(book, adlcli.solve(book, "fair-optimal", min_rr=min_rr).closed)
    assert figures.unevenness == pytest.approx(unevenness, rel=0.005)
    assert figures.burden_gini == pytest.approx(gini, abs=0.002)


@pytest.mark.parametrize("min_rr", [0.5, 0.95, 1.0])
def test_where_every_close_adds_risk_it_avoids_that_share_of_what_pro_rata_adds(min_rr):
    book = hedged_fund()
    best, even = (adlcli.solve(book, method) for method in ("risk-optimal", "pro-rata"))
    assert best.loss_nothing_closed <= best.loss < even.loss / 100
    fair = adlcli.solve(book, "fair-optimal", min_rr=min_rr)
    assert (fair.status, fair.reference_rr) == ("optimal", None)
    assert fair.loss == pytest.approx(
        even.loss - min_rr * (even.loss - best.loss), abs=1e-3 * (1 - min_rr) * even.loss + 1
    )
    assert "--min-rr is the share of that to avoid" in fair.notes[-1]
    if min_rr < 1:
        scenarios = fair.model.scenarios
        least = least_unevenness(book, scenarios.returns, scenarios.weights, fair.loss_nothing_closed - fair.loss)
        assert fair.unevenness == pytest.approx(least, rel=0.005)


def test_the_basis_fund(shared):
    fair = adlcli.solve(shared / "faults" / "basis-fund", "fair-optimal", min_rr=1, targets={"BTC": -1200})
    assert fair.loss == pytest.approx(19, abs=1)
