"""The fairness figures and the frontier."""

from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import adlcli
from adlcli.evaluation.fairness import Burden, burden_of, fairness_of
from tests.support.small_books import FEW, cross_margin_book
from tests.support.truths import plain_loss
from tests.support.unevenness import hedged_fund

FIGURES = ("burden_gini", "unevenness", "top10_share", "largest_user_notional")


def plain_figures(*waves):
    """Of (book, closed) pairs, from the definitions."""
    total, gini, deviation, by_user = 0.0, 0.0, 0.0, Counter()
    for book, closed in waves:
        for coin, rows in book.candidates.items():
            could, taken = abs(book.size[rows]) * book.price[coin], abs(closed[rows]) * book.price[coin]
            share, even = taken / could, could * taken.sum() / could.sum()
            differences = could @ abs(share[:, None] - share) @ could
            gini += taken.sum() * differences / (2 * could.sum() * taken.sum())
            deviation += ((taken - even) ** 2 / even).sum()
            total += taken.sum()
            for row, notional in zip(rows, taken, strict=True):
                by_user[book.users[int(book.holder[row])]] += notional
    top = [notional for _, notional in by_user.most_common(10)]
    return [gini / total, deviation / total, sum(top) / total, top[0]]


def figures_of(score):
    return [getattr(score, name) for name in FIGURES]


def test_every_method_has_the_four_figures_by_their_definitions():
    book = cross_margin_book(1, accounts=40)
    evaluation = adlcli.evaluate(book, config=FEW)
    for method, score in evaluation.methods.items():
        assert figures_of(score) == pytest.approx(plain_figures((book, evaluation.solutions[method].closed)), abs=1e-9)
    assert figures_of(evaluation.methods["pro-rata"])[:2] == pytest.approx([0, 0], abs=1e-12)


def test_burdens_pool_over_waves_by_user():
    books = [cross_margin_book(seed, accounts=30) for seed in (2, 3)]
    waves = [(book, adlcli.solve(book, "water-filling").closed) for book in books]
    pooled = sum((burden_of(*wave) for wave in waves), Burden())
    assert figures_of(pooled.figures) == pytest.approx(plain_figures(*waves))


def test_without_a_target_there_are_no_figures():
    book = cross_margin_book(0)
    nothing = fairness_of(replace(book, target=0 * book.target), 0 * book.size)
    assert figures_of(nothing) == [None, None, None, 0]


def test_the_whales_figures(shared):
    book = adlcli.read_book(shared / "books" / "whales-2026-03-09")
    found = fairness_of(book, adlcli.solve(book, "water-filling").closed)
    assert (found.unevenness, found.burden_gini) == pytest.approx((0.8435, 0.411), abs=5e-4)


def test_methods_are_compared_over_the_same_users():
    table = adlcli.evaluate(cross_margin_book(1, accounts=40), config=FEW).diagnostics.shared_concentration
    even, levelled = (table.filter(method=method) for method in ("pro-rata", "water-filling"))
    assert even["users"].to_list() == levelled["users"].to_list()
    assert even["share_of_notional"][-1] == pytest.approx(1)


def test_an_immaterial_loss_is_said_in_place_of_rr(adl, tmp_path):
    (tmp_path / "book").mkdir()
    rows = "account,coin,size,price,equity\nthin,X,-1,100,5\nsafe,X,-90,100,90000\n"
    (tmp_path / "book" / "positions.csv").write_text(rows)
    (tmp_path / "book" / "covariance.csv").write_text("coin,X\nX,0.5\n")
    arguments = ("evaluate", "--book", "book", "--target", "X=-20", "--method", "pro-rata")
    assert adl(*arguments, "--json").json["immaterial"]
    assert (
        next(line for line in adl(*arguments).out.splitlines() if line.startswith("pro-rata")).count("immaterial") == 2
    )
    assert not adlcli.evaluate("example:cvar-levels").immaterial  # small only because its units are


def test_the_frontier_runs_from_pro_rata_to_the_optimum_below_every_method(tmp_path):
    book = cross_margin_book(4, accounts=30)
    result = adlcli.frontier(book, config=FEW, out="frontier.csv", chart="frontier.png")
    first, last = result.points[0], result.points[-1]
    assert first.reference_rr == pytest.approx(result.methods["pro-rata"].reference_rr)
    assert (first.unevenness, last.reference_rr) == pytest.approx((0, 1), abs=1e-3)
    assert [point.reference_rr for point in result.points] == pytest.approx(
        [point.min_rr for point in result.points], abs=1e-3
    )
    assert (np.diff([point.unevenness for point in result.points]) > 0).all()
    for method in result.methods.values():
        reached = [point for point in result.points if point.reference_rr <= method.reference_rr]
        assert all(point.unevenness <= method.unevenness * 1.005 + 1e-9 for point in reached)
    assert pl.read_csv("frontier.csv").height == len(result.points) + len(result.methods)
    assert (tmp_path / "frontier.png").read_bytes().startswith(b"\x89PNG")


def test_the_frontiers_rr_is_that_of_a_plain_loop():
    book = cross_margin_book(4, accounts=30)
    book = replace(book, scenarios=adlcli.RiskModel(book, FEW).scenarios, covariance=None)
    best, even = (plain_loss(book, adlcli.solve(book, method).closed) for method in ("risk-optimal", "pro-rata"))
    first = adlcli.frontier(book, points=2).points[0]
    assert first.reference_rr == pytest.approx((plain_loss(book, 0) - even) / (plain_loss(book, 0) - best))
    assert first.rr is None


def test_without_a_loss_to_remove_the_frontier_is_pro_rata_alone():
    book = cross_margin_book(4)
    result = adlcli.frontier(replace(book, equity=book.equity * 1e4), config=FEW, chart="frontier.svg")
    (only,) = result.points
    assert (only.reference_rr, only.unevenness) == (None, pytest.approx(0, abs=1e-12))
    assert "no risk reduction to trade" in result.notes[-1]


def test_where_every_close_adds_risk_the_frontier_runs_in_dollars_from_pro_rata_to_the_optimum():
    result = adlcli.frontier(hedged_fund(), config=FEW, chart="frontier.svg")
    best, even = (result.methods[name].reference_loss for name in ("risk-optimal", "pro-rata"))
    assert (result.baseline, result.ranked_by, result.immaterial) == ("pro-rata", "loss", False)
    assert [point.min_rr for point in result.points] == pytest.approx([0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 0.99, 1])
    expected = [even - point.min_rr * (even - best) for point in result.points]
    assert [point.reference_loss for point in result.points] == pytest.approx(expected, abs=1e-3 * even)
    assert (np.diff([point.unevenness for point in result.points]) > 0).all()
    assert "In-sample loss" in result._repr_html_()


def test_a_frontier_is_refused_without_a_proven_optimum_or_two_points():
    book = cross_margin_book(4, accounts=30)
    with pytest.raises(adlcli.UncertifiedError, match="needs the proven optimum"):
        adlcli.frontier(book, solver="admm", max_iterations=1, config=FEW)
    with pytest.raises(adlcli.InputError, match="--points is 1"):
        adlcli.frontier(book, points=1)
