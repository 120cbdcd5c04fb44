from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

import adlcli
from benchmarks.hard_books import hard_book
from benchmarks.methods import in_dollar_lots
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
