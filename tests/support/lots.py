"""Simulated books in whole lots, and their optimum from HiGHS's branch and bound."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from adlcli.core.arrays import Floats
from adlcli.core.book import Book, Scenarios


def coarse_book(seed: int, accounts: int = 60, coins: int = 4, scenarios: int = 64) -> Book:
    """Simulated: positions of a few lots, each lot worth $5,000."""
    random = np.random.default_rng(seed)
    price = 10 ** random.uniform(0, 4, coins)
    lots = np.ceil(random.lognormal(1.5, 1, (accounts, coins))) * random.choice(
        [-1, 1], (accounts, coins), p=[0.7, 0.3]
    )
    lots *= (random.random(lots.shape) < 0.5) | (np.arange(accounts)[:, None] % coins == np.arange(coins))
    holder, coin = np.nonzero(lots)
    shocks = 0.8 * random.standard_normal((scenarios, 1)) + 0.6 * random.standard_normal((scenarios, coins))
    names, lot = pl.Series([f"simulated-{number}" for number in range(accounts)]), (5000 / price).round(2)
    return Book(
        accounts=names,
        users=names,
        equity=5000 * np.abs(lots).sum(axis=1) / random.lognormal(1.8, 0.6, accounts),
        holder=holder,
        coin=coin,
        size=lots[holder, coin] * lot[coin],
        entry_price=price[coin],
        coins=tuple(f"C{number}" for number in range(coins)),
        price=price,
        target=np.round(np.minimum(lots, 0).sum(axis=0) * random.uniform(0.1, 0.4, coins)) * lot,
        lot_size=lot,
        scenarios=Scenarios.equally_likely(np.expm1(0.2 * shocks)),
        simulated=True,
    )


def best_in_lots(book: Book, beta: float = 0.0) -> float:
    """The least CVaR at `beta`. Columns: lots closed, each account's shortfall per scenario, VaR, excesses over it."""
    assert book.scenarios is not None
    returns, weights, rows = book.scenarios.returns, book.scenarios.weights, book.movable
    accounts, scenarios, coin = len(book.equity), len(weights), book.coin[rows]
    held = np.zeros((accounts, len(book.coins)))
    held[book.holder, book.coin] = book.notional
    deficit = -book.equity[:, None] - held @ returns.T
    per_lot = np.zeros((accounts, scenarios, len(rows)))
    lot_dollars = (np.sign(book.target) * book.lot_size * book.price)[coin]
    per_lot[book.holder[rows], :, np.arange(len(rows))] = lot_dollars[:, None] * returns.T[coin]
    each_scenario, cells = sparse.eye_array(scenarios), accounts * scenarios
    matrix = sparse.block_array(
        [
            [sparse.csr_array(per_lot.reshape(cells, -1)), -sparse.eye_array(cells), None, None],
            [None, sparse.hstack([each_scenario] * accounts), -np.ones((scenarios, 1)), -each_scenario],
            [sparse.csr_array(1.0 * (coin == np.arange(len(book.coins))[:, None])), None, None, None],
        ]
    )
    wanted = np.round(np.abs(book.target) / book.lot_size)
    most = np.concatenate([-deficit.ravel(), np.zeros(scenarios), wanted])
    least = np.concatenate([np.full(cells + scenarios, -np.inf), wanted])
    cost = np.concatenate([np.zeros(len(rows) + cells), [1.0], weights / (1 - beta)])
    high = np.full(len(cost), np.inf)
    high[: len(rows)] = np.floor(np.abs(book.size[rows]) / book.lot_size[coin] + 1e-9)
    result = milp(
        cost,
        integrality=np.arange(len(cost)) < len(rows),
        bounds=Bounds(0, high),
        constraints=LinearConstraint(matrix, least, most),
        options={"mip_rel_gap": 1e-6},
    )
    return float(result.fun)


def in_dollar_lots(book: Book) -> Book:
    """Lots that are the power of ten nearest a dollar, with sizes and targets rounded to them."""
    lot: Floats = np.power(10.0, -np.round(np.log10(book.price)))
    size = np.sign(book.size) * np.maximum(np.round(np.abs(book.size) / lot[book.coin]), 1) * lot[book.coin]
    return replace(book, size=size, lot_size=lot, target=np.trunc(book.target / lot) * lot)


def rearranged(book, accounts, names, coins):
    """The book with these accounts, which may repeat, under these names, and with its coins in this order."""
    rows = np.concatenate([np.flatnonzero(book.holder == account)[::-1] for account in accounts])
    return replace(
        book,
        accounts=pl.Series(names),
        users=pl.Series(names),
        equity=book.equity[accounts],
        holder=np.repeat(np.arange(len(accounts)), np.diff(book.position_start)[accounts]),
        coin=np.argsort(coins)[book.coin[rows]],
        size=book.size[rows],
        entry_price=book.entry_price[rows],
        coins=tuple(book.coins[coin] for coin in coins),
        price=book.price[coins],
        target=book.target[coins],
        lot_size=book.lot_size[coins],
        covariance=None if book.covariance is None else book.covariance[np.ix_(coins, coins)],
        scenarios=book.scenarios and Scenarios(book.scenarios.returns[:, coins], book.scenarios.weights),
    )
