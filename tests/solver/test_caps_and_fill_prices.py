"""A settlement caps what each position may give, and closes it at a price worse than the mark."""

from dataclasses import replace

import numpy as np
import pytest

import adlcli
from tests.support.hard_books import hard_book
from tests.support.truths import assert_feasible, generic_optimum


def settled(kind, seed):
    """Caps range from nothing to the whole position, and gaps up to 25%, which is more than some accounts can pay."""
    book, random = hard_book(kind, seed, most_accounts=25), np.random.default_rng(seed)
    gap = random.uniform(0, 0.25, len(book.coins)) * (random.random(len(book.coins)) < 0.8)
    cap = np.abs(book.size) * np.clip(random.uniform(-0.2, 2, len(book.size)), 0, 1)
    book = replace(book, cap=cap, fill_price=book.price * (1 - np.sign(book.target) * gap))
    return replace(book, target=np.sign(book.target) * np.minimum(np.abs(book.target), book.capacity))


@pytest.mark.parametrize("options", [{}, {"beta": 0.9}, {"solver": "highs"}], ids=str)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["plain", "wide-equity", "no-risk", "duplicates"])
def test_the_optimum_counts_the_cost_of_the_fills_and_keeps_to_the_caps(kind, seed, options):
    book = settled(kind, seed)
    solution = adlcli.solve(book, **options)
    truth = generic_optimum(book, {0.9: 1.0} if "beta" in options else None)
    assert solution.status == "optimal"
    assert_feasible(book, solution.closed)
    assert abs(solution.loss - truth) <= 1e-7 * book.target_notional + 1e-10 * truth
