"""The theta family, and water-filling over all coins at once."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq, linprog

import adlcli
from adlcli.evaluation.audit.attacks import in_reverse
from adlcli.evaluation.audit.checks import in_parts
from adlcli.policies.joint_factor import joint_factor_targets
from adlcli.policies.methods.theta import theta_rule
from adlcli.risk.model import factor_leverage
from tests.support.small_books import FEW, cross_margin_book
from tests.support.truths import assert_feasible, dense, one_coin_book


def test_the_published_example():
    table = {"account": ["a", "b"], "coin": ["X", "X"], "size": [2, 2], "price": [1, 1], "equity": [2, 1]}
    book = adlcli.make_book(table, targets={"X": 2})
    assert 2 - adlcli.solve(book, "theta").closed == pytest.approx([1.118, 0.882], abs=5e-4)
    assert adlcli.solve(book, "theta", theta=0).closed == pytest.approx([1, 1])


@pytest.mark.parametrize("theta", [-0.7, -0.01, 0.3, 1.0])
def test_theta_is_its_formula(theta):
    book = cross_margin_book(5)
    closed = adlcli.solve(book, "theta", theta=theta).closed
    for coin, rows in book.candidates.items():
        size, rate = abs(book.size[rows]), theta * book.price[coin] / book.equity[book.holder[rows]]

        def kept(scale, size=size, rate=rate):
            return np.log1p(scale * np.expm1(rate * size)) / rate

        to_keep = size.sum() - abs(book.target[coin])
        scale = brentq(lambda scale, to_keep=to_keep: kept(scale).sum() - to_keep, 0, 1, xtol=1e-30)
        assert size - abs(closed[rows]) == pytest.approx(kept(scale), rel=1e-7)


@pytest.mark.parametrize("theta", [-1e308, -1e9, -40, -1, -1e-300, 1e-12, 1, 40, 1e9, 1e308])
@pytest.mark.parametrize("share", [1e-9, 0.4, 1 - 1e-9, 1])
def test_theta_clears_at_any_leverage(theta, share):
    book = cross_margin_book(6, accounts=30)
    equity = book.equity * 10 ** np.random.default_rng(0).uniform(-14, 6, 30)
    book = replace(book, equity=equity, target=np.sign(book.target) * book.capacity * share)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        assert_feasible(book, theta_rule(book, theta))


def test_theta_tends_to_the_minimax_rule_and_is_path_independent():
    book = one_coin_book(3)
    assert theta_rule(book, -1e9) == pytest.approx(adlcli.solve(book, "isolated-water-filling").closed, abs=1e-6)
    assert in_parts(book, (0.3, 0.7), lambda part: theta_rule(part, -1)) == pytest.approx(theta_rule(book, -1))


@pytest.mark.parametrize("seed", range(40))
def test_no_allocation_levels_factor_leverage_better(seed):
    """The sum of equity times squared leverage is convex, so a generic LP on its gradient proves the least."""
    book = cross_margin_book(seed, accounts=8 + seed, coins=2 + seed % 6)
    factor = book.price * np.random.default_rng(seed).uniform(-0.05, 0.2, len(book.coins))
    closed, rows = joint_factor_targets(book, factor).closed, book.movable
    assert_feasible(book, closed)
    gradient = (factor_leverage(book, factor, closed)[book.holder] * factor[book.coin] * book.size)[rows]
    clearing = (book.coin[rows] == np.arange(len(book.coins))[:, None]) * book.size[rows]
    least = linprog(gradient, A_eq=clearing, b_eq=book.target, bounds=(0, 1)).fun
    assert gradient @ (closed / book.size)[rows] == pytest.approx(least, abs=1e-8 * abs(gradient).sum())
    turned = in_reverse(book)
    assert dense(turned, joint_factor_targets(turned, factor).closed)[::-1] == pytest.approx(
        dense(book, closed), abs=1e-7
    )


def test_joint_water_filling_is_optimal_under_one_factor():
    config = adlcli.load_config(overrides=["risk.model=one-factor", "evaluate.sets=2", "evaluate.scenarios=64"])
    scores = adlcli.evaluate(cross_margin_book(7, accounts=30), methods=["joint-water-filling"], config=config).methods
    assert scores["joint-water-filling"].reference_rr == pytest.approx(1, abs=1e-4)


def test_a_note_says_when_one_level_cannot_be_reached():
    def notes(book):
        return " ".join(adlcli.solve(book, "joint-water-filling", config=FEW).notes)

    assert "not implementable" in notes("example:not-implementable")
    assert "not implementable" not in notes("example:btc-eth")
