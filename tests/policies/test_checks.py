"""Rounding noise is clipped, and a real fault is refused with the right culprit."""

from dataclasses import replace

import numpy as np
import pytest

import adlcli
from adlcli.policies.checks import checked


def shorts(sizes, target):
    table = {"account": list("abcd")[: len(sizes)], "size": sizes}
    table |= {"coin": ["X"] * len(sizes), "price": [10] * len(sizes), "equity": [1e6] * len(sizes)}
    return adlcli.make_book(table, targets={"X": target})


def by_running_sums(book, model):
    """Takes positions in the book's order. The differences of sums are a little off for small positions."""
    reached = np.minimum(np.cumsum(-book.size), -book.target[0])
    return -np.diff(reached, prepend=0)


@pytest.mark.parametrize(("small", "sign_of_noise"), [(0.0003, 1), (0.0002, -1)])
def test_the_noise_of_a_large_sum_on_a_small_position_is_removed(small, sign_of_noise):
    book = shorts([-7e6, -small, -900], -7_000_100)
    assert sign_of_noise * (by_running_sums(book, None)[1] / book.size[1] - 1) > 1e-7
    adlcli.register_policy("in-turn")(by_running_sums)
    assert adlcli.solve(book, "in-turn").closed.tolist() == [-7e6, -small, pytest.approx(small - 100)]


def test_noise_of_the_wrong_sign_or_side_is_no_close():
    book = shorts([-100, -100, 50], -60)
    assert checked(book, "mine", np.array([-60, 1e-14, -1e-14])).tolist() == [-60, 0, 0]


@pytest.mark.parametrize(
    ("proposed", "said"),
    [
        ([-6999999.9997, -0.0006, -100], "closes -0.0006 of b's -0.0003 X"),
        ([-7000000.1, 0, -99.9], "closes -7000000.1 of a's -7000000 X"),
        ([-7e6, 0.001, -100.001], "must have the sign"),
        ([-7e6, 0, -99], "the target is -7000100"),
    ],
)
def test_a_real_excess_or_shortfall_is_refused(proposed, said):
    with pytest.raises(adlcli.InputError, match=said):
        checked(shorts([-7e6, -0.0003, -900], -7_000_100), "mine", np.array(proposed))


@pytest.mark.parametrize("method", ["risk-optimal", "water-filling", "theta", "queue-binance"])
def test_an_equity_that_overflows_leverage_is_the_books_fault(method):
    book = adlcli.read_book("example:four-shorts")
    book = replace(book, equity=np.array([5e4, 1e-310, 5e4, 5e4]))
    with pytest.raises(adlcli.InputError, match=r"^The account 2 has an equity of 1e-310"):
        adlcli.solve(book, method)
