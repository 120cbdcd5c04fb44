"""The model written out naively, sharing no code with the product."""

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal
from scipy import sparse
from scipy.optimize import linprog

import adlcli


def dense(book, per_position):
    table = np.zeros((len(book.equity), len(book.coins)))
    table[book.holder, book.coin] = per_position
    return table


def fill_prices(book):
    return book.price if book.fill_price is None else book.fill_price


def caps(book):
    return np.abs(book.size) if book.cap is None else book.cap


def plain_losses(book, closed, returns=None):
    """Per scenario."""
    returns = book.scenarios.returns if returns is None else returns
    left = dense(book, book.size - closed) * book.price
    equity = book.equity + dense(book, closed) @ (fill_prices(book) - book.price)
    return np.array([np.maximum(0, -equity - left @ scenario).sum() for scenario in returns])


def plain_loss(book, closed):
    return plain_losses(book, closed) @ book.scenarios.weights


def plain_cvar(losses, weights, beta):
    """Rockafellar and Uryasev's minimum, which is reached at one of the losses."""
    return min(level + weights @ np.maximum(losses - level, 0) / (1 - beta) for level in losses)


def generic_optimum(book, levels=None):
    """The least risk by one unscreened LP. Variables: shares closed, shortfalls, then each level's VaR and excesses."""
    returns, weights, levels = book.scenarios.returns, book.scenarios.weights, levels or {}
    positions, accounts, scenarios = len(book.size), len(book.equity), len(weights)
    unit, notional = max(book.target_notional, 1) / 1e4, book.size * book.price[book.coin]
    profit = (book.price * (1 + returns) - fill_prices(book))[:, book.coin] * book.size / unit
    rows = (np.arange(scenarios)[:, None] * accounts + book.holder).ravel()
    forgone = sparse.csr_array((profit.ravel(), (rows, np.tile(np.arange(positions), scenarios))))
    forgone.resize(scenarios * accounts, positions)
    tail = sparse.hstack([-np.ones((scenarios, 1)), -sparse.eye_array(scenarios)])
    total = sparse.kron(sparse.eye_array(scenarios), np.ones((1, accounts)))
    blocks = [[forgone, -sparse.eye_array(scenarios * accounts), *[None] * len(levels)]]
    blocks += [[None, total, *(tail if other == beta else None for other in levels)] for beta in levels]
    all_closed = book.equity + dense(book, book.size) @ (fill_prices(book) - book.price)
    limits = np.tile(all_closed / unit, scenarios) + forgone @ np.ones(positions)
    cost = [np.zeros(positions), np.repeat(weights, accounts) * (not levels)]
    cost = np.concatenate(cost + [share * np.append(1, weights / (1 - beta)) for beta, share in levels.items()])
    clearing = sparse.csr_array((notional / unit, (book.coin, np.arange(positions))), (len(book.coins), len(cost)))
    most = (book.size * book.target[book.coin] > 0) * caps(book) / np.abs(book.size)
    upper = np.append(most, np.full(len(cost) - positions, np.inf))
    result = linprog(
        cost,
        A_ub=sparse.block_array(blocks),
        b_ub=np.append(limits, np.zeros(scenarios * len(levels))),
        A_eq=clearing,
        b_eq=book.target * book.price / unit * (1 - 1e-13),
        bounds=np.column_stack([np.zeros(len(cost)), upper]),
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10},
    )
    assert result.status == 0, result.message
    return result.fun * unit


def assert_feasible(book, closed):
    assert (closed * book.size >= 0).all()
    assert (np.abs(closed) <= caps(book)).all()
    assert not closed[book.size * book.target[book.coin] <= 0].any()
    np.testing.assert_allclose(dense(book, closed).sum(axis=0), book.target, rtol=1e-10, atol=0)


def one_coin_book(seed, side=-1):
    random = np.random.default_rng(seed)
    count = int(random.integers(3, 12))
    size = side * random.lognormal(1, 1, count)
    table = {
        "account": [f"simulated-{number}" for number in range(count)],
        "coin": ["X"] * count,
        "size": size,
        "price": [100.0] * count,
        "entry_price": 100 * random.lognormal(-0.1 * side, 0.1, count),
        "equity": np.abs(size) * 100 / random.uniform(1, 20, count),
    }
    return adlcli.make_book(table, covariance=[[0.5]], targets={"X": size.sum() * random.uniform(0.05, 0.9)})


def assert_same_books(event, other, tables=("accounts", "positions", "markets", "realized", "covariance")):
    """Of two events' folders."""
    waves = sorted(path.name for path in (other / "waves").glob("tau*"))
    assert waves
    assert sorted(path.name for path in (event / "waves").glob("tau*")) == waves
    for wave in waves:
        for table in tables:
            found, expected = (pl.read_parquet(each / "waves" / wave / f"{table}.parquet") for each in (event, other))
            assert_frame_equal(found, expected, rel_tol=1e-9, abs_tol=1e-7)
