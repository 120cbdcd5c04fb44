"""The venues' formulas on a book worked by hand, and what `audit` finds."""

from dataclasses import replace

import numpy as np
import pytest

import adlcli
from adlcli.policies.registry import method_named
from tests.support.truths import one_coin_book

QUEUES = ["queue-hyperliquid", "queue-hyperliquid-documented", "queue-binance", "queue-bitmex"]
BOOK = adlcli.make_book(
    {
        "account": ["hedged", "hedged", "levered", "rich", "losing"],
        "coin": ["X", "Y", "X", "X", "X"],
        "size": [-1, 9, -1, -1, -1],
        "price": [100] * 5,
        "entry_price": [110, 100, 105, 200, 80],
        "equity": [100, 100, 10, 125, 5],
    },
    targets={"X": -1.5},
)
SCORES = {  # of the four shorts
    "queue-hyperliquid": [10 / 110 * 1, 5 / 105 * 10, 0.5 * 0.8, 1e-8 * 20],
    "queue-hyperliquid-documented": [1.1 * 1, 1.05 * 10, 2 * 0.8, -1 / (0.8 * 20)],
    "queue-binance": [0.1 * 10, 0.05 * 10, 1 * 0.8, -0.2 / 20],
    "queue-bitmex": [10 / 110 * 1, 5 / 105 * 10, 0.5 * 0.8, -0.25 / 20],
}


@pytest.mark.parametrize("queue", QUEUES)
def test_the_highest_score_is_closed_first(queue):
    assert method_named(queue).formula(BOOK, BOOK.movable) == pytest.approx(SCORES[queue], rel=1e-12)
    expected = np.zeros(4)
    expected[np.argsort(SCORES[queue])[-2:]] = [-0.5, -1]
    assert adlcli.solve(BOOK, queue).closed[BOOK.movable].tolist() == expected.tolist()


def test_longs_profit_when_the_price_is_above_their_entry():
    table = {"account": ["up", "down"], "coin": ["X"] * 2, "size": [1, 1], "price": [100] * 2, "equity": [90, 10]}
    book = adlcli.make_book(table | {"entry_price": [90, 110]}, targets={"X": 1})
    assert [adlcli.solve(book, queue).closed.tolist() for queue in QUEUES] == [[1, 0]] * len(QUEUES)


def test_hyperliquid_takes_those_not_in_profit_by_leverage_alone():
    table = {"account": ["flat", "down", "far down"], "coin": ["X"] * 3, "size": [1] * 3, "price": [100] * 3}
    book = adlcli.make_book(table | {"entry_price": [100, 110, 200], "equity": [90, 50, 10]}, targets={"X": 1.5})
    assert adlcli.solve(book, "queue-hyperliquid").allocation.select("account", "size").sort("size").rows() == [
        ("down", 0.5),
        ("far down", 1),
    ]


def test_unknown_entry_prices_are_counted_or_stop_the_queue():
    some = replace(BOOK, entry_price=np.where(BOOK.holder == 1, np.nan, BOOK.entry_price))
    assert "1 position without an entry price" in adlcli.solve(some, "queue-binance").notes[0]
    with pytest.raises(adlcli.NotApplicableError, match="entry_price"):
        adlcli.solve(replace(BOOK, entry_price=np.full(5, np.nan)), "queue-binance")


@pytest.mark.parametrize("queue", QUEUES)
def test_audit_finds_each_violation_in_a_queue(queue):
    checks = adlcli.audit(one_coin_book(0), queue).checks
    assert {kind for kind, found in checks.items() if found.violated} == {"split", "wash_trade", "two_parts"}


def test_the_gain_that_audit_reports_can_be_had():
    book = adlcli.read_book("example:four-shorts")
    found = adlcli.audit(book, "queue-binance").checks["wash_trade"]
    own = (book.accounts == found.account).to_numpy()
    washed = replace(book, entry_price=np.where(own, 67_000, book.entry_price))
    before, after = (-adlcli.solve(each, "queue-binance").closed[own].sum() * 67_000 for each in (book, washed))
    assert found.gain == pytest.approx(before - after)


@pytest.mark.parametrize("seed", range(5))
def test_audit_finds_nothing_against_the_minimax_rule(seed):
    checks = adlcli.audit(one_coin_book(seed), "isolated-water-filling").checks.values()
    assert all(found.attempts and not found.violated for found in checks)


def test_one_that_the_queue_barely_reaches_is_not_told_that_those_ahead_hold_it_all():
    said = [
        adlcli.explain(BOOK, account="rich", targets={"X": -target}, methods="queue-binance").methods["queue-binance"]
        for target in (1.001, 1)
    ]
    assert [(close.size < 0, close.why.split()[-4]) for (close,) in said] == [(True, "99%"), (False, "100%")]
