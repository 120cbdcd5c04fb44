"""The sum over accounts of n' Σ n / equity, where n is an account's signed notional per coin, and its derivatives."""

import numpy as np

from adlcli.core.arrays import Floats, Ints
from adlcli.core.book import Book
from adlcli.jit.kernels import exact_kernel, unsigned

DENSE_SHARE = 5  # An account with outputs in over one in this many columns takes whole rows of the matrix,
FEW_COLUMNS = 10  # unless the rows are as short as this.


@exact_kernel
def _multiply(
    matrix: Floats,
    first: Ints,
    last: Ints,
    row_of: Ints,
    values: Floats,
    start: Ints,
    column_of: Ints,
    products: Floats,
    dense: Floats,
) -> None:
    for account in range(len(first)):
        low, high = start[account], start[account + 1]
        # Both branches add the same terms in the same order, so the choice changes no bit.
        if DENSE_SHARE * (high - low) > len(dense) > FEW_COLUMNS:
            for column in range(len(dense)):
                dense[column] = 0.0
            for entry in range(first[account], last[account]):
                value, row = values[entry], row_of[entry]
                if value != 0:
                    for column in range(len(dense)):
                        dense[column] += value * matrix[row, column]
            for n in range(low, high):
                products[n] = dense[column_of[n]]
        else:
            for n in range(low, high):
                total, own = 0.0, column_of[n]
                for entry in range(first[account], last[account]):
                    total += values[entry] * matrix[row_of[entry], own]
                products[n] = total


def multiply_by_account(
    matrix: Floats, *, first: Ints, last: Ints, row_of: Ints, values: Floats, start: Ints, column_of: Ints
) -> Floats:
    """Multiply each account's sparse vector by the matrix, and return the entries that are asked for.

    An account's vector has `values[first:last]` in the rows `row_of[first:last]`. Its outputs begin at `start`, and
    `column_of` gives the column of each.
    """
    matrix, products = np.require(matrix, np.float64, ["C", "W"]), np.empty(len(column_of))
    inputs = unsigned(first), unsigned(last), unsigned(row_of), values
    _multiply(matrix, *inputs, unsigned(start), unsigned(column_of), products, np.empty(matrix.shape[1]))
    return products


def _left_and_products(book: Book, covariance: Floats, closed: Floats | None) -> tuple[Floats, Floats]:
    """Return, per position, n and Σ n after the allocation `closed`."""
    left, start = book.notional if closed is None else (book.size - closed) * book.price[book.coin], book.position_start
    return left, multiply_by_account(
        covariance, first=start[:-1], last=start[1:], row_of=book.coin, values=left, start=start, column_of=book.coin
    )


def total_variance(book: Book, covariance: Floats, closed: Floats | None = None) -> float:
    """Return the objective, in dollars, after the allocation `closed`."""
    left, products = _left_and_products(book, covariance, closed)
    return max(float((book.sum_by_account(left * products) / book.equity).sum()), 0.0)


def marginal_variance(book: Book, covariance: Floats, closed: Floats | None = None) -> Floats:
    """Return the variance over equity that each position's next dollar closed removes. A hedge's is negative."""
    _, products = _left_and_products(book, covariance, closed)
    return 2 * np.sign(book.size) * products / book.equity[book.holder]
