"""Of the many optima, risk-optimal returns one that depends on the book alone."""

from dataclasses import replace

import clarabel
import numpy as np
import polars as pl
import pytest
from scipy import sparse

import adlcli
from adlcli.core.book import Scenarios
from tests.support.hard_books import KINDS, hard_book
from tests.support.small_books import cross_margin_book
from tests.support.truths import dense, generic_optimum, one_coin_book, plain_loss

WAYS = [{}, {"beta": 0.9}, {"solver": "highs"}, {"solver": "highs", "beta": 0.9}]


def dollars_closed(book, **options):
    solution = adlcli.solve(book, continuous=True, **options)
    assert solution.status == "optimal"
    assert not any("did not finish" in note for note in solution.notes)
    return dense(book, solution.closed) * book.price


def assert_same(book, one, other):
    assert np.abs(one - other).max() <= 1e-6 * book.target_notional


def rearranged(book, accounts, coins):
    """Account n of the result is `accounts[n]` of the book, which may repeat; likewise the coins."""
    size = dense(book, book.size)[accounts][:, coins]
    holder, coin = np.nonzero(size)
    names = pl.Series([f"simulated-{number}" for number in range(len(accounts))])
    return replace(
        book,
        accounts=names,
        users=names,
        equity=book.equity[accounts],
        holder=holder,
        coin=coin,
        size=size[holder, coin],
        entry_price=book.price[coins][coin],
        coins=tuple(book.coins[each] for each in coins),
        price=book.price[coins],
        target=book.target[coins] * len(accounts) / len(book.equity),
        lot_size=book.lot_size[coins],
        scenarios=Scenarios(book.scenarios.returns[:, coins], book.scenarios.weights),
        covariance=None if book.covariance is None else book.covariance[np.ix_(coins, coins)],
    )


def assert_twins_and_order_change_nothing(book, **options):
    random, count = np.random.default_rng(0), len(book.equity)
    accounts, coins = random.permutation(np.tile(np.arange(count), 2)), random.permutation(len(book.coins))
    doubled = dollars_closed(rearranged(book, accounts, coins), **options)
    assert_same(book, doubled, dollars_closed(book, **options)[accounts][:, coins])


@pytest.mark.parametrize("options", WAYS, ids=str)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "200-coins"])
def test_twins_close_alike_in_any_order(kind, options):
    book = hard_book(kind, 2, most_accounts=30)
    # Doubling a book doubles its loss in each scenario, so each twin does what the original did.
    assert_twins_and_order_change_nothing(book, **options)


def test_twins_among_the_whales(shared):
    book = adlcli.read_book(shared / "books" / "whales-2026-03-09")
    assert_twins_and_order_change_nothing(book)
    assert adlcli.solve(book).accounts_touched <= 1.15 * 159  # at HiGHS's vertex


@pytest.mark.parametrize("solver", ["highs", "admm"])
@pytest.mark.parametrize("seed", range(3))
def test_every_solver_gives_the_same_allocation(seed, solver):
    book = cross_margin_book(seed)
    assert_same(book, dollars_closed(book, scenarios=32), dollars_closed(book, scenarios=32, solver=solver))


@pytest.mark.parametrize("options", WAYS, ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_on_accounts_of_one_coin_each_it_is_the_minimax_rule(seed, options):
    book = one_coin_book(seed)
    minimax = dense(book, adlcli.solve(book, "isolated-water-filling").closed) * book.price
    assert_same(book, dollars_closed(book, scenarios=32, **options), minimax)


def tie_rule_by_clarabel(book, most_loss):
    """The dollars left per coin by the rule of docs/solver.md, among the allocations that lose at most this much.

    Columns: the share that each position keeps, then each account's shortfall per scenario.
    """
    returns, weights, unit = book.scenarios.returns, book.scenarios.weights, book.target_notional
    positions, cells = len(book.size), len(book.equity) * len(weights)
    notional, movable = book.notional / unit, book.size * book.target[book.coin] > 0
    cell = (np.arange(len(weights))[:, None] * len(book.equity) + book.holder).ravel()
    profit = sparse.csr_array(
        ((returns[:, book.coin] * notional).ravel(), (cell, np.tile(np.arange(positions), len(weights)))),
        shape=(cells, positions),
    )
    kept, shortfall = sparse.eye_array(positions), sparse.eye_array(cells)
    per_coin = sparse.csr_array((notional, (book.coin, np.arange(positions))))
    mean = sparse.csr_array(np.repeat(weights, len(book.equity))[None, :])
    rows = [[per_coin, None], [-profit, -shortfall], [None, -shortfall], [None, mean], [kept, None], [-kept, None]]
    limits = [
        per_coin.sum(axis=1) - book.target * book.price / unit,
        np.tile(book.equity / unit, len(weights)),
        np.zeros(cells),
        [most_loss / unit],
        np.ones(positions),
        -1.0 * ~movable,
    ]
    curvature = np.append(2 * movable * notional**2 * unit / book.equity[book.holder], np.zeros(cells))
    least = dense(book, book.size - adlcli.solve(book, "min-variance").closed) * book.price
    best_alone = (least - least @ book.covariance / np.diag(book.covariance))[book.holder, book.coin]
    cost = -curvature * np.append(best_alone / book.notional, np.zeros(cells))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel, settings.tol_feas = False, 1e-10, 1e-10
    matrix = sparse.csc_matrix(sparse.block_array(rows))
    cones = [clarabel.ZeroConeT(len(book.coins)), clarabel.NonnegativeConeT(matrix.shape[0] - len(book.coins))]
    problem = sparse.csc_matrix(sparse.diags_array(curvature)), cost, matrix, np.concatenate(limits), cones
    return dense(book, np.array(clarabel.DefaultSolver(*problem, settings).solve().x[:positions]) * book.notional)


@pytest.mark.parametrize("horizon", [0.3, 2, 10])  # the shorter, the more accounts no scenario ruins
@pytest.mark.parametrize("seed", range(3))
def test_of_the_optima_it_is_the_best_by_the_diagonal_model_of_the_variance(seed, horizon):
    book = cross_margin_book(seed, accounts=20)
    config = adlcli.load_config(overrides=[f"risk.horizon_days={horizon}"])
    book = replace(book, scenarios=adlcli.RiskModel(book, config, 16).scenarios)
    closed = adlcli.solve(book).closed
    optimum = generic_optimum(book)
    assert plain_loss(book, closed) <= optimum + 1e-7 * book.target_notional
    truth = tie_rule_by_clarabel(book, optimum + 1e-9 * book.target_notional)
    assert np.abs(dense(book, book.size - closed) * book.price - truth).max() <= 1e-4 * book.target_notional


@pytest.mark.parametrize("options", [*WAYS, {"solver": "admm"}], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_where_no_scenario_ruins_anyone_it_is_least_variance(seed, options):
    book = cross_margin_book(seed, accounts=30, coins=4)
    book = replace(book, scenarios=Scenarios.equally_likely(np.random.default_rng(seed).normal(0, 1e-3, (16, 4))))
    least = dense(book, adlcli.solve(book, "min-variance").closed) * book.price
    assert_same(book, dollars_closed(book, **options), least)


@pytest.mark.parametrize("options", WAYS, ids=str)
def test_a_naked_short_is_closed_before_a_larger_one_that_hedges(options):
    positions = {
        "account": ["fund", "fund", "bear"],
        "coin": ["A", "B", "A"],
        "size": [-50, 400, -40],
        "price": [100, 10, 100],
        "equity": [20_000] * 3,
    }
    book = adlcli.make_book(positions, covariance=[[0.5, 0.48], [0.48, 0.55]], targets={"A": -20})
    assert adlcli.solve(book, **options).allocation.select("account", "size").rows() == [("bear", pytest.approx(-20))]


@pytest.mark.parametrize("days", [1 / 24, 1])
def test_the_whales_optimum_for_a_short_horizon_is_good_at_ten_days(shared, days):
    book = replace(adlcli.read_book(shared / "books" / "whales-2026-03-09"), scenarios=None)
    short = adlcli.solve(book, config=adlcli.load_config(overrides=[f"risk.horizon_days={days}"]))
    ten_days = replace(book, scenarios=adlcli.RiskModel(book, adlcli.load_config(), 2048).scenarios)
    best = adlcli.solve(ten_days)
    rr = (best.loss_nothing_closed - plain_loss(ten_days, short.closed)) / (best.loss_nothing_closed - best.loss)
    assert rr >= 0.95


def test_where_the_scenarios_do_not_decide_a_note_says_so(adl):
    run = adl("solve", "--book", "example:btc-eth", "--set", "risk.horizon_days=0.1", "--out", "-")
    assert "The scenarios do not decide" in run.err
    assert len(run.out.splitlines()) > 2


def test_a_small_loss_is_certified_against_what_is_removed(shared):
    solution = adlcli.solve(shared / "books" / "calm")
    assert solution.status == "optimal"
    assert solution.loss == pytest.approx(0.50, abs=0.01)
    assert solution.loss - solution.lower_bound <= 1e-4 * (solution.loss_nothing_closed - solution.loss)


def test_repricing_moves_equity_and_drops_the_ruined():
    table = {"account": ["a", "a", "b"], "coin": ["X", "Y", "X"], "size": [-2, 5, -9], "price": [100, 10, 100]}
    book = adlcli.make_book(table | {"equity": [70, 70, 90]}, targets={"X": -1})
    assert book.repriced({"X": 105, "Y": 11}).equity.tolist() == [65, 45]
    assert book.repriced({"X": 110}).accounts.to_list() == ["a"]
    assert book.price.tolist() == [100, 10]


@pytest.mark.parametrize("options", [{}, {"beta": 0.9}], ids=str)
@pytest.mark.parametrize("move", [0.002, 0.04])
@pytest.mark.parametrize("seed", range(3))
def test_a_start_changes_nothing_and_draws_nothing(seed, move, options, monkeypatch):
    book = cross_margin_book(seed, accounts=200)
    book = replace(book, target=book.target / 2)
    earlier = adlcli.solve(book, scenarios=128, **options)
    prices = book.price * (1 + np.random.default_rng(seed).normal(0, move, len(book.coins)))
    later = book.repriced(dict(zip(book.coins, prices, strict=True)))
    cold = dollars_closed(later, scenarios=128, **options)
    monkeypatch.setattr(adlcli.RiskModel, "draw", None)
    assert_same(later, dollars_closed(later, scenarios=128, start=earlier, **options), cold)
