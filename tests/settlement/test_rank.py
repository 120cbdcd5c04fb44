"""The lights against BitMEX's published example and a plain loop, and each order against what its method closes."""

from dataclasses import replace
from fractions import Fraction
from math import ceil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import adlcli
from adlcli.policies.registry import all_methods
from tests.support.small_books import FEW, cross_margin_book

ORDERED = [method.name for method in all_methods() if method.score_name]


def longs(sizes, scores):
    """Each is up 25% on its entry, so that BitMEX's score is a quarter of its leverage."""
    return adlcli.make_book(
        {
            "account": [f"a{number}" for number in range(len(sizes))],
            "coin": ["X"] * len(sizes),
            "size": sizes,
            "price": [100] * len(sizes),
            "entry_price": [80] * len(sizes),
            "equity": [25 * size / score for size, score in zip(sizes, scores, strict=True)],
        }
    )


@pytest.mark.parametrize("method", ["queue-bitmex", "min-variance", "isolated-water-filling"])
@pytest.mark.parametrize("unit", [1, 0.01, 0.07])
def test_bitmexs_published_example(method, unit):
    book = longs([size * unit for size in (10, 10, 20, 30, 20, 10)], [3, 6, 1, 4, 5, 2])
    table = adlcli.rank(book, method).positions.sort("account")
    assert table.columns == ["account", "coin", "side", "score", "percentile", "lights"]
    assert table["lights"].to_list() == [2, 5, 1, 3, 4, 2]
    assert table["percentile"].to_list() == pytest.approx([0.7, 0.1, 1, 0.6, 0.3, 0.8])
    if method == "queue-bitmex":
        assert table["score"].to_list() == pytest.approx([3, 6, 1, 4, 5, 2])


@pytest.mark.parametrize("method", ORDERED)
def test_equal_scores_get_equal_lights(method):
    random = np.random.default_rng(0)
    sizes, scores = random.integers(1, 30, 40).tolist(), random.choice([0.3, 0.7, 1.1, 2, 3, 7], 40).tolist()
    table = adlcli.rank(longs(sizes, scores), method).positions
    for account, percentile, lights in table.select("account", "percentile", "lights").iter_rows():
        own = scores[int(account[1:])]
        share = Fraction(sum(size for size, score in zip(sizes, scores, strict=True) if score >= own), sum(sizes))
        assert (percentile, lights) == (pytest.approx(float(share)), 6 - ceil(5 * share))


def test_the_default_score_is_the_variance_over_equity_that_the_first_dollar_removes():
    book = cross_margin_book(1)
    covariance = adlcli.RiskModel(book, FEW).covariance
    table = adlcli.rank(book, config=FEW).positions
    assert table.height == len(book.size)
    for account, coin, side, score in table.select("account", "coin", "side", "score").iter_rows():
        holder = book.accounts.index_of(account)
        held = np.zeros(len(book.coins))
        held[book.coin[book.holder == holder]] = book.notional[book.holder == holder]
        step = 1e-3 * np.sign(held) * (np.array(book.coins) == coin)
        removed = (held + step) @ covariance @ (held + step) - (held - step) @ covariance @ (held - step)
        assert score == pytest.approx(removed / 2e-3 / book.equity[holder], rel=1e-5)
        assert side == ("long" if step.sum() > 0 else "short")


@pytest.mark.parametrize("method", ORDERED)
def test_a_wave_reaches_each_position_where_the_answer_says(method):
    book = cross_margin_book(2, accounts=8)
    book = replace(book, target=np.zeros(len(book.coins)))
    for holder, account in enumerate(book.accounts):
        for near in adlcli.rank(book, method, account=account, config=FEW).nearness:
            (row,) = np.flatnonzero((book.holder == holder) & (book.coin == book.coin_index(near.coin)))
            margin = 1e-3 * abs(book.size[row])
            for size, is_reached in ((near.reached_after - margin, False), (near.reached_after + margin, True)):
                if size > 0:
                    target = {near.coin: size * np.sign(book.size[row])}
                    closed = adlcli.solve(book, method, targets=target, config=FEW).closed[row]
                    assert (abs(closed) > 1e-3 * margin) == is_reached


def test_the_place_in_a_queue_is_the_one_that_explain_gives():
    book = longs([5, 5, 9, 2], [2, 2, 2, 3]).with_targets({"X": 7})
    for account, place in zip(book.accounts, [3, 4, 2, 1], strict=True):
        (near,) = adlcli.rank(book, "queue-bitmex", account=account).nearness
        assert near.place == place
        assert f"number {place} of 4" in adlcli.explain(book, account=account).methods["queue-bitmex"][0].why
    levelled = [adlcli.rank(book, "water-filling", account=account).nearness[0].place for account in book.accounts]
    assert levelled == [2, 2, 2, 1]


def test_the_target_plays_no_part_even_if_it_cannot_be_met():
    book = cross_margin_book(3)
    without, beyond = (adlcli.rank(replace(book, target=book.target * scale), config=FEW) for scale in (0, 1e6))
    assert without.positions.equals(beyond.positions)


@pytest.mark.parametrize("method", ["risk-optimal", "fair-optimal", "pro-rata", "theta", "realized", "mine"])
def test_a_method_without_an_order_says_so(adl, method):
    adlcli.register_policy("mine")(lambda book, model: book.size)
    said = " ".join(adl("rank", "--book", "example:four-shorts", "--method", method, code=2).err.split())
    assert f"{method} has no order" in said
    assert "min-variance" in said


def test_the_command_writes_and_answers(adl):
    book = ["--book", "example:small-exchange"]
    printed = adl("rank", *book, "--out", "lights.csv", "--json").json
    assert pl.read_csv("lights.csv").drop("simulated").to_dicts() == printed["positions"]
    assert adl("rank", *book, "--out", "-").out == Path("lights.csv").read_text()
    own = adl("rank", *book, "--account", "HEDGER", "--json").json
    assert own["positions"] == [row for row in printed["positions"] if row["account"] == "hedger"]
    assert "first in line" in " ".join(adl("rank", *book, "--account", "btc-short").out.split())
    assert "Did you mean 'hedger'" in adl("rank", *book, "--account", "hedgre", code=2).err


def test_an_address_stands_for_all_of_its_accounts():
    book = longs([1, 2, 3], [1, 2, 3])
    book = replace(book, accounts=pl.Series(["u", "u:X", "v"]), users=pl.Series(["u", "u", "v"]))
    assert [near.account for near in adlcli.rank(book, account="u").nearness] == ["u:X", "u"]
    assert [near.account for near in adlcli.rank(book, account="u:X").nearness] == ["u:X"]


def test_a_bankrupt_account_is_told_so():
    book = adlcli.read_book("example:small-exchange").repriced({"BTC": 70_000})
    with pytest.raises(adlcli.InputError, match="'btc-long' is bankrupt"):
        adlcli.rank(book, account="btc-long")
