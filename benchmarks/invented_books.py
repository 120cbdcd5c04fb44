"""Invented books of each kind by seed, written as tables that the release reads too."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl

from adlcli import Book
from benchmarks.measure import reference_book, scratch

SEEDS = range(1, 6)
SHAKE = 0.1  # This is the deviation of the logarithm of each size and equity in a shaken book.
DENSE_ACCOUNTS = 2000
DENSE_ACCOUNT_SCALE, DENSE_POSITION_SPREAD = (8.7, 1.5), 0.8  # These describe the logarithm of a position's dollars.
DENSE_LEVERAGE = np.log(5), 0.7
DENSE_TARGET = 0.3  # This share of the shorts is closed.


def _names(count: int) -> pl.Series:
    return pl.Series([f"simulated-{number}" for number in range(count)])


def shaken(book: Book, *, seed: int, copies: int = 1) -> Book:
    """Copies of every account, each with its sizes and equity shaken. Each coin closes the same share as before."""
    random, accounts = np.random.default_rng(seed), len(book.equity)
    names = _names(accounts * copies)
    other = replace(
        book,
        accounts=names,
        users=names,
        equity=np.tile(book.equity, copies) * random.lognormal(0, SHAKE, accounts * copies),
        holder=np.concatenate([book.holder + copy * accounts for copy in range(copies)]),
        coin=np.tile(book.coin, copies),
        size=np.tile(book.size, copies) * random.lognormal(0, SHAKE, len(book.size) * copies),
        entry_price=np.tile(book.entry_price, copies),
        realized=None,
    )
    share = np.divide(book.target, book.capacity, out=np.zeros(len(book.coins)), where=book.capacity > 0)
    return replace(other, target=share * other.capacity)


def dense(seed: int) -> Book:
    """Everyone holds all the reference book's coins, half of them short, at a leverage of about 5."""
    coins, random = reference_book("dense"), np.random.default_rng(seed)
    shape, names = (DENSE_ACCOUNTS, len(coins.coins)), _names(DENSE_ACCOUNTS)
    scale = random.lognormal(*DENSE_ACCOUNT_SCALE, (DENSE_ACCOUNTS, 1))
    dollars = scale * random.lognormal(0, DENSE_POSITION_SPREAD, shape) * random.choice([-1, 1], shape)
    size, (holder, coin) = dollars / coins.price, np.indices(shape).reshape(2, -1)
    return replace(
        coins,
        accounts=names,
        users=names,
        equity=np.abs(dollars).sum(axis=1) / random.lognormal(*DENSE_LEVERAGE, DENSE_ACCOUNTS),
        holder=holder,
        coin=coin,
        size=size.ravel(),
        entry_price=coins.price[coin],
        target=DENSE_TARGET * np.minimum(size, 0).sum(axis=0),
        realized=None,
    )


@cache
def invented_folder(kind: str, seed: int) -> Path:
    """The folder of a dense book, or of a reference book shaken. It has a covariance, and no scenarios or lots."""
    book = dense(seed) if kind == "dense" else shaken(reference_book(kind), seed=seed)
    assert book.covariance is not None
    coins, folder = pl.Series(book.coins), scratch() / f"{kind}-{seed}"
    tables = {
        "accounts": {"account": book.accounts, "equity": book.equity},
        "positions": {"account": book.accounts.gather(book.holder), "coin": coins.gather(book.coin), "size": book.size},
        "markets": {"coin": coins, "price": book.price, "target": book.target},
        "covariance": {"coin": coins} | dict(zip(book.coins, book.covariance, strict=True)),
    }
    folder.mkdir()
    for name, columns in tables.items():
        pl.DataFrame(columns).write_parquet(folder / f"{name}.parquet")
    return folder
