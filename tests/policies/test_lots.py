import os
import subprocess
import sys
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

import adlcli
from adlcli.policies.lots import SOLVER_TOLERANCE, round_to_lots
from tests.support.hard_books import hard_book
from tests.support.lots import best_in_lots, coarse_book, in_dollar_lots, rearranged
from tests.support.running import ROOT
from tests.support.truths import assert_feasible, plain_loss

RULES = [method for method in adlcli.method_names() if method != "realized"]


def four_shorts(lot):
    return replace(adlcli.read_book("example:four-shorts"), lot_size=np.array([lot]))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", RULES)
def test_every_method_returns_whole_lots_that_clear_exactly(method, seed):
    book = in_dollar_lots(hard_book("plain", seed))
    book = replace(book, target=np.sign(book.target) * np.minimum(np.abs(book.target), book.capacity))
    solution, exact = adlcli.solve(book, method), adlcli.solve(book, method, continuous=True)
    lots = solution.closed / book.lot_size[book.coin]
    assert lots == pytest.approx(np.round(lots), abs=1e-6)
    assert (book.sum_by_coin(np.round(lots)) == np.round(book.target / book.lot_size)).all()
    assert (np.abs(solution.closed - exact.closed) <= book.lot_size[book.coin] * (1 + 1e-6)).all()
    assert_feasible(book, solution.closed)
    assert solution.loss == pytest.approx(plain_loss(book, solution.closed))
    assert solution.rounding_cost == pytest.approx(solution.loss - exact.loss, abs=1e-6)


def test_written_sizes_are_exact_decimals(tmp_path):
    adlcli.solve(four_shorts(0.1), "water-filling", out="out.csv")
    sizes = [Decimal(line.split(",")[2]) for line in (tmp_path / "out.csv").read_text().splitlines()[1:]]
    assert sizes == [Decimal("-0.8"), Decimal("-2.0"), Decimal("-2.2")]


def test_a_target_that_is_no_whole_number_of_lots():
    with pytest.raises(adlcli.InputError, match=r"not a whole number of lots of 0.1. Use --target BTC=-5.1 or BTC=-5,"):
        adlcli.solve(four_shorts(0.1), targets={"BTC": -5.03})
    assert adlcli.solve(four_shorts(0.1), targets={"BTC": -5.03}, continuous=True).closed.sum() == pytest.approx(-5.03)


def test_part_of_a_lot_cannot_be_closed():
    with pytest.raises(adlcli.InfeasibleError, match="BTC has 6 missing"):
        adlcli.solve(four_shorts(3.0), targets={"BTC": -33})


def test_dollar_lots_keep_rr_above_0_9999(shared):
    book = in_dollar_lots(adlcli.read_book(shared / "books" / "wave1-shape"))
    exact = adlcli.solve(book, continuous=True)
    assert (exact.loss_nothing_closed - adlcli.solve(book).loss) / (exact.loss_nothing_closed - exact.loss) >= 0.9999


def solve_at(book, beta):
    return adlcli.solve(book, risk="cvar", beta=beta) if beta else adlcli.solve(book)


def rr_against(best, solution):
    return (solution.loss_nothing_closed - solution.loss) / (solution.loss_nothing_closed - best)


@pytest.mark.parametrize("beta", [0, 0.9])
@pytest.mark.parametrize("seed", range(3))
def test_coarse_lots_come_close_to_branch_and_bound(seed, beta):
    book = coarse_book(seed, accounts=24, coins=3, scenarios=32)
    solution = solve_at(book, beta)
    assert 0.9995 <= rr_against(best_in_lots(book, beta), solution) <= 1 + 1e-5
    lots = solution.closed / book.lot_size[book.coin]
    assert lots == pytest.approx(np.round(lots), abs=1e-9)
    assert_feasible(book, solution.closed)


def test_the_reference_book_of_coarse_lots(shared):
    assert rr_against(126_814.59, adlcli.solve(shared / "books" / "coarse-lots")) >= 0.9995


@pytest.mark.parametrize(("method", "beta"), [("risk-optimal", 0), ("risk-optimal", 0.9), ("pro-rata", None)])
@pytest.mark.parametrize("seed", range(3))
def test_twins_differ_by_one_lot_at_most_and_order_changes_nothing(seed, method, beta):
    single, originals = coarse_book(seed, accounts=12, coins=3, scenarios=32), np.tile(np.arange(12), 3)
    book = rearranged(single, originals, [f"{copy}{n}" for copy in "abc" for n in range(12)], np.arange(3))
    book = replace(book, target=3 * book.target - book.lot_size)
    order = np.random.default_rng(seed).permutation(36)
    shuffled = rearranged(book, order, book.accounts.gather(order), np.array([2, 0, 1]))
    solution, again = (adlcli.solve(each, method, beta=beta or None) for each in (book, shuffled))
    lots = np.round(solution.closed / book.lot_size[book.coin]).reshape(3, -1)
    assert np.ptp(lots, axis=0).max() == 1
    assert sorted(solution.allocation.rows()) == sorted(again.allocation.rows())


@pytest.mark.parametrize("seed", range(20))
def test_rounding_is_the_plain_rule_of_largest_remainders(seed):
    book = coarse_book(seed, accounts=30)
    exact = adlcli.solve(book, "pro-rata", continuous=True).closed
    rounded = round_to_lots(book, exact)
    for coin, rows in book.candidates.items():
        lots = {row: abs(exact[row]) / book.lot_size[coin] for row in rows}
        whole = {row: int(amount + 1e-6) for row, amount in lots.items()}
        ranked = sorted(
            rows, key=lambda row: (round(whole[row] - lots[row], 6), -book.gross_leverage[book.holder[row]])
        )
        for row in ranked[: round(sum(lots.values())) - sum(whole.values())]:
            whole[row] += 1
        assert np.abs(rounded[rows]) / book.lot_size[coin] == pytest.approx(list(whole.values()))


def test_no_one_else_is_touched_for_a_lot_left_over():
    closed = round_to_lots(four_shorts(1.0), np.array([0.0, -2.4, -2.6, 0.0]))
    assert closed.tolist() == [0, -2, -3, 0]


@pytest.mark.parametrize("seed", range(5))
def test_a_solvers_noise_does_not_decide_between_twins(seed):
    single, random = coarse_book(seed, accounts=12), np.random.default_rng(seed)
    book = rearranged(single, np.tile(np.arange(12), 5), [f"simulated-{n}" for n in range(60)], np.arange(4))
    book = replace(book, target=5 * book.target - 2 * book.lot_size)
    exact = adlcli.solve(book, "min-variance", continuous=True).closed
    rounded = round_to_lots(book, exact, from_solver=True)
    assert np.ptp(np.round(rounded / book.lot_size[book.coin]).reshape(5, -1), axis=0).max() == 1
    for _ in range(20):
        noise = random.uniform(-1, 1, len(exact)) * book.lot_size[book.coin] * SOLVER_TOLERANCE / 10
        noisy = -np.clip(-exact + noise, 0, np.abs(book.size)) * (book.size < 0)
        assert round_to_lots(book, noisy, from_solver=True).tolist() == rounded.tolist()


@pytest.mark.parametrize("method", RULES)
def test_no_lot_exceeds_a_cap(method):
    book = coarse_book(1, accounts=24, coins=3, scenarios=32)
    book = replace(book, cap=np.abs(book.size) * 0.7)
    assert_feasible(book, adlcli.solve(book, method).closed)


@pytest.mark.parametrize("method", ["risk-optimal", "min-variance"])
@pytest.mark.parametrize("name", ["whales-2026-03-09", "coarse-lots"])
def test_the_same_lots_warm_and_cold_on_any_threads_and_in_any_order(shared, name, method):
    book, random = adlcli.read_book(shared / "books" / name), np.random.default_rng(0)
    book = book if name == "coarse-lots" else in_dollar_lots(book)
    cold = sorted(adlcli.solve(book, method).allocation.rows())
    moved = book.repriced(dict(zip(book.coins, book.price * random.normal(1, 0.002, len(book.coins)), strict=True)))
    order = random.permutation(len(book.equity))
    shuffled = rearranged(book, order, book.accounts.gather(order), random.permutation(len(book.coins)))
    assert sorted(adlcli.solve(book, method, start=adlcli.solve(moved, method)).allocation.rows()) == cold
    assert sorted(adlcli.solve(book, method, threads=1).allocation.rows()) == cold
    assert sorted(adlcli.solve(shuffled, method).allocation.rows()) == cold


def test_the_same_lots_with_another_blas_kernel(shared):
    code = (
        "import sys, adlcli; from tests.support.lots import in_dollar_lots\n"
        "book = in_dollar_lots(adlcli.read_book(sys.argv[1]))\n"
        "for method in 'risk-optimal', 'fair-optimal', 'water-filling', 'min-variance':\n"
        "    print(adlcli.solve(book, method, scenarios=256).closed.tolist())"
    )
    command = [sys.executable, "-c", code, shared / "books" / "whales-2026-03-09"]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    usual, other = (
        subprocess.check_output(command, env=environment | kernel) for kernel in ({}, {"OPENBLAS_CORETYPE": "Nehalem"})
    )
    assert usual.count(b"\n") == 4
    assert usual == other
