from dataclasses import replace

import numpy as np
import pytest

import adlcli
from adlcli.core.book import with_only
from adlcli.solver.problem import build_problem
from adlcli.solver.variance import active_set, solve_variance
from adlcli.solver.variance.certificate import certify
from adlcli.solver.variance.cholesky import BlockCholesky
from adlcli.solver.variance.programme import Programme
from tests.support.hard_books import KINDS, hard_book
from tests.support.lots import rearranged
from tests.support.truths import assert_feasible, dense
from tests.support.variance import covariance_of, generic_least_variance, plain_removed, plain_variance


def least_variance(book, threads=1, **options):
    problem = build_problem(book, None, threads)
    found = solve_variance(problem, book.covariance, **options)
    return found, problem.to_sizes(found.dollars)


def awkward(kind, seed):
    """Every other one has targets spread over twelve orders of magnitude."""
    book = hard_book(kind, seed, most_accounts=40 if kind == "200-coins" else 120)
    shrink = 10 ** -np.random.default_rng(seed).uniform(0, 12 * (seed % 2), len(book.coins))
    covariance = covariance_of(book)
    return replace(book, target=book.target * shrink, covariance=(covariance + covariance.T) / 2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_hard_books_are_certified_and_no_generic_solver_does_better(kind, seed):
    book = awkward(kind, seed)
    found, closed = least_variance(book)
    assert found.status == "optimal"
    assert_feasible(book, closed)
    noise = 1e-9 * abs(found.removed) + found.gap
    assert plain_removed(book, closed) == pytest.approx(found.removed, abs=noise)
    other, status = generic_least_variance(book)
    if status == "Solved":
        assert plain_removed(book, other) <= found.removed + found.gap + 1e-7 * abs(found.removed)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_twins_close_the_same_and_order_changes_nothing(kind, seed):
    single, random = awkward(kind, seed), np.random.default_rng(seed)
    accounts, coins = len(single.equity), random.permutation(len(single.coins))
    order = random.permutation(np.tile(np.arange(accounts), 2))
    doubled = rearranged(single, order, [f"simulated-{n}" for n in range(2 * accounts)], coins)
    doubled = replace(doubled, target=2 * doubled.target)
    expected = dense(single, least_variance(single)[1])[np.ix_(order, coins)]
    assert (np.abs(dense(doubled, least_variance(doubled)[1]) - expected) <= 1e-7 * np.abs(doubled.target)).all()


@pytest.mark.parametrize("kind", ["plain", "wide-equity", "perfectly-correlated", "no-risk", "ties"])
@pytest.mark.parametrize("seed", range(2))
def test_the_interior_point_method_alone_reaches_the_same_point(kind, seed, monkeypatch):
    book = awkward(kind, seed)
    _, expected = least_variance(book)
    monkeypatch.setattr(active_set, "MOST_STEPS", 0)
    found, closed = least_variance(book)
    assert found.status == "optimal"
    assert (np.abs(closed - expected) <= 1e-7 * np.abs(book.target[book.coin])).all()


@pytest.mark.parametrize("kind", ["plain", "perfectly-correlated", "one-scenario"])
def test_on_accounts_of_one_coin_each_it_is_the_minimax_rule(kind):
    book = awkward(kind, 2)
    count = len(book.size)
    apart = replace(
        book,
        accounts=book.accounts.gather(book.holder),
        users=book.users.gather(book.holder),
        equity=book.equity[book.holder],
        holder=np.arange(count),
    )
    minimax = adlcli.solve(apart, "isolated-water-filling").closed
    assert (np.abs(least_variance(apart)[1] - minimax) <= 1e-9 * np.abs(book.target[book.coin])).all()


@pytest.mark.parametrize("seed", range(3))
def test_caps_hold_and_the_variance_is_of_whole_positions(seed):
    book = awkward("plain", 2 * seed)
    share = np.random.default_rng(seed).choice([0.0, 0.3, 1.0], len(book.size))
    book = replace(book, cap=np.abs(book.size) * share)
    book = replace(book, target=np.sign(book.target) * np.minimum(np.abs(book.target), book.capacity))
    found, closed = least_variance(book)
    assert_feasible(book, closed)
    assert found.removed == pytest.approx(plain_removed(book, generic_least_variance(book)[0]), rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_holds_at_any_point_and_prices(seed):
    book = awkward("plain", 2 * seed)
    best, problem = least_variance(book)[0], build_problem(book, None, 1)
    for prices in (best.prices, 0 * best.prices):
        poor = certify(
            Programme(problem, book.covariance), problem.pro_rata(), prices, iterations=0, otherwise="stalled"
        )
        assert poor.status == "stalled"
        assert poor.removed < best.removed <= poor.removed + poor.gap


def test_a_shadow_price_is_the_variance_that_the_last_dollar_removes():
    book = awkward("plain", 0)
    found, coins = least_variance(book)[0], np.flatnonzero(book.target)
    for coin, price in zip(coins, found.prices, strict=True):
        less = book.with_targets({book.coins[coin]: book.target[coin] * (1 - 1e-6)})
        dollars = 1e-6 * abs(book.target[coin]) * book.price[coin]
        assert (found.removed - least_variance(less)[0].removed) / dollars == pytest.approx(price, rel=1e-3)


def test_an_eigenvalue_just_below_zero_is_covered_by_the_ridge():
    book = awkward("perfectly-correlated", 0)
    dented = replace(book, covariance=book.covariance - 1e-6 * np.diag(book.covariance.diagonal()))
    assert np.linalg.eigvalsh(dented.covariance)[0] < 0
    found, closed = least_variance(dented)
    assert found.status == "optimal"
    assert plain_removed(book, closed) == pytest.approx(least_variance(book)[0].removed, rel=1e-5)


def test_out_of_time_the_point_is_feasible_and_its_bound_true(shared):
    book = adlcli.read_book(shared / "books" / "makers-2026-07-13")
    hurried, closed = least_variance(book, seconds=0)
    assert hurried.status == "time_limit"
    assert_feasible(book, closed)
    assert hurried.removed < least_variance(book)[0].removed <= hurried.removed + hurried.gap


@pytest.mark.parametrize(
    ("name", "before", "least"),
    [
        ("whales-2026-03-09", 16_784_805_444, 15_550_311_636),
        ("makers-2026-07-13", 5_517_038_608, 4_187_367_406),
        ("hedged", 190_321_817, 137_339_306),
        ("wave1-shape", 278_079_297_279, 260_811_340_054),
    ],
)
def test_reference_values_from_cold_and_from_a_start(shared, name, before, least):
    book = adlcli.read_book(shared / "books" / name)
    found, closed = least_variance(book)
    assert found.status == "optimal"
    assert found.removed == pytest.approx(before - least, rel=1e-7)
    assert plain_variance(book, closed) == pytest.approx(least, rel=1e-8)
    warm, _ = least_variance(book, start=build_problem(book, None, 1).pro_rata())
    assert warm.dollars == pytest.approx(found.dollars, abs=1e-12 * book.target_notional)


def test_any_thread_count_gives_the_same_bits(shared):
    book = adlcli.read_book(shared / "books" / "dense")
    book = with_only(replace(book, target=book.target / 4), accounts=np.arange(2000) < 600, notes=())
    one, three = least_variance(book)[0], least_variance(book, threads=3)[0]
    assert one.status == "optimal"
    assert one.dollars.tobytes() == three.dollars.tobytes()


def test_block_cholesky_against_lapack():
    random = np.random.default_rng(0)
    root = random.standard_normal((9, 9))
    matrix, blocks = root @ root.T, [[3], [8, 0, 4], [5, 1, 2, 7, 3]]
    index, added, values = np.concatenate(blocks), random.random(9), random.standard_normal(9)
    factors = BlockCholesky(matrix, index=index, start=np.array([0, 1, 4, 9]), added=added)
    solution, total = factors.solve(values), np.zeros((9, 9))
    for block, span in zip(blocks, (slice(0, 1), slice(1, 4), slice(4, 9)), strict=True):
        inverse = np.linalg.inv(matrix[np.ix_(block, block)] + np.diag(added[span]))
        total[np.ix_(block, block)] += 2 * inverse
        assert solution[span] == pytest.approx(inverse @ values[span])
    assert factors.summed_inverses(np.full(9, 2.0)) == pytest.approx(total)
    assert factors.is_positive_definite
    assert not BlockCholesky.of(-matrix).is_positive_definite
