"""Agreement with the exchange against a plain loop."""

from dataclasses import replace

import numpy as np
import pytest

import adlcli
from adlcli.evaluation.agreement import pooled, queue_agreements
from adlcli.policies.methods.queues import QUEUES


def book_with_ties(seed, order=slice(None)):
    random = np.random.default_rng(seed)
    table = {
        "account": np.array([f"a{number}" for number in range(40)]),
        "coin": random.choice(["X", "Y"], 40),
        "size": random.choice([-1.0, -2.0, 3.0], 40),
        "price": np.full(40, 100.0),
        "entry_price": random.choice([90.0, 110.0, 120.0], 40),
        "equity": random.choice([50.0, 100.0], 40),
    }
    return adlcli.make_book({name: column[order].tolist() for name, column in table.items()}, targets={"X": -4.5})


@pytest.mark.parametrize("seed", range(4))
def test_the_figures_are_those_of_a_plain_loop(seed):
    book = book_with_ties(seed)
    realized = np.where((book.size < 0) & (np.random.default_rng(seed).random(40) < 0.4), book.size / 2, 0.0)
    book = replace(book, realized=realized, target=book.sum_by_coin(realized))
    for name, found in queue_agreements(book).items():
        score = QUEUES[name].formula(book, np.arange(40))
        score = np.array([float(f"{each:.10g}") for each in score])
        pairs = [(a, b) for a in book.movable for b in book.movable if book.coin[a] == book.coin[b]]
        right = [(1 + np.sign(score[a] - score[b])) / 2 for a, b in pairs if realized[a] and not realized[b]]
        assert (found.pair_agreement, found.pairs) == (pytest.approx(np.mean(right)), len(right))
        for method, overlap in ((name, found.overlap), ("pro-rata", found.pro_rata_overlap)):
            same = np.maximum(adlcli.solve(book, method).closed, realized)
            assert overlap == pytest.approx(same.sum() / realized.sum())


def test_without_a_spared_candidate_there_is_no_pair():
    book = book_with_ties(0)
    realized = np.minimum(book.size, 0)
    found = pooled([queue_agreements(replace(book, realized=realized, target=book.sum_by_coin(realized)))])
    assert {(each.pair_agreement, each.overlap) for each in found.values()} == {(None, 1)}


@pytest.mark.parametrize("queue", QUEUES)
def test_ties_do_not_depend_on_the_order_of_rows(queue):
    books = book_with_ties(1), book_with_ties(1, slice(None, None, -1))
    forward, backward = (sorted(book.allocation_table(adlcli.solve(book, queue).closed).rows()) for book in books)
    assert forward == backward
