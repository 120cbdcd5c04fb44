"""Water-filling against bisection, and the minimax rule's properties."""

from dataclasses import replace

import numpy as np
import pytest

import adlcli
from adlcli.evaluation.audit.attacks import split_account, wash_trade
from adlcli.policies.water_filling import levellings
from tests.support.hard_books import KINDS, hard_book
from tests.support.truths import assert_feasible, dense, one_coin_book, plain_losses

BOOKS = [pytest.param(one_coin_book(seed, side), id=f"{seed},{side}") for seed in range(10) for side in (-1, 1)]


def by_bisection(book, factor):
    size = dense(book, book.size)
    for coin in sorted(np.flatnonzero(book.target), key=lambda coin: -abs(book.target[coin] * book.price[coin])):
        side = np.sign(book.target[coin])
        room = np.maximum(side * size[:, coin], 0)
        exposure = side * size @ factor / factor[coin] if factor[coin] else room  # in units of this coin
        low, high = -1e9, 1e9
        for _ in range(200):
            taken = np.clip(exposure - (low + high) / 2 * book.equity, 0, room)
            low, high = ((low + high) / 2, high) if taken.sum() > abs(book.target[coin]) else (low, (low + high) / 2)
        size[:, coin] -= side * taken
    return book.size - size[book.holder, book.coin]


def minimax(book):
    return adlcli.solve(book, "isolated-water-filling").closed


@pytest.mark.parametrize("seed", range(20))
def test_longs_negative_and_zero_loadings_and_full_capacity(seed):
    book, random = hard_book("plain", seed, most_accounts=40), np.random.default_rng(seed)
    factor = book.price * random.choice([-0.1, 0.0, 0.05, 0.2], len(book.coins))
    closed = np.zeros(len(book.size))
    for pour in levellings(book, factor):
        closed[pour.rows] = np.sign(book.target[pour.coin]) * pour.taken
    assert_feasible(book, closed)
    assert closed == pytest.approx(by_bisection(book, factor), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_every_rule_is_feasible_on_hard_books(kind):
    book = hard_book(kind, 7)
    for method in set(adlcli.method_names()) - {"realized", "risk-optimal"}:
        assert_feasible(book, adlcli.solve(book, method).closed)


@pytest.mark.parametrize("book", BOOKS)
def test_minimax_is_no_worse_than_any_allocation_at_every_price(book):
    random, returns = np.random.default_rng(0), np.linspace(-0.99, 2, 60)[:, None]
    corners = []
    for _ in range(10):
        order = random.permutation(len(book.size))
        before = np.abs(np.cumsum(book.size[order]) - book.size[order])
        taken = np.clip(abs(book.target[0]) - before, 0, np.abs(book.size[order]))
        corners.append(np.sign(book.target[0]) * taken[np.argsort(order)])
    least = plain_losses(book, minimax(book), returns)
    for other in [*corners, *random.dirichlet(np.ones(10), 10) @ corners]:
        assert (least <= plain_losses(book, other, returns) + 1e-8).all()


@pytest.mark.parametrize("book", BOOKS)
def test_minimax_resists_splitting_and_wash_trades(book):
    random, whole = np.random.default_rng(0), minimax(book)
    for account in range(len(book.equity)):
        split = minimax(split_account(book, account, *random.uniform(0.01, 0.99, 2)))
        assert abs(split[account] + split[-1]) >= abs(whole[account]) - 1e-9
        assert (minimax(wash_trade(book, account)) == whole).all()


@pytest.mark.parametrize("book", BOOKS)
def test_minimax_is_path_independent(book):
    first = minimax(replace(book, target=0.3 * book.target))
    second = minimax(replace(book, size=book.size - first, target=0.7 * book.target))
    assert first + second == pytest.approx(minimax(book), abs=1e-9)


def test_the_minimax_rule_needs_no_price_model():
    book = replace(one_coin_book(0), covariance=None)
    assert adlcli.solve(book, "isolated-water-filling").loss is None
    with pytest.raises(adlcli.NotApplicableError, match="covariance or scenarios"):
        adlcli.solve(book)
