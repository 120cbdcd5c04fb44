"""A target may be any share of what can be closed, down to a millionth of a cent."""

from dataclasses import replace

import numpy as np
import pytest

import adlcli
from tests.support.hard_books import hard_book
from tests.support.truths import assert_feasible, dense, plain_losses

ORDERS = range(13)


def benefits(book, beta):
    """Per account and coin, the risk that the first dollar closed removes, by a plain loop."""
    returns, weights = book.scenarios.returns, book.scenarios.weights
    if beta:
        room, weights = 1.0, weights / (1 - beta)
        for scenario in np.argsort(-plain_losses(book, 0)):
            weights[scenario] = min(weights[scenario], room)
            room -= weights[scenario]
    ruined = book.equity[:, None] + dense(book, book.notional) @ returns.T < 0
    return (ruined * weights) @ (-np.sign(book.target) * returns)


@pytest.mark.parametrize("options", [{}, {"beta": 0.9}, {"beta": {0.5: 1, 0.99: 1}}], ids=str)
@pytest.mark.parametrize("kind", ["plain", "wide-equity", "duplicates", "ties", "hedged-funds"])
def test_targets_over_twelve_orders_of_magnitude_end_certified(kind, options):
    for order in ORDERS:
        book = hard_book(kind, 40 + order, most_accounts=60)
        book = replace(book, target=book.target * 10.0**-order)
        solution = adlcli.solve(book, **options)
        assert solution.status == "optimal", order
        assert not any("did not finish" in note for note in solution.notes), order
        assert_feasible(book, solution.closed)


@pytest.mark.parametrize("beta", [None, 0.9])
@pytest.mark.parametrize("order", [8, 10, 12])
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_a_tiny_target_goes_where_its_first_dollar_removes_most(seed, order, beta):
    book = hard_book("plain", seed, most_accounts=60)
    book = replace(book, target=book.target * 10.0**-order)
    dollars, benefit = np.abs(dense(book, adlcli.solve(book, beta=beta).closed)) * book.price, benefits(book, beta)
    best = np.where(dense(book, book.size) * book.target > 0, benefit, -1e9).max(axis=0)
    most = best @ np.abs(book.target * book.price)
    assert (dollars * benefit).sum() == pytest.approx(most, rel=0, abs=1e-7 * book.target_notional)


@pytest.mark.parametrize("solver", ["structured", "highs"])
@pytest.mark.parametrize("size", [1e-4, 1e-9])
def test_cvar_of_a_few_dollars_closes_the_most_levered(size, solver):
    solution = adlcli.solve("example:four-shorts", targets={"BTC": -size}, beta=0.9, solver=solver)
    minimax = adlcli.solve("example:four-shorts", "isolated-water-filling", targets={"BTC": -1e-3})
    assert solution.status == "optimal"
    assert solution.allocation.select("account", "size").rows() == [
        (minimax.allocation["account"].item(), pytest.approx(-size, rel=1e-9))
    ]


def test_cvar_is_certified_on_the_real_vaults_smallest_waves(shared):
    adlcli.fetch("2025-10-10", from_dir=shared / "data" / "vaults-2025-10-10")
    assert {adlcli.solve(wave=f"tau{wave}", beta=0.9).status for wave in (1, 18, 19, 20)} == {"optimal"}
