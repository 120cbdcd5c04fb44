"""Fitting the exponent of `queue-hyperliquid-fitted` to real fills."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from adlcli import Book
from adlcli.evaluation.agreement import ordered_pairs
from adlcli.policies.methods.queues import QUEUES, Queue, fitted_score

EXPONENTS = np.arange(0, 3.25, 0.25).tolist()


def pairs_right(queue: Queue, books: Iterable[Book]) -> float:
    right, pairs = np.sum([ordered_pairs(book, queue) for book in books], axis=0)
    return float(right / pairs)


def with_exponent(exponent: float) -> Queue:
    return replace(QUEUES["queue-hyperliquid-fitted"], formula=partial(fitted_score, exponent=exponent))


def best_exponent(books: list[Book]) -> float:
    return max(EXPONENTS, key=lambda exponent: pairs_right(with_exponent(exponent), books))
