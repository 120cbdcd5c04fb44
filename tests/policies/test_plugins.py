"""A user's policy can harm neither the book nor the other methods."""

import sys

import numpy as np
import pytest

import adlcli
from adlcli.policies.methods.pro_rata import pro_rata
from adlcli.policies.registry import POLICIES
from tests.support.small_books import FEW, cross_margin_book


def test_what_a_policy_writes_reaches_no_one(monkeypatch):
    def scribbler(book, model):
        closed = pro_rata(book, model)
        for array in (book.size, book.equity, book.price, book.target, book.notional, book.covariance):
            array *= 3
        for array in (model.factor, model.scenarios.returns, model.scenarios.weights):
            array[:] = 0
        book.candidates.clear()
        return closed

    monkeypatch.setitem(POLICIES, "scribbler", scribbler)
    book, methods = cross_margin_book(0), ["water-filling", "pro-rata"]
    found = adlcli.evaluate(book, methods=["scribbler", *methods], config=FEW).methods
    for method, score in adlcli.evaluate(cross_margin_book(0), methods=methods, config=FEW).methods.items():
        assert found[method].loss_by_set == score.loss_by_set
    assert found["scribbler"].loss == found["pro-rata"].loss
    assert (book.size == cross_margin_book(0).size).all()


@pytest.mark.parametrize(
    ("policy", "said"),
    [
        (lambda book, model: 1 / 0, r"at line \d+ of test_plugins.py with ZeroDivisionError"),
        (lambda book, model: sys.exit(1), "SystemExit"),
        (lambda book: book.size, "TypeError"),
        (lambda book, model: None, "one finite size per position"),
        (lambda book, model: {"a": 1}, "returned a dict"),
        (lambda book, model: np.nan * book.size, "one finite size per position"),
        (lambda book, model: 0 * book.size, "the target is"),
    ],
)
def test_a_failing_policy_is_skipped_or_a_clear_error(monkeypatch, policy, said):
    monkeypatch.setitem(POLICIES, "broken", policy)
    evaluation = adlcli.evaluate("example:four-shorts", methods=["broken", "pro-rata"], config=FEW)
    assert list(evaluation.methods) == ["risk-optimal", "pro-rata"]
    with pytest.raises(adlcli.InputError, match=said) as failure:
        adlcli.solve("example:four-shorts", "broken")
    assert evaluation.skipped == {"broken": str(failure.value)}
