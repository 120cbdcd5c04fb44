"""Every method under caps on its positions, against plain loops and a generic QP."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import adlcli
from adlcli.policies import capping
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import all_methods, method_named
from adlcli.risk.model import factor_leverage
from tests.support.small_books import FEW, cross_margin_book

WITHOUT_A_SOLVER = [method.name for method in all_methods() if not (method.has_solver or method.is_record)]


def capped_book(seed, share_of_capacity=0.6):
    book, random = cross_margin_book(seed, accounts=14), np.random.default_rng(seed)
    book = replace(book, cap=np.abs(book.size) * random.choice([0, 0.05, 0.4, 1], len(book.size)))
    return replace(book, target=np.sign(book.target) * book.capacity * share_of_capacity)


def closed_by(book, method):
    return adlcli.solve(book, method, config=FEW).closed


@pytest.mark.parametrize("method", WITHOUT_A_SOLVER)
@pytest.mark.parametrize("share_of_capacity", [1e-9, 0.5, 0.999999, 1])
def test_the_target_is_met_within_the_caps(method, share_of_capacity):
    for seed in range(4):
        book = capped_book(seed, share_of_capacity)
        closed = closed_by(book, method)
        assert (np.abs(closed) <= book.cap).all()
        assert book.sum_by_coin(closed) == pytest.approx(book.target, rel=1e-9, abs=0)


@pytest.mark.parametrize("method", WITHOUT_A_SOLVER)
def test_caps_that_do_not_bind_change_nothing(method):
    book = cross_margin_book(1)
    free = closed_by(book, method)
    capped = replace(book, cap=(np.abs(free) + np.abs(book.size)) / 2)
    if method == "joint-water-filling":  # only each account's factor leverage is unique
        factor = adlcli.RiskModel(book, FEW).factor
        leverages = (factor_leverage(book, factor, closed) for closed in (free, closed_by(capped, method)))
        assert next(leverages) == pytest.approx(next(leverages))
    else:
        assert closed_by(capped, method) == pytest.approx(free, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_joint_water_filling_leaves_the_least_squared_factor_leverage(seed):
    book = capped_book(seed)
    factor, rows = adlcli.RiskModel(book, FEW).factor, book.movable

    def allocation(shares):
        return np.bincount(rows, shares * book.closable[rows], len(book.size))

    def objective(closed):
        return factor_leverage(book, factor, closed) ** 2 @ book.equity / book.equity.sum()

    coins = np.flatnonzero(book.target)
    meets = {"type": "eq", "fun": lambda shares: book.sum_by_coin(allocation(shares))[coins] / book.target[coins] - 1}
    start, bounds = np.full(len(rows), 0.6), [(0, 1)] * len(rows)
    least = minimize(lambda shares: objective(allocation(shares)), start, bounds=bounds, constraints=meets, tol=1e-12)
    assert objective(closed_by(book, "joint-water-filling")) == pytest.approx(least.fun, rel=1e-5)


@pytest.mark.parametrize("method", ["queue-binance", "isolated-water-filling", "pro-rata", "theta"])
@pytest.mark.parametrize("seed", range(3))
def test_a_plug_in_that_knows_no_caps_closes_what_the_same_rule_would_with_them(method, seed):
    options = SolveOptions()
    adlcli.register_policy("same")(lambda book, model: method_named(method).sizes(book, model, options))
    book = capped_book(seed)
    assert closed_by(book, "same") == pytest.approx(closed_by(book, method), rel=1e-6, abs=1e-9)


def by_signs(book, model):
    """Pro rata, written without the book's candidates."""
    size = book.size * (book.size * book.target[book.coin] > 0)
    held = book.sum_by_coin(size)
    return size * np.divide(book.target, held, out=np.zeros(len(held)), where=held != 0)[book.coin]


def test_so_does_one_that_finds_its_own_candidates():
    adlcli.register_policy("by-signs")(by_signs)
    book = capped_book(0)
    assert closed_by(book, "by-signs") == pytest.approx(closed_by(book, "pro-rata"))


def test_what_a_plug_in_has_not_placed_after_the_last_round_is_spread_and_noted(monkeypatch):
    monkeypatch.setattr(capping, "MOST_ROUNDS", 1)
    adlcli.register_policy("by-signs")(by_signs)
    book = capped_book(0)
    solution = adlcli.solve(book, "by-signs", config=FEW)
    assert (np.abs(solution.closed) <= book.cap).all()
    assert book.sum_by_coin(solution.closed) == pytest.approx(book.target)
    assert "spread over the room" in solution.notes[-1]
