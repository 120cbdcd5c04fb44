"""The sum over accounts of n' Σ n / equity, where n is an account's signed notional per coin, and its derivatives."""

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book
from adlcli.jit.kernels import exact_kernel


@exact_kernel
def _multiply_by_account(
    covariance: Floats, start: Ints, holder: Ints, coin: Ints, notional: Floats, rows: Ints, products: Floats
) -> None:
    for n in range(len(rows)):
        account, with_coin, total = holder[rows[n]], covariance[coin[rows[n]]], 0.0
        for other in range(start[account], start[account + 1]):
            total += with_coin[coin[other]] * notional[other]
        products[n] = total


def covariance_with_account(book: Book, covariance: Floats, notional: Floats, rows: Ints) -> Floats:
    """For the positions in `rows`, (Σ n) in the position's coin, where n is its account's part of `notional`."""
    products = np.empty(len(rows))
    matrix = np.require(covariance, np.float64, ["C", "W"])
    _multiply_by_account(matrix, book.position_start, book.holder, book.coin, notional, rows, products)
    return products


def variance_over_equity(book: Book, covariance: Floats, closed: Floats | None = None) -> Floats:
    """Each account's term of the objective, after the allocation `closed`."""
    left = book.notional if closed is None else (book.size - closed) * book.price[book.coin]
    products = covariance_with_account(book, covariance, left, np.arange(len(left)))
    return book.sum_by_account(left * products) / book.equity


def marginal_variance(book: Book, covariance: Floats, rows: Ints, closed: Floats | None = None) -> Floats:
    """For each of these positions, the variance over equity that its next dollar closed removes. A hedge adds some."""
    left = book.notional if closed is None else (book.size - closed) * book.price[book.coin]
    products = covariance_with_account(book, covariance, left, rows)
    return 2 * np.sign(book.size[rows]) * products / book.equity[book.holder[rows]]
