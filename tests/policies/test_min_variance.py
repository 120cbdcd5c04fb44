import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import adlcli
from tests.support.hard_books import hard_book
from tests.support.running import ROOT
from tests.support.truths import one_coin_book
from tests.support.variance import generic_least_variance, plain_variance

COVARIANCE = [[0.25, 0.28], [0.28, 0.49]]


def hedged_and_naked():
    table = {
        "account": ["hedged", "hedged", "naked"],
        "coin": ["A", "B", "A"],
        "size": [-100.0, 50.0, -100.0],
        "price": [10.0, 20.0, 10.0],
        "equity": [400.0, 400.0, 500.0],
    }
    return adlcli.make_book(table, covariance=COVARIANCE, targets={"A": -40})


def test_the_naked_short_gives_all_and_the_figures_are_those_by_hand():
    solution = adlcli.solve(hedged_and_naked(), "min-variance")
    assert solution.status == "optimal"
    assert solution.closed == pytest.approx([0, 0, -40])
    hedged = 1000**2 * (0.25 - 2 * 0.28 + 0.49) / 400
    assert solution.variance_nothing_closed == pytest.approx(hedged + 0.25 * 1000**2 / 500)
    assert solution.variance == pytest.approx(hedged + 0.25 * 600**2 / 500)
    assert solution.variance_bound == pytest.approx(solution.variance)
    assert solution.shadow_prices == pytest.approx({"A": 2 * 0.25 * 600 / 500})


def test_no_scenario_horizon_or_seed_changes_a_bit(tmp_path):
    (tmp_path / "other.toml").write_text("[risk]\nhorizon_days = 0.5\n[solve]\nseed = 7\n")
    usual = adlcli.solve("example:btc-eth", "min-variance")
    other = adlcli.solve("example:btc-eth", "min-variance", scenarios=16, config=tmp_path / "other.toml")
    assert other.closed.tobytes() == usual.closed.tobytes()
    assert other.loss != usual.loss


@pytest.mark.parametrize("seed", range(3))
def test_a_book_of_scenarios_uses_their_covariance(seed):
    book = hard_book("plain", seed, most_accounts=60)
    solution = adlcli.solve(book, "min-variance")
    assert solution.variance == pytest.approx(plain_variance(book, solution.closed))
    assert solution.variance == pytest.approx(plain_variance(book, generic_least_variance(book)[0]), rel=1e-7)
    assert solution.variance_bound <= solution.variance


def test_one_coin_needs_no_price_model_and_several_do():
    book = replace(one_coin_book(0), covariance=None)
    solution = adlcli.solve(book, "min-variance")
    assert solution.closed == pytest.approx(adlcli.solve(book, "water-filling").closed)
    assert solution.variance is None
    with pytest.raises(adlcli.AdlError, match="needs a price model"):
        adlcli.solve(replace(hedged_and_naked(), covariance=None), "min-variance")


def test_a_zero_target_closes_nothing():
    solution = adlcli.solve(replace(hedged_and_naked(), target=np.zeros(2)), "min-variance")
    assert (solution.status, solution.accounts_touched) == ("optimal", 0)


def test_explain_says_that_a_hedge_is_spared():
    explanation = adlcli.explain(hedged_and_naked(), account="hedged", methods=["min-variance"])
    (close,) = explanation.methods["min-variance"]
    assert close.size == 0
    assert close.why.startswith("The first dollar closed adds 0.15 of the account's variance over equity, since it is")


def test_the_same_bits_on_another_processor_and_in_plain_python(tmp_path):
    code = (
        "import adlcli; from adlcli.jit import kernels; from tests.support.small_books import cross_margin_book\n"
        "import numpy as np; from dataclasses import replace\n"
        "book = cross_margin_book(3, accounts=20)\n"
        "book = replace(book, equity=book.equity.round())\n"
        "book = replace(book, covariance=np.array([[0.3, 0.31, 0.2], [0.31, 0.6, 0.33], [0.2, 0.33, 0.9]]))\n"
        "with kernels.single_run(): print(adlcli.solve(book, 'min-variance').closed.tobytes().hex())\n"
        "print(adlcli.solve(book, 'min-variance').closed.tobytes().hex())"
    )
    older = {"NUMBA_CPU_NAME": "generic", "OPENBLAS_CORETYPE": "Nehalem", "NUMBA_CACHE_DIR": str(tmp_path)}
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    lines = [
        line
        for machine in ({}, older)
        for line in subprocess.check_output([sys.executable, "-c", code], env=environment | machine).split()
    ]
    assert len(lines) == 4
    assert len(set(lines)) == 1
